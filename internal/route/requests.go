package route

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/route/selector"
	"github.com/beds-go/beds/pkg/event"
)

const maxSenderBytes = 8 << 10

// sender is the actor and tenant on whose behalf a message was sent. They come from its headers, and
// from the members of a change or a request.
type sender struct {
	actor  *event.Actor
	tenant string
	// vouched means that an earlier route rewrote the body, so only the headers are trusted.
	vouched     bool
	traceparent string
	// err is set if the sender cannot be determined.
	err error
}

func forbidden(format string, args ...any) error {
	return event.Errorf(event.CodeForbidden, "", format, args...)
}

// identifySender works out the message's sender, once.
func (e *evaluation) identifySender() *sender {
	if e.sender != nil {
		return e.sender
	}
	s := &sender{}
	headers := e.message.Headers
	e.sender = s
	tenant, isText := selector.FromHeader(headers[headerTenant]).(string)
	s.tenant = tenant
	if !isText && headers[headerTenant] != nil {
		s.err = forbidden("the message's tenant header is not text")
	}
	if actor, vouched := selector.FromHeader(headers[headerActor]).(string); vouched {
		s.vouched = true
		if json.Unmarshal([]byte(actor), &s.actor) != nil {
			s.err = forbidden("the message's %s header is not an actor", headerActor)
		}
		return s
	}
	body, _ := rawjson.Check(e.message.Body)
	s.traceparent, _ = rawjson.Text(rawjson.Member(body, trace.Header))
	if rawjson.KindOf(body) != rawjson.Array {
		s.read(body, true)
		return s
	}
	first := true
	for element := range rawjson.Elements(body) {
		s.read(element, first)
		first = false
	}
	return s
}

// read takes the actor and tenant from a JSON object. All elements of an array must agree on them.
func (s *sender) read(object []byte, first bool) {
	var actor *event.Actor
	if given := rawjson.Member(object, "actor"); rawjson.KindOf(given) == rawjson.Object && json.Unmarshal(given, &actor) != nil {
		s.err = forbidden("the message's actor cannot be read")
	} else if name, isText := rawjson.Text(given); isText {
		actor = &event.Actor{ID: name}
	}
	tenant, _ := rawjson.Text(rawjson.Member(object, "tenant"))
	switch {
	case tenant != "" && s.tenant != "" && tenant != s.tenant:
		s.err = forbidden("the message names two tenants, %.64q and %.64q", s.tenant, tenant)
	case !first && !sameActor(actor, s.actor):
		s.err = forbidden("the message names several actors")
	}
	s.actor = actor
	s.tenant = cmp.Or(s.tenant, tenant)
}

func sameActor(a, b *event.Actor) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.ID == b.ID && a.Source == b.Source && slices.Equal(a.Roles, b.Roles)
}

// stamp writes the sender into a copy's headers. An unclear or oversized sender is no error here: it
// is marked, so that a later route refuses to make a request of the message.
func (s *sender) stamp(headers map[string]any) error {
	actor, err := json.Marshal(s.actor)
	headers[headerActor] = string(actor)
	if s.err != nil || len(actor)+len(s.tenant) > maxSenderBytes {
		headers[headerActor] = "unclear"
	} else if s.tenant != "" {
		headers[headerTenant] = s.tenant
	}
	if trace.ID(s.traceparent) != "" {
		headers[trace.Header] = s.traceparent
	}
	return err
}

// makeRequests validates a copy's request or bundle, and binds each request to the message's sender.
// This stops data that a selector copied into a request from choosing its actor or tenant, or an op
// that belongs to another routing key.
func (e *evaluation) makeRequests(c *Copy, to *Destination) error {
	body, err := rawjson.Check(c.Body)
	if err != nil {
		return errors.New("a request must be JSON: " + err.Error())
	}
	requests := [][]byte{body}
	bundle := rawjson.KindOf(body) == rawjson.Array
	if bundle {
		requests = slices.Collect(rawjson.Elements(body))
	}
	if len(requests) > event.MaxBundle {
		return event.Errorf(event.CodeTooLarge, "", "a bundle holds at most %d requests", event.MaxBundle)
	}
	changed := false
	for at, text := range requests {
		var r event.Request
		if err := r.UnmarshalJSON(text); err != nil {
			return err
		}
		stamped, err := e.bind(&r, c, to)
		if err == nil && stamped {
			changed = true
			requests[at], err = r.MarshalJSON()
		}
		if err != nil {
			return err
		}
	}
	if changed {
		c.Body = requests[0]
		c.ContentType = "application/json"
		if bundle {
			c.Body = rawjson.Join(requests)
		}
	}
	delete(c.Headers, headerActor)
	if len(c.Body) > event.MaxMessageBytes {
		return event.Errorf(event.CodeTooLarge, "", "the message is %d bytes; the limit is %d", len(c.Body), event.MaxMessageBytes)
	}
	return nil
}

// bind sets a request's actor and tenant, or refuses the request. It reports whether it changed them.
func (e *evaluation) bind(r *event.Request, c *Copy, to *Destination) (changed bool, err error) {
	s := *e.identifySender()
	// If no route has rewritten the body, each request keeps its own actor, even within a bundle.
	if c.ContentType == "" && !s.vouched {
		s.actor = r.Actor
		s.err = nil
		s.tenant, _ = selector.FromHeader(c.Headers[headerTenant]).(string)
		s.tenant = cmp.Or(s.tenant, r.Tenant)
	}
	op := cmp.Or(r.Op, event.Op(c.Type))
	tenant := cmp.Or(s.tenant, to.Tenant)
	actor := s.actor
	if !to.Actor.IsZero() {
		actor = &event.Actor{ID: to.Actor.ID, Roles: to.Actor.Roles, Source: "route " + e.route.Name}
	}
	switch {
	case s.err != nil:
		return false, s.err
	case op == "":
		return false, errors.New("the request has no op")
	case !serves(to.Key, op):
		return false, forbidden("%s does not take the op %.64q from a route", to.Key, op)
	case to.Tenant != "" && tenant != to.Tenant:
		return false, forbidden("the message is of the tenant %.64q, and the destination is for %q", tenant, to.Tenant)
	case r.Tenant != "" && r.Tenant != tenant:
		return false, forbidden("the request names the tenant %q, which is not the message's; a destination's own tenant setting gives one to a message that has none", r.Tenant)
	case r.Actor != nil && !sameActor(r.Actor, s.actor) && !sameActor(r.Actor, actor):
		return false, forbidden("the request names an actor that is not the message's; a destination's own actor setting chooses another")
	}
	changed = r.Tenant != tenant || !sameActor(r.Actor, actor)
	r.Actor = actor
	r.Tenant = tenant
	return changed, nil
}

// serves reports whether a route may send an op to a routing key. It is false for an op that the
// key's pool would forward to a pool of another kind.
func serves(key string, op event.Op) bool {
	family, _, dotted := strings.Cut(string(op), ".")
	switch key {
	case event.KeyRecObj, event.KeyRelObj:
		return family == "schema" || family == "bulk"
	case event.KeyRecRead, event.KeyRelRead:
		return op == event.OpFetch || op == event.OpDescribe || op == event.OpPing
	case event.KeyRecWrite, event.KeyRelWrite:
		return !dotted
	}
	return protocol.KeyOf(op) == key
}
