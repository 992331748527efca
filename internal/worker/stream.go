package worker

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/beds-go/beds/internal/bus"
)

// Stream replaces the Handler in a pool whose messages are not requests. It acks and republishes them itself.
type Stream interface {
	// Open declares the queues and starts consuming. The pool retries it after any error.
	Open(context.Context) (*bus.Consumer, error)
	// Work runs one worker. It takes deliveries until taking ends, and then finishes those it has, unless
	// finishing ends too. After an error the pool requeues every unacked message, and calls Open again.
	Work(taking, finishing context.Context, pool *Pool, deliveries <-chan *bus.Delivery) error
	// Trouble says why messages are held up, if they are.
	Trouble() error
}

// Restart ends the pool's session and starts a new one, once the current batches have finished.
func (p *Pool) Restart() { p.control.changed() }

// OutcomeCounts counts a stream's messages by outcome.
type OutcomeCounts struct{ OK, Retried, Waiting, Dead int }

// Count adds to the pool's outcomes.
func (p *Pool) Count(t OutcomeCounts) {
	for o, count := range map[outcome]int{succeeded: t.OK, retried: t.Retried, waiting: t.Waiting, dead: t.Dead} {
		p.metrics.tasks[o].Add(float64(count))
	}
}

// Forget drops the metrics of a pool that has been removed. They would otherwise show it as stalled.
func (m *Metrics) Forget(p *Pool) {
	labels := prometheus.Labels{"pool": p.Name(), "queue": p.queue.Name()}
	for _, metric := range []*prometheus.MetricVec{
		m.tasks.MetricVec, m.droppedReplies.MetricVec, m.batchTasks.MetricVec, m.batchSeconds.MetricVec, m.consuming.MetricVec, m.paused.MetricVec,
	} {
		metric.DeletePartialMatch(labels)
	}
}
