// Package worker runs pools. A pool's workers take the messages that are waiting in one queue, split
// them into tasks, and give those to a handler as one batch. The handler gives each task an outcome.
// The pool turns outcomes into replies, retries, hand-overs and dead letters, and only then acks.
package worker

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/queues"
)

const (
	firstPause = 100 * time.Millisecond
	maxPause   = 2 * time.Second
)

// ErrFatal marks an error from Spec.Probe that retrying will not fix.
var ErrFatal = errors.New("cannot start")

// Handler gives every task an outcome before it returns. It is called from several workers at once.
// Each node supplies its own; appServer's are in services/appserver/pools.go.
type Handler func(ctx context.Context, tasks []*Task)

// Spec describes a pool on one queue.
type Spec struct {
	Name    string // like "wBroker"
	Key     string
	Workers int
	Handle  Handler
	// GroupCommit makes a small batch wait briefly, and grow, while the one before it is running.
	// Set it for a handler whose cost is mostly per batch.
	GroupCommit bool
	// IDMember is the JSON member that holds a task's id.
	IDMember string
	// Probe returns nil if the pool's store can be used. The queue is not consumed until it does.
	Probe func(context.Context) error
	Log   zerolog.Logger
	// Stream, if set, takes the place of Handle and Probe.
	Stream Stream
}

// Pool is the workers of one queue.
type Pool struct {
	spec    Spec
	queue   bus.Queue
	log     zerolog.Logger
	metrics poolMetrics

	idle     atomic.Pointer[error] // why the queue is not being consumed
	sessions atomic.Int64
	declared atomic.Bool
	// busySince holds, for each worker, when the oldest message of its batch arrived, in Unix
	// nanoseconds. It is 0 for an idle worker.
	busySince atomic.Pointer[[]atomic.Int64]
	// lastBatch is when a worker last took a batch, or the pool was made, in Unix seconds.
	lastBatch atomic.Int64
	latency   atomic.Int64
	control   control
}

// NewPool returns a pool that has not started.
func NewPool(spec Spec, b *bus.Bus, metrics *Metrics) *Pool {
	p := &Pool{spec: spec, queue: b.Queue(queues.Spec(spec.Key))}
	p.busySince.Store(new([]atomic.Int64))
	p.lastBatch.Store(time.Now().Unix())
	p.control.workers.Store(int64(spec.Workers))
	p.log = spec.Log.With().Str("pool", spec.Name).Str("queue", p.queue.Name()).Logger()
	p.metrics = metrics.of(spec.Name, p.queue.Name())
	p.setIdle(errors.New("starting"))
	return p
}

// Name returns the pool's name.
func (p *Pool) Name() string { return p.spec.Name }

// Queue returns the pool's queue.
func (p *Pool) Queue() bus.Queue { return p.queue }

// Err is nil while the pool consumes, and otherwise says why it does not.
func (p *Pool) Err() error {
	if p.Paused() {
		return errPaused
	}
	if p.spec.Stream != nil && p.Consuming() {
		return p.spec.Stream.Trouble()
	}
	return *p.idle.Load()
}

// Unready is Err, with two exceptions. A side queue's pool is ready once its queue exists, since a
// failing sink does not make the node unhealthy. A paused pool is ready too, or a load balancer
// would take away the node's other work.
func (p *Pool) Unready() error {
	if p.Paused() || p.queue.IsSide() && (p.declared.Load() || p.Sessions() > 0) {
		return nil
	}
	return p.Err()
}

// Sessions counts the times that the pool has begun to consume. If the count is unchanged and Err is
// nil, the pool has consumed without a break.
func (p *Pool) Sessions() int64 { return p.sessions.Load() }

// IdleSeconds is how long the pool has had no work.
func (p *Pool) IdleSeconds() int64 { return time.Now().Unix() - p.lastBatch.Load() }

// LatencyMicros sums, over all tasks, the time from their batch's first message arriving to its end.
func (p *Pool) LatencyMicros() int64 { return p.latency.Load() }

// HoldsFrom reports whether a worker is still on a message that arrived before a time.
func (p *Pool) HoldsFrom(at time.Time) bool {
	busySince := *p.busySince.Load()
	for worker := range busySince {
		if since := busySince[worker].Load(); since != 0 && since < at.UnixNano() {
			return true
		}
	}
	return false
}

func (p *Pool) setIdle(cause error) {
	p.idle.Store(&cause)
	p.metrics.consuming.Set(gauge(cause == nil))
}

// Run declares the queue and serves it until taking ends, surviving outages of RabbitMQ and the store.
// Batches that have started then finish, unless working ends too. It returns an error only if the
// pool can never start.
func (p *Pool) Run(taking, working context.Context) error {
	defer p.setIdle(errors.New("stopped"))
	for taking.Err() == nil {
		unchanged, cancel := p.control.untilChange(taking)
		var err error
		if p.Paused() {
			<-unchanged.Done()
		} else {
			err = p.run(unchanged, working)
		}
		cancel()
		if err != nil {
			return err
		}
		p.setIdle(errors.New("starting"))
	}
	return nil
}

// run starts one session after another until taking ends, backing off after each failure.
func (p *Pool) run(taking, working context.Context) error {
	for failures := 1; taking.Err() == nil; failures++ {
		consumer, err := p.start(taking)
		if err == nil {
			began := time.Now()
			if p.sessions.Add(1) > 1 {
				p.log.Info().Msg("the pool has resumed")
			}
			p.setIdle(nil)
			err = p.serve(taking, working, consumer)
			if time.Since(began) > maxPause {
				failures = 1
			}
		}
		switch {
		case taking.Err() != nil:
			continue
		case p.Sessions() == 0 && p.spec.Stream == nil && (bus.Permanent(err) || errors.Is(err, ErrFatal)):
			return fmt.Errorf("%s on %s: %w", p.spec.Name, p.queue.Name(), err)
		case err.Error() != fmt.Sprint(p.Err()):
			p.log.Warn().Err(err).Msg("the pool is paused; its messages wait in the queue")
		}
		p.setIdle(err)
		retry.Sleep(taking, retry.Backoff(firstPause, maxPause, failures))
	}
	return nil
}

// start probes the store and opens a consumer. If the store is down it still declares the queue, so
// that writes are accepted meanwhile.
func (p *Pool) start(ctx context.Context) (*bus.Consumer, error) {
	if p.spec.Stream != nil {
		return p.spec.Stream.Open(ctx)
	}
	var err error
	if p.spec.Probe != nil {
		err = p.spec.Probe(ctx)
	}
	if err == nil {
		return p.queue.Consume(ctx)
	}
	if !p.declared.Load() && !errors.Is(err, ErrFatal) {
		if err := p.queue.Declare(ctx); err != nil {
			return nil, err
		}
		p.declared.Store(true)
	}
	return nil, err
}
