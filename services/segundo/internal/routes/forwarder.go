package routes

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

const (
	connectTimeout = 3 * time.Second
	declareTimeout = 30 * time.Second
	connectPoll    = 50 * time.Millisecond
)

// forwarder sends on the copies that have left their route: those in the due queue, or those in one
// remote's staging queue. It implements [worker.Stream].
type forwarder struct {
	dispatcher
	trouble
	queue  bus.Queue
	remote *bus.Bus // nil for the due queue
	window int
	counts *countsByRoute
	log    zerolog.Logger
	outage error // why the remote cannot be reached
	// targets are the remote's queues that routes name. They are created before the first copy is sent,
	// so that their consumers can start.
	targets atomic.Pointer[[]string]

	pool *worker.Pool
	stop func()
}

// Open implements [worker.Stream]. It fails while the remote is unreachable. The copies then stay in
// their queue, so an outage of any length uses none of their attempts.
func (f *forwarder) Open(ctx context.Context) (*bus.Consumer, error) {
	if err := f.queue.Declare(ctx); err != nil {
		return nil, err
	}
	if f.remote != nil {
		if err := f.awaitRemote(ctx); err != nil {
			return nil, err
		}
		declaring, cancel := context.WithTimeout(ctx, declareTimeout)
		defer cancel()
		for _, queue := range *f.targets.Load() {
			_ = f.remote.Plain(queue).Ensure(declaring) // Its first copy tries again, and reports a failure.
		}
	}
	return f.queue.ConsumeUpTo(ctx, f.window, "")
}

// awaitRemote waits briefly for the connection to the remote. It returns the same error throughout an
// outage, because the pool logs each error that differs from the last. Denied access is always reported.
func (f *forwarder) awaitRemote(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	err := f.remote.Err()
	for err != nil && retry.Sleep(ctx, connectPoll) {
		err = f.remote.Err()
	}
	if err == nil || f.outage == nil || errors.Is(err, link.ErrDenied) {
		f.outage = err
	}
	return f.outage
}

// Trouble implements [worker.Stream].
func (f *forwarder) Trouble() error {
	if f.remote != nil {
		if err := f.remote.Err(); err != nil {
			return err
		}
	}
	return f.trouble.Trouble()
}

// Work implements [worker.Stream].
func (f *forwarder) Work(taking, finishing context.Context, pool *worker.Pool, deliveries <-chan *bus.Delivery) error {
	broker := f.bus
	if f.remote != nil {
		broker = f.remote
	}
	publisher := broker.BatchPublisher()
	log := f.log.With().Str("queue", f.queue.Name()).Logger()
	defer publisher.Close()
	for {
		var taken []*bus.Delivery
		take := func(d *bus.Delivery) int {
			taken = append(taken, d)
			return len(d.Body())
		}
		if !gather(taking, deliveries, take) {
			return nil
		}
		sent, failures, outage := f.forward(finishing, publisher, taken, log)
		counts, err := toLanes(finishing, failures, log)
		counts.OK = sent
		pool.Count(counts)
		if outage != nil || err != nil {
			return errors.Join(outage, err)
		}
	}
}

// forward sends the deliveries on, and acks each one that is confirmed. It returns those that must go
// to a failure lane. After an outage the others stay unacked, and so go back to their queue.
func (f *forwarder) forward(ctx context.Context, publisher *bus.BatchPublisher, taken []*bus.Delivery, log zerolog.Logger) (sent int, failures []failure, outage error) {
	var copies []*outgoing
	var deliveries []*bus.Delivery
	for _, d := range taken {
		if s, err := f.open(d); err != nil {
			failures = append(failures, failure{d, event.Errorf(event.CodeForbidden, "", "%v", err), false})
		} else {
			copies = append(copies, s)
			deliveries = append(deliveries, d)
		}
	}
	sendCopies(ctx, publisher, copies)
	f.counts.forwarded(copies)
	for at, s := range copies {
		switch {
		case s.Err == nil:
			deliveries[at].Ack()
			sent++
		// These failures use up a retry, and so end in a dead letter. Other bounced copies wait and are resent
		// without limit. One for an application's key must not be: when one subscriber's queue is full, the
		// others still get every resend.
		case errors.Is(s.Err, bus.ErrRejected), errors.Is(s.Err, bus.ErrMismatch), s.bounced() && s.final && s.IsApp():
			failures = append(failures, failure{deliveries[at], s.failure(event.CodeInternal), s.IsAccounts()})
		case s.bounced():
			failures = append(failures, failure{deliveries[at], s.failure(event.CodeUnavailable), s.IsAccounts()})
			if f.note(s) {
				log.Warn().Err(s.Err).Str("route", s.Route).Stringer("target", s.Target).Msg("copies cannot be delivered yet; they wait")
			}
		default:
			outage = s.Err
		}
	}
	return sent, failures, outage
}

// open reads a delivery's route header, and addresses it to its next stop.
func (f *forwarder) open(d *bus.Delivery) (s *outgoing, err error) {
	s = &outgoing{message: d.Properties()}
	if s.routeHeader, err = readRouteHeader(s.message.Headers); err != nil {
		return nil, err
	}
	route.DropLaneHeaders(s.message.Headers)
	if f.remote == nil {
		f.address(s, time.Now())
		return s, nil
	}
	if route.StagingKey(s.Remote) != f.queue.Key() {
		return nil, fmt.Errorf("the message is for %s, and not for this remote", s.Target)
	}
	s.to(f.remote.Plain(s.Queue).Address())
	return s, nil
}

func (s *outgoing) failure(code event.Code) *event.Error {
	return event.Errorf(code, "", "the route %s cannot deliver to %s: %v", s.Route, s.Target, s.Err)
}
