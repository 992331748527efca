package worker

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Metrics are the figures of all of a node's pools.
type Metrics struct {
	jobs, droppedReplies    *prometheus.CounterVec
	batchJobs, batchSeconds *prometheus.HistogramVec
	consuming, paused       *prometheus.GaugeVec
}

// NewMetrics registers the pools' metrics.
func NewMetrics(registry prometheus.Registerer) *Metrics {
	create, labels := promauto.With(registry), []string{"pool", "queue"}
	return &Metrics{
		jobs: create.NewCounterVec(prometheus.CounterOpts{
			Name: "beds_requests_total", Help: "Requests and log events, by what became of them.",
		}, []string{"pool", "queue", "outcome"}),
		droppedReplies: create.NewCounterVec(prometheus.CounterOpts{
			Name: "beds_replies_dropped_total", Help: "Replies dropped because RabbitMQ was not taking them.",
		}, labels),
		batchJobs: create.NewHistogramVec(prometheus.HistogramOpts{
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
	jobs                    map[outcome]prometheus.Counter
	droppedReplies          prometheus.Counter
	batchJobs, batchSeconds prometheus.Observer
	consuming, paused       prometheus.Gauge
}

func (m *Metrics) of(pool, queue string) poolMetrics {
	p := poolMetrics{
		jobs:           map[outcome]prometheus.Counter{},
		droppedReplies: m.droppedReplies.WithLabelValues(pool, queue),
		batchJobs:      m.batchJobs.WithLabelValues(pool, queue),
		batchSeconds:   m.batchSeconds.WithLabelValues(pool, queue),
		consuming:      m.consuming.WithLabelValues(pool, queue),
		paused:         m.paused.WithLabelValues(pool, queue),
	}
	for _, o := range []outcome{succeeded, replayed, refused, retried, dead, handedOver, waiting, expired, skipped, interrupted} {
		p.jobs[o] = m.jobs.WithLabelValues(pool, queue, string(o))
	}
	return p
}

func (p poolMetrics) count(jobs []*Task) {
	for _, job := range jobs {
		p.jobs[job.outcome].Inc()
	}
}
