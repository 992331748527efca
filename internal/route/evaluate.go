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

// Message is the part of an AMQP message that a route reads.
type Message struct {
	// Key is the routing key that it was published with, whatever queues it has passed since.
	Key      string
	ID, Type string
	Headers  map[string]any
	Body     []byte
}

// Copy is a message for one destination.
type Copy struct {
	// Destination is an index into the route's Destinations.
	Destination int
	Message
	// ContentType is set only if the route has rewritten the body.
	ContentType string
	// Due is zero if the copy leaves at once.
	Due time.Time
}

// Outcome is the result of evaluating a route for a message. It has copies only if its verdict is Routed.
type Outcome struct {
	Verdict Verdict
	Copies  []Copy
	// Spent has the time that each destination took. After a failure, the last is the one that failed.
	Spent []time.Duration
	Error *event.Error
}

// evaluation is the state of one message as it is offered to each destination.
type evaluation struct {
	route   *Route
	message Message
	now     time.Time
	hops    int
	scope   *selector.Scope
	sender  *sender
}

// Evaluate decides which destinations get a copy of a message. It runs every selector before anything
// is sent, so that retrying after a selector's error sends no destination a second copy.
func (r *Route) Evaluate(m Message, now time.Time) Outcome {
	e := evaluation{route: r, message: m, now: now, hops: hopsOf(m)}
	if e.hops >= r.MaxHops {
		return Outcome{Verdict: TooManyHops}
	}
	o := Outcome{Verdict: Routed, Spent: make([]time.Duration, 0, len(r.Destinations))}
	for at := range r.Destinations {
		began := time.Now()
		c, takes, err := e.offer(at, len(o.Copies))
		o.Spent = append(o.Spent, time.Since(began))
		if err != nil {
			return Outcome{Verdict: Failed, Spent: o.Spent, Error: r.failure(at, err)}
		}
		if takes {
			o.Copies = append(o.Copies, c)
		}
	}
	if len(o.Copies) == 0 {
		o.Verdict = NoRoute
		if r.NoRoute == "drop" {
			o.Verdict = Dropped
		}
	}
	return o
}

func (r *Route) failure(at int, fault *Fault) *event.Error {
	code := event.CodeInvalid
	if cause, ok := errors.AsType[*event.Error](fault.Err); ok {
		code = cause.Code
		fault.Err = errors.New(cause.Message)
	}
	return event.Errorf(code, destinationMember(at, fault.Member), "the route %s, destination %s, %s: %v", r.Name, r.Destinations[at].Name, fault.Member, fault.Err)
}

// hopsOf returns how many routes a message has passed. A change carries its count in its body, so
// that a cycle that goes through a write also ends.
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
	if e.scope == nil {
		m := &e.message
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

// offer runs one destination's selector, and returns its copy if it takes the message. taken counts
// the earlier destinations that took it.
func (e *evaluation) offer(at, taken int) (c Copy, takes bool, fault *Fault) {
	// Turn a panic into a fault. Otherwise the message would be redelivered, and crash the node at
	// every start.
	defer func() {
		if panicked := recover(); panicked != nil {
			fault = faultf("body", "the evaluation panicked: %.300v", panicked)
		}
	}()
	to := &e.route.Destinations[at]
	p := &e.route.selectors[at]
	takes = true
	fault = e.run("state", p.state, taken, func(value any) error { return e.scope.Keep(value.(map[string]any)) })
	if fault == nil {
		fault = e.run("when", p.when, taken, func(value any) error {
			takes = value.(bool)
			return nil
		})
	}
	if fault != nil || !takes {
		return c, false, fault
	}
	c = Copy{Destination: at, Message: e.message}
	c.Headers = make(map[string]any, len(e.message.Headers)+2)
	maps.Copy(c.Headers, e.message.Headers)
	DropLaneHeaders(c.Headers)
	c.Headers[event.HeaderHops] = int64(e.hops + 1)
	delete(c.Headers, HeaderKey)
	if to.Key == "" && IsSourceKey(c.Key) {
		c.Headers[HeaderKey] = c.Key
	}
	if to.Delay > 0 {
		c.Due = e.now.Add(to.Delay.Std())
	}
	fault = cmp.Or(
		e.run("body", p.body, taken, func(value any) error { return e.rewrite(&c, value) }),
		e.run("headers", p.headers, taken, func(value any) error { return setHeaders(c.Headers, value.(map[string]any)) }),
		e.run("due", p.due, taken, func(value any) (err error) {
			c.Due, err = dueAt(value, e.now)
			return err
		}),
	)
	if fault != nil {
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

// rewrite replaces a copy's body. It records the sender in the headers, because the new body may
// not name it.
func (e *evaluation) rewrite(c *Copy, value any) (err error) {
	if c.Body, err = e.scope.Encode(value); err != nil {
		return err
	}
	c.ContentType = "application/json"
	if selector.IsText(value) {
		c.ContentType = "text/plain; charset=utf-8"
	}
	return e.identifySender().stamp(c.Headers)
}

// deriveID returns the id of a copy, which is the same for each delivery of a message that has an id.
// If the message has none, a redelivery cannot be told from a new message, so the copy gets a new id.
func (e *evaluation) deriveID(to *Destination) string {
	if e.message.ID == "" {
		return ids.New()
	}
	sum := sha256.Sum256([]byte(e.route.Name + " " + to.Name + " " + e.message.ID))
	return "route-" + hex.EncodeToString(sum[:16])
}

// dueAt converts the value of a due expression to a time. It returns zero for nil or a time in the past.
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
