package worker

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// A batch stops growing at either of these.
	batchJobs  = event.MaxBundle
	batchBytes = 2 << 20
	// With Spec.GroupCommit, a batch below smallBatch waits for the one before it, up to commitWait.
	smallBatch = 64
	commitWait = 5 * time.Millisecond
	// republishGrace is how long an ending session waits for its republished parts' confirms.
	republishGrace = 5 * time.Second
)

// session is one spell of consuming, on one channel.
type session struct {
	pool     *Pool
	consumer *bus.Consumer
	// taking ends when the workers are to take no more, and stop ends it with the reason.
	taking context.Context
	stop   context.CancelCauseFunc

	// gathering is held by the one worker that takes deliveries, so that they are not spread thin.
	gathering sync.Mutex
	// latest is closed when the batch that began last has ended. gathering guards it.
	latest chan struct{}

	republishing context.Context
	republishers sync.WaitGroup
}

// serve runs the workers until the consumer is lost, the store is, or taking ends, and says which.
func (p *Pool) serve(taking, working context.Context, consumer *bus.Consumer) error {
	defer consumer.Close()
	taking, stop := context.WithCancelCause(taking)
	defer stop(nil)
	republishing, giveUp := context.WithCancel(working)
	defer giveUp()
	s := &session{pool: p, consumer: consumer, taking: taking, stop: stop, republishing: republishing}

	var workers sync.WaitGroup
	busySince := make([]atomic.Int64, p.Workers())
	p.busySince.Store(&busySince)
	for worker := range busySince {
		if stream := p.spec.Stream; stream != nil {
			workers.Go(func() { stop(stream.Work(taking, republishing, p, consumer.Deliveries())) })
		} else {
			workers.Go(func() { s.work(working, &busySince[worker]) })
		}
	}
	select {
	case <-consumer.Lost():
		stop(consumer.Err())
	case <-taking.Done():
	}
	if p.spec.Stream == nil {
		workers.Wait()
	}
	defer time.AfterFunc(republishGrace, giveUp).Stop()
	// A stream's workers do their own republishing.
	workers.Wait()
	s.republishers.Wait()
	return context.Cause(taking)
}

func (s *session) work(working context.Context, busySince *atomic.Int64) {
	for s.taking.Err() == nil {
		jobs, ended := s.take(busySince)
		if len(jobs) > 0 {
			began := time.Now()
			s.pool.lastBatch.Store(began.Unix())
			Isolate(working, jobs, s.pool.spec.Handle)
			s.pool.latency.Add(int64(len(jobs)) * time.Since(time.Unix(0, busySince.Load())).Microseconds())
			s.pool.metrics.batchJobs.Observe(float64(len(jobs)))
			s.pool.metrics.batchSeconds.Observe(time.Since(began).Seconds())
		}
		close(ended)
		busySince.Store(0)
	}
}

// take returns the next batch, or none once taking has ended. The caller closes ended after it.
func (s *session) take(busySince *atomic.Int64) (jobs []*Task, ended chan struct{}) {
	s.gathering.Lock()
	defer s.gathering.Unlock()
	ended = make(chan struct{})
	if s.taking.Err() != nil {
		return nil, ended
	}
	select {
	case <-s.taking.Done():
	case first := <-s.consumer.Deliveries():
		busySince.Store(first.Received().UnixNano())
		jobs, s.latest = s.gather(first), ended
	}
	return jobs, ended
}

// gather adds whatever else is waiting. On a pool that is otherwise idle, it never waits for more.
func (s *session) gather(delivery *bus.Delivery) (jobs []*Task) {
	var patience <-chan time.Time
	for size := 0; ; {
		jobs = append(jobs, s.open(delivery)...)
		if size += len(delivery.Body()); len(jobs) >= batchJobs || size >= batchBytes {
			return jobs
		}
		select {
		case delivery = <-s.consumer.Deliveries():
			continue
		default:
		}
		if !s.pool.spec.GroupCommit || len(jobs) >= smallBatch || s.latest == nil {
			return jobs
		}
		if patience == nil {
			patience = time.After(commitWait)
		}
		select {
		case delivery = <-s.consumer.Deliveries():
		case <-s.latest:
			return jobs
		case <-patience:
			return jobs
		}
	}
}

// Isolate runs a handler so that a panic costs only the job that causes it: the others are run
// again, one by one. A handler that starts goroutines runs its work in them through Isolate.
func Isolate(ctx context.Context, jobs []*Task, handle Handler) {
	cause := "the handler gave the request no outcome"
	func() {
		defer func() {
			if panicked := recover(); panicked != nil {
				cause = fmt.Sprint("the handler panicked: ", panicked)
				jobs[0].message.session.pool.log.Error().Int("jobs", len(jobs)).Str("stack", string(debug.Stack())).Msg(cause)
			}
		}()
		handle(ctx, jobs)
	}()
	for _, job := range jobs {
		switch {
		case job.ended:
		case len(jobs) > 1:
			Isolate(ctx, []*Task{job}, handle)
		default:
			job.deadLetter(cause)
		}
	}
}
