package worker

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Metrics holds the Prometheus metrics that all of a node's pools share.
type Metrics struct {
	tasks, droppedReplies    *prometheus.CounterVec
	batchTasks, batchSeconds *prometheus.HistogramVec
	consuming, paused        *prometheus.GaugeVec
}

// NewMetrics registers the pools' metrics.
func NewMetrics(registry prometheus.Registerer) *Metrics {
	create := promauto.With(registry)
	labels := []string{"pool", "queue"}
	return &Metrics{
		tasks: create.NewCounterVec(prometheus.CounterOpts{
			Name: "beds_requests_total", Help: "Requests and log events, by what became of them.",
		}, []string{"pool", "queue", "outcome"}),
		droppedReplies: create.NewCounterVec(prometheus.CounterOpts{
			Name: "beds_replies_dropped_total", Help: "Replies dropped because RabbitMQ was not taking them.",
		}, labels),
		batchTasks: create.NewHistogramVec(prometheus.HistogramOpts{
			Name: "beds_batch_requests", Help: "Requests that a worker took at once.", Buckets: prometheus.ExponentialBuckets(1, 4, 6),
		}, labels),
		batchSeconds: create.NewHistogramVec(prometheus.HistogramOpts{
			Name: "beds_batch_seconds", Help: "Time that a worker spent on a batch.", Buckets: prometheus.ExponentialBuckets(0.001, 4, 8),
		}, labels),
		consuming: create.NewGaugeVec(prometheus.GaugeOpts{
			Name: "beds_pool_consuming", Help: "1 while the pool consumes its queue, 0 while it does not.",
		}, labels),
		paused: create.NewGaugeVec(prometheus.GaugeOpts{
			Name: "beds_pool_paused", Help: "1 while an operator has paused the pool.",
		}, labels),
	}
}

type poolMetrics struct {
	tasks                    map[outcome]prometheus.Counter
	droppedReplies           prometheus.Counter
	batchTasks, batchSeconds prometheus.Observer
	consuming, paused        prometheus.Gauge
}

func (m *Metrics) of(pool, queue string) poolMetrics {
	p := poolMetrics{
		tasks:          map[outcome]prometheus.Counter{},
		droppedReplies: m.droppedReplies.WithLabelValues(pool, queue),
		batchTasks:     m.batchTasks.WithLabelValues(pool, queue),
		batchSeconds:   m.batchSeconds.WithLabelValues(pool, queue),
		consuming:      m.consuming.WithLabelValues(pool, queue),
		paused:         m.paused.WithLabelValues(pool, queue),
	}
	for _, o := range []outcome{succeeded, replayed, refused, retried, dead, handedOver, waiting, expired, skipped, interrupted} {
		p.tasks[o] = m.tasks.WithLabelValues(pool, queue, string(o))
	}
	return p
}

func (p poolMetrics) count(tasks []*Task) {
	for _, task := range tasks {
		p.tasks[task.outcome].Inc()
	}
}
