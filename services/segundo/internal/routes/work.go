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
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

const (
	firstResend = 100 * time.Millisecond
	maxResend   = 2 * time.Second
	// maxHold is well within the 30 minutes after which RabbitMQ takes back an unacked message.
	maxHold = 5 * time.Minute
	// maxHeaderBytes leaves room for those that a selector sets.
	maxHeaderBytes = 64 << 10
)

// flight is a message whose copies are not all confirmed.
type flight struct {
	delivery *bus.Delivery
	verdict  route.Verdict
	open     []*outgoing
}

// batch is what a worker took at once.
type batch struct {
	flights  []*flight
	failures []failure
}

// Work implements [worker.Stream].
func (r *runner) Work(taking, finishing context.Context, pool *worker.Pool, deliveries <-chan *bus.Delivery) error {
	publisher, log := r.bus.BatchPublisher(), r.node.Log.With().Str("route", r.name).Logger()
	defer publisher.Close()
	for {
		var b batch
		if !gather(taking, deliveries, func(d *bus.Delivery) int { return r.take(&b, d) }) {
			return nil
		}
		tally, err := toLanes(finishing, b.failures, log)
		r.tally.failed(tally)
		if pool.Count(tally); err == nil {
			err = r.fly(taking, finishing, publisher, b.flights, pool)
		}
		if err != nil {
			return err
		}
	}
}

// take adds a delivery to the batch, and returns how many bytes it comes to.
func (r *runner) take(b *batch, d *bus.Delivery) (size int) {
	headerBytes := d.FitHeaders()
	properties, current, now := d.Properties(), r.plan.Load().route, time.Now()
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
		r.tally.evaluated(current, &o)
	}
	f := &flight{delivery: d, verdict: o.Verdict}
	switch o.Verdict {
	case route.Failed:
		d.SetHeader(route.HeaderKey, key)
		accounts := current != nil && slices.ContainsFunc(current.Destinations, func(to route.Destination) bool { return to.Target().IsAccounts() })
		b.failures = append(b.failures, failure{d, o.Error, accounts})
		return len(d.Body())
	case route.NoRoute, route.TooManyHops:
		queue := route.NoRouteKey(r.name)
		if properties.Headers[route.HeaderKey] = key; o.Verdict == route.TooManyHops {
			queue = route.TooManyHopsKey(r.name)
		}
		f.open = []*outgoing{{message: properties, next: r.bus.Plain(queue).Address()}}
	default:
	}
	for _, c := range o.Copies {
		to := &current.Destinations[c.Destination]
		s := &outgoing{routeHeader: routeHeader{r.name, to.Name, to.Target(), c.Due}, message: properties}
		s.message.Headers, s.message.Body, s.message.MessageId = c.Headers, c.Body, c.ID
		if c.ContentType != "" {
			s.message.ContentType, s.message.ContentEncoding = c.ContentType, ""
		}
		// Whoever waits for an answer sent another message, and a request's refusal must not go unseen.
		if c.ID != d.MessageID() {
			s.message.ReplyTo = ""
		}
		r.address(s, now)
		f.open, size = append(f.open, s), size+len(c.Body)
	}
	b.flights = append(b.flights, f)
	return max(size, len(d.Body()))
}

// fly acks each message once all its copies are confirmed. Only a copy that failed is sent again, so a
// destination that is full holds the route up, and costs the others no second copy.
func (r *runner) fly(taking, finishing context.Context, publisher *bus.BatchPublisher, flights []*flight, pool *worker.Pool) error {
	for began, failures := time.Now(), 1; ; failures++ {
		var shipments []*outgoing
		for _, f := range flights {
			shipments = append(shipments, f.open...)
		}
		ship(finishing, publisher, shipments)
		r.tally.shipped(shipments, true)
		before, verdicts := len(flights), map[route.Verdict]int64{}
		flights = slices.DeleteFunc(flights, func(f *flight) bool {
			if f.open = slices.DeleteFunc(f.open, func(s *outgoing) bool { return s.Err == nil }); len(f.open) == 0 {
				f.delivery.Ack()
				verdicts[f.verdict]++
			}
			return len(f.open) == 0
		})
		r.tally.ended(verdicts)
		if pool.Count(worker.OutcomeCounts{OK: before - len(flights)}); len(flights) == 0 || finishing.Err() != nil {
			return finishing.Err()
		}
		if r.park(shipments, taking.Err() != nil || time.Since(began) > maxHold) {
			retry.Sleep(finishing, retry.Backoff(firstResend, maxResend, failures))
		}
	}
}

// park sends on to the forwarder each failed copy that waiting here would not help, or all if they
// cannot be held any longer. It reports whether any other is left.
func (r *runner) park(shipments []*outgoing, all bool) (held bool) {
	due := r.bus.Queue(bus.KeyDue).Address()
	for _, s := range shipments {
		hopeless := errors.Is(s.Err, bus.ErrRejected) || errors.Is(s.Err, link.ErrUnroutable) || s.turnedAway() && s.IsApp()
		switch {
		case s.Err == nil:
		case (hopeless || all) && s.Route != "" && s.next.String() != due.String():
			// The publisher may still be reading those that it was given.
			s.message.Headers = maps.Clone(s.message.Headers)
			s.via(due)
		default:
			if held = true; r.note(s) {
				r.node.Log.Warn().Str("route", r.name).Err(r.Trouble()).Msg("the route is held up")
			}
		}
	}
	return held
}
