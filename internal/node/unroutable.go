package node

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/beds-go/beds/pkg/event"
)

// returnedPublishes is the Prometheus collector for the bus's counts of unroutable publishes.
type returnedPublishes struct{ node *Node }

var returnedMetric = prometheus.NewDesc("beds_unroutable_total", "This node's publishes that RabbitMQ returned, since no queue takes their key.", []string{"key"}, nil)

func (returnedPublishes) Describe(to chan<- *prometheus.Desc) { to <- returnedMetric }

func (r returnedPublishes) Collect(to chan<- prometheus.Metric) {
	for _, u := range r.node.Bus.Unroutables() {
		to <- prometheus.MustNewConstMetric(returnedMetric, prometheus.CounterValue, float64(u.Count), u.Key)
	}
}

func (n *Node) countReturnedLogs(ctx context.Context) {
	for {
		select {
		case <-n.logsReturned:
			n.Bus.NoteUnroutable(event.KeyLog)
		case <-ctx.Done():
			return
		}
	}
}
