package brokerin

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/beds-go/beds/internal/cluster"
)

// gauges exports the latest roll call and survey.
type gauges struct {
	status atomic.Pointer[cluster.Status]
}

var (
	nodesMetric     = prometheus.NewDesc("beds_cluster_nodes", "Nodes in the registry.", []string{"service", "state"}, nil)
	setsMetric      = prometheus.NewDesc("beds_cluster_template_sets", "Different sets of templates among the nodes that answer.", nil, nil)
	messagesMetric  = prometheus.NewDesc("beds_queue_messages", "Messages that no consumer holds: ready, delayed, or dead and not yet collected.", []string{"queue", "lane"}, nil)
	consumersMetric = prometheus.NewDesc("beds_queue_consumers", "Nodes that answer and consume the queue.", []string{"queue"}, nil)
)

func (*gauges) Describe(to chan<- *prometheus.Desc) {
	for _, metric := range []*prometheus.Desc{nodesMetric, setsMetric, messagesMetric, consumersMetric} {
		to <- metric
	}
}

func (g *gauges) Collect(to chan<- prometheus.Metric) {
	send := func(metric *prometheus.Desc, value int, labels ...string) {
		to <- prometheus.MustNewConstMetric(metric, prometheus.GaugeValue, float64(value), labels...)
	}
	status := g.status.Load()
	counts := map[string]map[cluster.State]int{}
	sets := map[string]bool{}
	for _, report := range status.Nodes {
		if counts[report.Service] == nil {
			counts[report.Service] = map[cluster.State]int{}
		}
		counts[report.Service][report.State]++
		if report.State.Alive() && report.Templates != "" {
			sets[report.Templates] = true
		}
	}
	for service, byState := range counts {
		for _, state := range cluster.States {
			send(nodesMetric, byState[state], service, string(state))
		}
	}
	send(setsMetric, len(sets))
	for _, q := range status.Queues {
		send(messagesMetric, q.Messages, q.Name, "ready")
		send(messagesMetric, q.Delayed, q.Name, "delayed")
		send(messagesMetric, q.Dead, q.Name, "dead")
		if q.Role.IsServed() {
			send(consumersMetric, len(q.ServedBy), q.Name)
		}
	}
}
