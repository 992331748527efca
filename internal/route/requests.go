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

// sender is whom a message speaks for, by its headers and the members of a change or a request.
type sender struct {
	actor  *event.Actor
	tenant string
	// vouched means that a route has rewritten the body, so that only the headers count.
	vouched     bool
	traceparent string
	// err is why the message can speak for nobody.
	err error
}

func forbidden(format string, args ...any) error {
	return event.Errorf(event.CodeForbidden, "", format, args...)
}

func (e *evaluation) whoSent() *sender {
	if e.sender != nil {
		return e.sender
	}
	s, headers := &sender{}, e.message.Headers
	e.sender = s
	tenant, isText := selector.FromHeader(headers[headerTenant]).(string)
	if s.tenant = tenant; !isText && headers[headerTenant] != nil {
		s.err = forbidden("the message's tenant header is not text")
	}
	if actor, vouched := selector.FromHeader(headers[headerActor]).(string); vouched {
		if s.vouched = true; json.Unmarshal([]byte(actor), &s.actor) != nil {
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

// read takes an object's actor and tenant. Those of an array's elements must all agree.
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
	s.actor, s.tenant = actor, cmp.Or(s.tenant, tenant)
}

func sameActor(a, b *event.Actor) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.ID == b.ID && a.Source == b.Source && slices.Equal(a.Roles, b.Roles)
}

// stamp leaves an unclear sender for a later route to refuse, if that makes a request of the message.
func (s *sender) stamp(headers map[string]any) error {
	actor, err := json.Marshal(s.actor)
	if headers[headerActor] = string(actor); s.err != nil || len(actor)+len(s.tenant) > maxSenderBytes {
		headers[headerActor] = "unclear"
	} else if s.tenant != "" {
		headers[headerTenant] = s.tenant
	}
	if trace.ID(s.traceparent) != "" {
		headers[trace.Header] = s.traceparent
	}
	return err
}

// makeRequests checks a copy's request or bundle, and makes each speak for the message's sender. So
// data that a selector has copied into a request cannot choose its actor, its tenant, or another key's op.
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
		if c.Body, c.ContentType = requests[0], "application/json"; bundle {
			c.Body = rawjson.Join(requests)
		}
	}
	delete(c.Headers, headerActor)
	if len(c.Body) > event.MaxMessageBytes {
		return event.Errorf(event.CodeTooLarge, "", "the message is %d bytes; the limit is %d", len(c.Body), event.MaxMessageBytes)
	}
	return nil
}

// bind reports whether it has changed the request.
func (e *evaluation) bind(r *event.Request, c *Copy, to *Destination) (changed bool, err error) {
	s := *e.whoSent()
	// A request that passes as its sender wrote it speaks for itself, also among others.
	if c.ContentType == "" && !s.vouched {
		s.actor, s.err = r.Actor, nil
		s.tenant, _ = selector.FromHeader(c.Headers[headerTenant]).(string)
		s.tenant = cmp.Or(s.tenant, r.Tenant)
	}
	op, tenant, actor := cmp.Or(r.Op, event.Op(c.Type)), cmp.Or(s.tenant, to.Tenant), s.actor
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
	r.Actor, r.Tenant = actor, tenant
	return changed, nil
}

// serves is false for an op that the key's pool would hand over to a pool of another kind.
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
