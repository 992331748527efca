// Package relay publishes the events in a store's outbox: changes to whoever subscribes, and audit
// entries to admin. Each stream has its own goroutine, so a backlog in one never delays the other.
package relay

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/store"
)

const (
	// A commit wakes the relay. Polling only finds the events that another node or a crash has left.
	pollInterval    = 5 * time.Second
	recoverInterval = 15 * time.Second

	firstPause = 100 * time.Millisecond
	maxPause   = 3 * time.Second
	// sendTimeout ends a send before MariaDB gives up on the transaction that holds its events.
	sendTimeout = 8 * time.Second
)

// Source is a store whose templates may be reloaded.
type Source struct {
	Name string
	// With runs work on the store, once that is prepared.
	With func(ctx context.Context, work func(store.Outbox) error) error
	// Tracked reports whether any of the store's templates makes events. If none does, the relay
	// empties the outbox once and then stops polling it.
	Tracked func() bool
}

// Relay empties one store's outboxes.
type Relay struct {
	source  Source
	log     zerolog.Logger
	streams []*stream
}

type stream struct {
	name    store.Stream
	woken   chan struct{}
	send    func(context.Context, []store.Event) (confirmed int, err error)
	sent    prometheus.Counter
	backlog prometheus.Gauge
	close   func()
}

// New returns a relay that is not running yet.
func New(source Source, b *bus.Bus, metrics *Metrics, log zerolog.Logger) *Relay {
	r := &Relay{source: source, log: log.With().Str("store", source.Name).Logger()}
	f := &feed{bus: b, publisher: b.BatchPublisher(), refusals: metrics.refused, log: r.log}
	for _, s := range []*stream{{name: store.Feed, send: f.send, close: f.publisher.Close}, {name: store.Trail, send: trail{b}.send, close: func() {}}} {
		s.woken = make(chan struct{}, 1)
		s.sent = metrics.sent.WithLabelValues(source.Name, string(s.name))
		s.backlog = metrics.backlog.WithLabelValues(source.Name, string(s.name))
		r.streams = append(r.streams, s)
	}
	return r
}

// Wake tells the relay that new events have been committed. It does not block.
func (r *Relay) Wake() {
	for _, s := range r.streams {
		select {
		case s.woken <- struct{}{}:
		default:
		}
	}
}

// Run relays until ctx ends.
func (r *Relay) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	for _, s := range r.streams {
		running.Go(func() { r.follow(ctx, s) })
	}
	r.keepRecovering(ctx)
}

// keepRecovering moves the events that a crash left in records to the outbox, until ctx ends.
func (r *Relay) keepRecovering(ctx context.Context) {
	recovered := false
	var pause time.Duration
	for retry.Sleep(ctx, pause) {
		if recovered && !r.source.Tracked() {
			continue
		}
		err := r.source.With(ctx, func(o store.Outbox) error { return o.Recover(ctx) })
		recovered = err == nil
		pause = recoverInterval
		if err != nil {
			pause = maxPause
			r.warn(ctx, err, "events that a crash left in records could not be recovered; trying again")
		}
	}
}

// Flush sends the events that the pools committed during the drain. Call it after Run has returned.
// Any that it cannot send stay in the outbox for another node, or for the next start.
func (r *Relay) Flush(ctx context.Context) {
	for _, s := range r.streams {
		for more := r.source.Tracked(); more; {
			sent, err := r.sendBatch(ctx, s)
			more = sent > 0 && err == nil
		}
		s.close()
	}
}

// follow sends one stream's events as they are committed, until ctx ends.
func (r *Relay) follow(ctx context.Context, s *stream) {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	var counted time.Time
	var waiting int64 // the backlog when it was last counted
	failures := 0
	for ctx.Err() == nil {
		sent, err := r.sendBatch(ctx, s)
		// Count again as soon as the outbox looks empty. If no template is tracked, the count alone
		// decides whether polling goes on.
		drained := sent == 0 && err == nil && (waiting > 0 || !r.source.Tracked())
		if drained || time.Since(counted) >= pollInterval {
			counted = time.Now()
			waiting = r.count(ctx, s, waiting)
		}
		if err != nil {
			failures++
			if failures == 1 {
				r.warn(ctx, err, "events of the "+string(s.name)+" stream wait in the outbox")
			}
			retry.Sleep(ctx, retry.Backoff(firstPause, maxPause, failures))
			continue
		}
		failures = 0
		for idle := sent == 0; idle && ctx.Err() == nil; {
			select {
			case <-s.woken:
				idle = false
			case <-poll.C:
				idle = waiting == 0 && !r.source.Tracked()
			case <-ctx.Done():
			}
		}
	}
}

// sendBatch sends one batch of the stream's events, and removes the confirmed ones from the outbox.
// It goes on for up to a second after ctx ends. Otherwise a drain would leave confirmed events in the
// outbox, to be sent again.
func (r *Relay) sendBatch(ctx context.Context, s *stream) (sent int, err error) {
	finishing, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	stop := context.AfterFunc(ctx, func() {
		retry.Sleep(finishing, time.Second)
		cancel()
	})
	defer stop()
	if ctx.Err() != nil {
		return 0, ctx.Err()
	}
	var sendErr error
	err = r.source.With(ctx, func(o store.Outbox) error {
		return o.Relay(finishing, s.name, func(events []store.Event) int {
			sending, cancel := context.WithTimeout(finishing, sendTimeout)
			defer cancel()
			sent, sendErr = s.send(sending, events)
			return sent
		})
	})
	s.sent.Add(float64(sent))
	if err != nil {
		return sent, err
	}
	return sent, sendErr
}

// count returns the stream's backlog and sets its gauge. If the store fails, it uses last.
func (r *Relay) count(ctx context.Context, s *stream, last int64) int64 {
	_ = r.source.With(ctx, func(o store.Outbox) error { // The next batch meets the same error, and reports it.
		waiting, err := o.Backlog(ctx, s.name)
		if err == nil {
			last = waiting
		}
		return err
	})
	s.backlog.Set(float64(last))
	return last
}

// warn logs an error, unless it is a store's outage or set-up error, which the store's pools report.
func (r *Relay) warn(ctx context.Context, err error, message string) {
	if ctx.Err() == nil && !errors.Is(err, store.ErrUnreachable) && !errors.Is(err, store.ErrSetup) {
		r.log.Warn().Err(err).Msg(message)
	}
}
