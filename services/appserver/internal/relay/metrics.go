package relay

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Metrics are shared by a node's relays.
type Metrics struct {
	backlog *prometheus.GaugeVec
	sent    *prometheus.CounterVec
	refused prometheus.Counter
}

// NewMetrics registers the relays' metrics.
func NewMetrics(registry prometheus.Registerer) *Metrics {
	with := promauto.With(registry)
	labels := []string{"store", "stream"}
	return &Metrics{
		backlog: with.NewGaugeVec(prometheus.GaugeOpts{Name: "beds_outbox_events", Help: "Committed events that wait to be published, by any node."}, labels),
		sent:    with.NewCounterVec(prometheus.CounterOpts{Name: "beds_outbox_published_total", Help: "Events that this node has published."}, labels),
		refused: with.NewCounter(prometheus.CounterOpts{Name: "beds_changes_refused_total", Help: "Changes that a subscriber's full or failing queue has missed."}),
	}
}
