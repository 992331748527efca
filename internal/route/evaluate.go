package route

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/duration"
	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/route/selector"
	"github.com/beds-go/beds/pkg/event"
)

// Message is what a route knows of one.
type Message struct {
	// Key is the routing key that it was published with, whatever queues it has passed since.
	Key      string
	ID, Type string
	Headers  map[string]any
	Body     []byte
}

// Copy is a message for one destination.
type Copy struct {
	// Destination is a position in the route's.
	Destination int
	Message
	// ContentType is set if the body is a new one.
	ContentType string
	// Due is zero if the copy leaves at once.
	Due time.Time
}

// Outcome is what a route makes of a message. It has copies only if its verdict is Routed.
type Outcome struct {
	Verdict Verdict
	Copies  []Copy
	// Spent has the time that each destination took. After a failure, the last is the one that failed.
	Spent []time.Duration
	Error *event.Error
}

// evaluation is one message's way along the destinations.
type evaluation struct {
	route   *Route
	message Message
	now     time.Time
	hops    int
	scope   *selector.Scope
	sender  *sender
}

// Evaluate runs every selector before anything is sent, so an error costs no destination a second copy.
func (r *Route) Evaluate(m Message, now time.Time) Outcome {
	e := evaluation{route: r, message: m, now: now, hops: hopsOf(m)}
	if e.hops >= r.MaxHops {
		return Outcome{Verdict: TooManyHops}
	}
	o := Outcome{Verdict: Routed, Spent: make([]time.Duration, 0, len(r.Destinations))}
	for at := range r.Destinations {
		began := time.Now()
		c, takes, err := e.offer(at, len(o.Copies))
		if o.Spent = append(o.Spent, time.Since(began)); err != nil {
			return Outcome{Verdict: Failed, Spent: o.Spent, Error: r.failure(at, err)}
		}
		if takes {
			o.Copies = append(o.Copies, c)
		}
	}
	if len(o.Copies) == 0 {
		if o.Verdict = NoRoute; r.NoRoute == "drop" {
			o.Verdict = Dropped
		}
	}
	return o
}

func (r *Route) failure(at int, fault *Fault) *event.Error {
	code := event.CodeInvalid
	if cause, ok := errors.AsType[*event.Error](fault.Err); ok {
		code, fault.Err = cause.Code, errors.New(cause.Message)
	}
	return event.Errorf(code, destinationMember(at, fault.Member), "the route %s, destination %s, %s: %v", r.Name, r.Destinations[at].Name, fault.Member, fault.Err)
}

// hopsOf also reads a change's own count, which is how a cycle through a write ends.
func hopsOf(m Message) int {
	hops, _ := selector.FromHeader(m.Headers[event.HeaderHops]).(int)
	if strings.HasPrefix(m.Key, changePrefix) {
		changed, _ := strconv.Atoi(string(rawjson.Member(m.Body, "hops")))
		hops = max(hops, changed)
	}
	return max(hops, 0)
}

// run calls use with an expression's value, if the destination has that expression.
func (e *evaluation) run(member string, p *selector.Program, taken int, use func(any) error) *Fault {
	if p == nil {
		return nil
	}
	if m := &e.message; e.scope == nil {
		e.scope = selector.NewScope(m.Key, m.ID, e.hops, m.Headers, m.Body)
	}
	value, err := e.scope.Run(p, taken)
	if err == nil {
		err = use(value)
	}
	if err != nil {
		return &Fault{member, err}
	}
	return nil
}

func (e *evaluation) offer(at, taken int) (c Copy, takes bool, fault *Fault) {
	// No message may stop the node, which would meet it again at each start.
	defer func() {
		if panicked := recover(); panicked != nil {
			fault = faultf("body", "the evaluation panicked: %.300v", panicked)
		}
	}()
	to, p := &e.route.Destinations[at], &e.route.selectors[at]
	takes = true
	if fault = e.run("state", p.state, taken, func(value any) error { return e.scope.Keep(value.(map[string]any)) }); fault == nil {
		fault = e.run("when", p.when, taken, func(value any) error { takes = value.(bool); return nil })
	}
	if fault != nil || !takes {
		return c, false, fault
	}
	c = Copy{Destination: at, Message: e.message}
	c.Headers = make(map[string]any, len(e.message.Headers)+2)
	maps.Copy(c.Headers, e.message.Headers)
	DropLaneHeaders(c.Headers)
	c.Headers[event.HeaderHops] = int64(e.hops + 1)
	if delete(c.Headers, HeaderKey); to.Key == "" && IsSourceKey(c.Key) {
		c.Headers[HeaderKey] = c.Key
	}
	if to.Delay > 0 {
		c.Due = e.now.Add(to.Delay.Std())
	}
	if fault = cmp.Or(
		e.run("body", p.body, taken, func(value any) error { return e.rewrite(&c, value) }),
		e.run("headers", p.headers, taken, func(value any) error { return setHeaders(c.Headers, value.(map[string]any)) }),
		e.run("due", p.due, taken, func(value any) (err error) { c.Due, err = dueAt(value, e.now); return err }),
	); fault != nil {
		return c, false, fault
	}
	requests := to.Target().IsRequest()
	if requests || c.ContentType != "" {
		c.ID = e.deriveID(to)
	}
	if requests {
		if err := e.makeRequests(&c, to); err != nil {
			return c, false, &Fault{"body", err}
		}
	}
	return c, true, nil
}

// rewrite moves who sent the message into its headers, since the new body may not say.
func (e *evaluation) rewrite(c *Copy, value any) (err error) {
	if c.Body, err = e.scope.Encode(value); err != nil {
		return err
	}
	if c.ContentType = "application/json"; selector.IsText(value) {
		c.ContentType = "text/plain; charset=utf-8"
	}
	return e.whoSent().stamp(c.Headers)
}

// deriveID is the same for each delivery of a message that has an id. Nothing tells a redelivery of
// one without from a second message, so its copies get new ids.
func (e *evaluation) deriveID(to *Destination) string {
	if e.message.ID == "" {
		return ids.New()
	}
	sum := sha256.Sum256([]byte(e.route.Name + " " + to.Name + " " + e.message.ID))
	return "route-" + hex.EncodeToString(sum[:16])
}

// dueAt is zero for a time that has passed.
func dueAt(value any, now time.Time) (due time.Time, err error) {
	switch v := value.(type) {
	case nil:
	case time.Time:
		due = v
	case time.Duration:
		due = now.Add(v)
	case string:
		var delay duration.Duration
		if delay.UnmarshalText([]byte(v)) == nil {
			due = now.Add(delay.Std())
		} else if due, err = time.Parse(time.RFC3339Nano, v); err != nil {
			return due, fmt.Errorf(`%.64q is neither an RFC 3339 time nor a duration like "10s"`, v)
		}
	default:
		return due, fmt.Errorf("it gave %s, not a time or a duration", selector.KindOf(value))
	}
	if due.Sub(now) > maxDelay {
		return due, fmt.Errorf("it is more than %s ahead", duration.Duration(maxDelay))
	}
	if !due.After(now) {
		return time.Time{}, nil
	}
	return due, nil
}
