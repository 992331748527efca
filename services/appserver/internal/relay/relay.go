// Package relay publishes the events in a store's outbox: changes to whoever subscribes, and audit
// entries to admin. Each stream runs apart, so a backlog of one never delays the other.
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
	// A commit wakes the relay. These looks are only for what another node, or a crash, has left.
	lookInterval    = 5 * time.Second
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
	// Tracked reports whether any of its templates makes events. If none does, the relay empties
	// the outbox once and then leaves the store alone.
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
		s.sent, s.backlog = metrics.sent.WithLabelValues(source.Name, string(s.name)), metrics.backlog.WithLabelValues(source.Name, string(s.name))
		r.streams = append(r.streams, s)
	}
	return r
}

// Wake says that events have committed. It does not block.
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
	for recovered, pause := false, time.Duration(0); retry.Sleep(ctx, pause); {
		if recovered && !r.source.Tracked() {
			continue
		}
		err := r.source.With(ctx, func(o store.Outbox) error { return o.Recover(ctx) })
		if recovered, pause = err == nil, recoverInterval; err != nil {
			pause = maxPause
			r.warn(ctx, err, "events that a crash left in records could not be recovered; trying again")
		}
	}
}

// Flush comes after Run, for what the pools have committed during the drain. What it leaves waits
// for another node, or the next start.
func (r *Relay) Flush(ctx context.Context) {
	for _, s := range r.streams {
		for more := r.source.Tracked(); more; {
			sent, err := r.pass(ctx, s)
			more = sent > 0 && err == nil
		}
		s.close()
	}
}

func (r *Relay) follow(ctx context.Context, s *stream) {
	looks := time.NewTicker(lookInterval)
	defer looks.Stop()
	var counted time.Time
	for failures, waiting := 0, int64(0); ctx.Err() == nil; {
		sent, err := r.pass(ctx, s)
		// Without a tracked template, the count alone decides whether there is another look.
		drained := sent == 0 && err == nil && (waiting > 0 || !r.source.Tracked())
		if drained || time.Since(counted) >= lookInterval {
			counted, waiting = time.Now(), r.count(ctx, s, waiting)
		}
		if err != nil {
			if failures++; failures == 1 {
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
			case <-looks.C:
				idle = waiting == 0 && !r.source.Tracked()
			case <-ctx.Done():
			}
		}
	}
}

// pass outlives ctx, or a drain would leave confirmed events to be sent again.
func (r *Relay) pass(ctx context.Context, s *stream) (sent int, err error) {
	finishing, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { retry.Sleep(finishing, time.Second); cancel() })()
	if ctx.Err() != nil {
		return 0, ctx.Err()
	}
	var unsent error
	err = r.source.With(ctx, func(o store.Outbox) error {
		return o.Relay(finishing, s.name, func(events []store.Event) int {
			sending, cancel := context.WithTimeout(finishing, sendTimeout)
			defer cancel()
			sent, unsent = s.send(sending, events)
			return sent
		})
	})
	if s.sent.Add(float64(sent)); err != nil {
		return sent, err
	}
	return sent, unsent
}

// count keeps the last figure while the store cannot give one.
func (r *Relay) count(ctx context.Context, s *stream, last int64) int64 {
	_ = r.source.With(ctx, func(o store.Outbox) error { // The next pass meets the same fault, and reports it.
		waiting, err := o.Backlog(ctx, s.name)
		if err == nil {
			last = waiting
		}
		return err
	})
	s.backlog.Set(float64(last))
	return last
}

// warn leaves a store's outage to its pools, which report it.
func (r *Relay) warn(ctx context.Context, err error, message string) {
	if ctx.Err() == nil && !errors.Is(err, store.ErrUnreachable) && !errors.Is(err, store.ErrSetup) {
		r.log.Warn().Err(err).Msg(message)
	}
}
