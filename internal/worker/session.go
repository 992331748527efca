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
	batchTasks = event.MaxBundle
	batchBytes = 2 << 20
	// With Spec.GroupCommit, a batch below smallBatch waits for the one before it, up to commitWait.
	smallBatch = 64
	commitWait = 5 * time.Millisecond
	// republishGrace is how long a session that is ending waits for its republished messages to be confirmed.
	republishGrace = 5 * time.Second
)

// session is one unbroken period of consuming, on one channel.
type session struct {
	pool     *Pool
	consumer *bus.Consumer
	// taking ends when the workers must take no more deliveries. stop ends it, with the reason.
	taking context.Context
	stop   context.CancelCauseFunc

	// gathering lets one worker at a time take deliveries, which gives one full batch and not many small ones.
	gathering sync.Mutex
	// latest is closed when the batch that began last has ended. gathering guards it.
	latest chan struct{}

	republishing context.Context
	republishers sync.WaitGroup
}

// serve runs the workers until the consumer is lost, the store is lost, or taking ends. Its error says which.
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
		tasks, ended := s.take(busySince)
		if len(tasks) > 0 {
			began := time.Now()
			s.pool.lastBatch.Store(began.Unix())
			Isolate(working, tasks, s.pool.spec.Handle)
			s.pool.latency.Add(int64(len(tasks)) * time.Since(time.Unix(0, busySince.Load())).Microseconds())
			s.pool.metrics.batchTasks.Observe(float64(len(tasks)))
			s.pool.metrics.batchSeconds.Observe(time.Since(began).Seconds())
		}
		close(ended)
		busySince.Store(0)
	}
}

// take returns the next batch, or none once taking has ended. The caller closes ended when the batch is done.
func (s *session) take(busySince *atomic.Int64) (tasks []*Task, ended chan struct{}) {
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
		tasks = s.gather(first)
		s.latest = ended
	}
	return tasks, ended
}

// gather makes a batch of a delivery and any others that are waiting. It waits for more only with
// GroupCommit, and only while the previous batch is still running.
func (s *session) gather(delivery *bus.Delivery) (tasks []*Task) {
	var commitTimeout <-chan time.Time
	for size := 0; ; {
		tasks = append(tasks, s.open(delivery)...)
		size += len(delivery.Body())
		if len(tasks) >= batchTasks || size >= batchBytes {
			return tasks
		}
		select {
		case delivery = <-s.consumer.Deliveries():
			continue
		default:
		}
		if !s.pool.spec.GroupCommit || len(tasks) >= smallBatch || s.latest == nil {
			return tasks
		}
		if commitTimeout == nil {
			commitTimeout = time.After(commitWait)
		}
		select {
		case delivery = <-s.consumer.Deliveries():
		case <-s.latest:
			return tasks
		case <-commitTimeout:
			return tasks
		}
	}
}

// Isolate runs a handler so that a panic fails only the task that caused it. Each task that is left
// without an outcome runs again alone, and becomes a dead letter if it still has none. A handler that
// starts goroutines must call Isolate in each of them.
func Isolate(ctx context.Context, tasks []*Task, handle Handler) {
	cause := "the handler gave the request no outcome"
	func() {
		defer func() {
			if panicked := recover(); panicked != nil {
				cause = fmt.Sprint("the handler panicked: ", panicked)
				tasks[0].message.session.pool.log.Error().Int("jobs", len(tasks)).Str("stack", string(debug.Stack())).Msg(cause)
			}
		}()
		handle(ctx, tasks)
	}()
	for _, task := range tasks {
		if task.ended {
			continue
		}
		if len(tasks) > 1 {
			Isolate(ctx, []*Task{task}, handle)
		} else {
			task.deadLetter(cause)
		}
	}
}
