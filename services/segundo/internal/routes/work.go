package routes

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

const (
	firstResend = 100 * time.Millisecond
	maxResend   = 2 * time.Second
	// maxHold is how long a worker keeps resending a message's copies. It is well within the 30 minutes
	// after which RabbitMQ takes back an unacked message.
	maxHold = 5 * time.Minute
	// maxHeaderBytes limits an incoming message's headers, leaving room for those that a selector sets.
	maxHeaderBytes = 64 << 10
)

// pendingMessage is a message whose copies are not all confirmed.
type pendingMessage struct {
	delivery    *bus.Delivery
	verdict     route.Verdict
	unconfirmed []*outgoing
}

// batch is what a worker took at once.
type batch struct {
	pending  []*pendingMessage
	failures []failure
}

// Work implements [worker.Stream].
func (r *runner) Work(taking, finishing context.Context, pool *worker.Pool, deliveries <-chan *bus.Delivery) error {
	publisher := r.bus.BatchPublisher()
	log := r.node.Log.With().Str("route", r.name).Logger()
	defer publisher.Close()
	for {
		var b batch
		if !gather(taking, deliveries, func(d *bus.Delivery) int { return r.take(&b, d) }) {
			return nil
		}
		counts, err := toLanes(finishing, b.failures, log)
		r.counts.failed(counts)
		pool.Count(counts)
		if err == nil {
			err = r.deliver(taking, finishing, publisher, b.pending, pool)
		}
		if err != nil {
			return err
		}
	}
}

// take evaluates the route for a delivery, and adds its copies or its failure to the batch. It returns their size in bytes.
func (r *runner) take(b *batch, d *bus.Delivery) (size int) {
	headerBytes := d.FitHeaders()
	properties := d.Properties()
	current := r.plan.Load().route
	now := time.Now()
	// A message that comes back from a lane or a replay has its original routing key in a header.
	key := d.RoutingKey()
	if kept, _ := properties.Headers[route.HeaderKey].(string); kept != "" && !route.IsSourceKey(key) {
		key = kept
	}
	o := route.Outcome{Verdict: route.Failed}
	switch {
	case headerBytes > maxHeaderBytes:
		o.Error = event.Errorf(event.CodeTooLarge, "", "the headers come to %d bytes, and a route takes %d; any that a dead letter cannot hold are dropped", headerBytes, maxHeaderBytes)
	case current == nil:
		o.Error = event.Errorf(event.CodeNotFound, "", "the route %s was deleted while the message waited; set it again to replay this", r.name)
	default:
		o = current.Evaluate(route.Message{Key: key, ID: d.MessageID(), Type: d.Type(), Headers: properties.Headers, Body: d.Body()}, now)
		r.counts.evaluated(current, &o)
	}
	m := &pendingMessage{delivery: d, verdict: o.Verdict}
	switch o.Verdict {
	case route.Failed:
		d.SetHeader(route.HeaderKey, key)
		accounts := current != nil && slices.ContainsFunc(current.Destinations, func(to route.Destination) bool { return to.Target().IsAccounts() })
		b.failures = append(b.failures, failure{d, o.Error, accounts})
		return len(d.Body())
	case route.NoRoute, route.TooManyHops:
		queue := route.NoRouteKey(r.name)
		properties.Headers[route.HeaderKey] = key
		if o.Verdict == route.TooManyHops {
			queue = route.TooManyHopsKey(r.name)
		}
		m.unconfirmed = []*outgoing{{message: properties, next: r.bus.Plain(queue).Address()}}
	case route.Routed, route.Dropped, route.Unmatched: // The copies below, if any, are all that is sent.
	}
	for _, c := range o.Copies {
		to := &current.Destinations[c.Destination]
		s := &outgoing{routeHeader: routeHeader{r.name, to.Name, to.Target(), c.Due}, message: properties}
		s.message.Headers = c.Headers
		s.message.Body = c.Body
		s.message.MessageId = c.ID
		if c.ContentType != "" {
			s.message.ContentType = c.ContentType
			s.message.ContentEncoding = ""
		}
		// A copy with a new id is not the message that the sender awaits an answer to. Without a reply
		// address, its refusal becomes a dead letter, and is not lost in a reply that nobody reads.
		if c.ID != d.MessageID() {
			s.message.ReplyTo = ""
		}
		r.address(s, now)
		m.unconfirmed = append(m.unconfirmed, s)
		size += len(c.Body)
	}
	b.pending = append(b.pending, m)
	return max(size, len(d.Body()))
}

// deliver sends the messages' copies, and acks each message once all its copies are confirmed. Only
// failed copies are sent again. So a full destination holds up the route, but the others get no duplicates.
func (r *runner) deliver(taking, finishing context.Context, publisher *bus.BatchPublisher, pending []*pendingMessage, pool *worker.Pool) error {
	began := time.Now()
	for failures := 1; ; failures++ {
		var copies []*outgoing
		for _, m := range pending {
			copies = append(copies, m.unconfirmed...)
		}
		sendCopies(finishing, publisher, copies)
		r.counts.countSent(copies, true)
		before := len(pending)
		verdicts := map[route.Verdict]int64{}
		pending = slices.DeleteFunc(pending, func(m *pendingMessage) bool {
			m.unconfirmed = slices.DeleteFunc(m.unconfirmed, func(s *outgoing) bool { return s.Err == nil })
			if len(m.unconfirmed) == 0 {
				m.delivery.Ack()
				verdicts[m.verdict]++
			}
			return len(m.unconfirmed) == 0
		})
		r.counts.ended(verdicts)
		pool.Count(worker.OutcomeCounts{OK: before - len(pending)})
		if len(pending) == 0 || finishing.Err() != nil {
			return finishing.Err()
		}
		if r.park(copies, taking.Err() != nil || time.Since(began) > maxHold) {
			retry.Sleep(finishing, retry.Backoff(firstResend, maxResend, failures))
		}
	}
}

// park readdresses failed copies to the due queue, whose forwarder takes them over. It does so for each
// copy that resending from here would not help, or for every copy if all is true. It reports whether
// any failed copy stays with this worker.
func (r *runner) park(copies []*outgoing, all bool) (held bool) {
	due := r.bus.Queue(queues.Spec(queues.KeyDue)).Address()
	for _, s := range copies {
		if s.Err == nil {
			continue
		}
		futile := errors.Is(s.Err, bus.ErrRejected) || errors.Is(s.Err, link.ErrUnroutable) || s.bounced() && s.IsApp()
		if (futile || all) && s.Route != "" && s.next.String() != due.String() {
			// Change a clone, because the publisher may still be reading the headers that it was given.
			s.message.Headers = maps.Clone(s.message.Headers)
			s.via(due)
			continue
		}
		held = true
		if r.note(s) {
			r.node.Log.Warn().Str("route", r.name).Err(r.Trouble()).Msg("the route is held up")
		}
	}
	return held
}
