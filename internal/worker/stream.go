package worker

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/beds-go/beds/internal/bus"
)

// Stream stands in for a Handler in a pool whose messages are not requests, and settles them itself.
type Stream interface {
	// Open declares the queues and starts consuming. It is tried again whatever its error.
	Open(context.Context) (*bus.Consumer, error)
	// Work is one worker. It takes deliveries until taking ends, and finishes those in hand unless
	// finishing ends too. An error gives back all that is not acked, and Open is called again.
	Work(taking, finishing context.Context, pool *Pool, deliveries <-chan *bus.Delivery) error
	// Trouble says why messages are held up, if they are.
	Trouble() error
}

// Restart has the pool consume anew, once the batches in hand have finished.
func (p *Pool) Restart() { p.control.changed() }

// OutcomeCounts is what became of some of a stream's messages.
type OutcomeCounts struct{ OK, Retried, Waiting, Dead int }

// Count adds to the pool's outcomes.
func (p *Pool) Count(t OutcomeCounts) {
	for o, count := range map[outcome]int{succeeded: t.OK, retried: t.Retried, waiting: t.Waiting, dead: t.Dead} {
		p.metrics.jobs[o].Add(float64(count))
	}
}

// Forget drops the metrics of a pool that has gone for good, which would otherwise look stalled.
func (m *Metrics) Forget(p *Pool) {
	labels := prometheus.Labels{"pool": p.Name(), "queue": p.queue.Name()}
	for _, metric := range []*prometheus.MetricVec{
		m.jobs.MetricVec, m.droppedReplies.MetricVec, m.batchJobs.MetricVec, m.batchSeconds.MetricVec, m.consuming.MetricVec, m.paused.MetricVec,
	} {
		metric.DeletePartialMatch(labels)
	}
}
