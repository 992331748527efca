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
	reachTimeout = 3 * time.Second
	makeTimeout  = 30 * time.Second
	reachPoll    = 50 * time.Millisecond
)

// forwarder takes parcels onward: from the due queue, or from a staging queue to its remote.
// It implements [worker.Stream].
type forwarder struct {
	dispatcher
	trouble
	queue   bus.Queue
	remote  *bus.Bus // nil for the due queue
	window  int
	tallies *tallies
	log     zerolog.Logger
	away    error // why the remote cannot be reached
	// targets are the remote's queues that routes name. They are made early, so that their consumers can start.
	targets atomic.Pointer[[]string]

	pool *worker.Pool
	stop func()
}

// Open leaves the parcels in their queue while the remote is away, so an outage of any length uses no attempt.
func (f *forwarder) Open(ctx context.Context) (*bus.Consumer, error) {
	if err := f.queue.Declare(ctx); err != nil {
		return nil, err
	}
	if f.remote != nil {
		if err := f.reach(ctx); err != nil {
			return nil, err
		}
		making, cancel := context.WithTimeout(ctx, makeTimeout)
		defer cancel()
		for _, queue := range *f.targets.Load() {
			_ = f.remote.Plain(queue).Ensure(making) // Its first copy tries again, and reports a failure.
		}
	}
	return f.queue.ConsumeUpTo(ctx, f.window, "")
}

// reach gives one cause for the whole of an outage, since the pool logs each that differs.
func (f *forwarder) reach(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	err := f.remote.Err()
	for ; err != nil && retry.Sleep(ctx, reachPoll); err = f.remote.Err() {
	}
	if err == nil || f.away == nil || errors.Is(err, link.ErrDenied) {
		f.away = err
	}
	return f.away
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
	over := f.bus
	if f.remote != nil {
		over = f.remote
	}
	publisher, log := over.BatchPublisher(), f.log.With().Str("queue", f.queue.Name()).Logger()
	defer publisher.Close()
	for {
		var taken []*bus.Delivery
		if !gather(taking, deliveries, func(d *bus.Delivery) int { taken = append(taken, d); return len(d.Body()) }) {
			return nil
		}
		sent, failures, outage := f.forward(finishing, publisher, taken, log)
		tally, err := toLanes(finishing, failures, log)
		tally.OK = sent
		if pool.Count(tally); outage != nil || err != nil {
			return errors.Join(outage, err)
		}
	}
}

// forward acks what it has sent. After an outage, the rest go back to their queue.
func (f *forwarder) forward(ctx context.Context, publisher *bus.BatchPublisher, taken []*bus.Delivery, log zerolog.Logger) (sent int, failures []failure, outage error) {
	var shipments []*outgoing
	var deliveries []*bus.Delivery
	for _, d := range taken {
		if s, err := f.open(d); err != nil {
			failures = append(failures, failure{d, event.Errorf(event.CodeForbidden, "", "%v", err), false})
		} else {
			shipments, deliveries = append(shipments, s), append(deliveries, d)
		}
	}
	ship(ctx, publisher, shipments)
	f.tallies.forwarded(shipments)
	for at, s := range shipments {
		switch {
		case s.Err == nil:
			deliveries[at].Ack()
			sent++
		// A key's subscribers would each get every repeat, so those are few.
		case errors.Is(s.Err, bus.ErrRejected), errors.Is(s.Err, bus.ErrMismatch), s.turnedAway() && s.final && s.IsApp():
			failures = append(failures, failure{deliveries[at], s.failure(event.CodeInternal), s.IsAccounts()})
		case s.turnedAway():
			if failures = append(failures, failure{deliveries[at], s.failure(event.CodeUnavailable), s.IsAccounts()}); f.note(s) {
				log.Warn().Err(s.Err).Str("route", s.Route).Stringer("target", s.Target).Msg("copies cannot be delivered yet; they wait")
			}
		default:
			outage = s.Err
		}
	}
	return sent, failures, outage
}

func (f *forwarder) open(d *bus.Delivery) (s *outgoing, err error) {
	s = &outgoing{message: d.Properties()}
	if s.routeHeader, err = parcelOf(s.message.Headers); err != nil {
		return nil, err
	}
	route.DropLaneHeaders(s.message.Headers)
	switch {
	case f.remote == nil:
		f.address(s, time.Now())
	case route.StagingKey(s.Remote) != f.queue.Key():
		return nil, fmt.Errorf("the message is for %s, and not for this remote", s.Target)
	default:
		s.to(f.remote.Plain(s.Queue).Address())
	}
	return s, nil
}

func (s *outgoing) failure(code event.Code) *event.Error {
	return event.Errorf(code, "", "the route %s cannot deliver to %s: %v", s.Route, s.Target, s.Err)
}
