package routes

import (
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/worker"
)

// routeCounts is a route's counts since the node started. It is safe for concurrent use.
type routeCounts struct {
	mu     sync.Mutex
	counts route.Counts
	byName map[string]*route.DestinationCounts
}

// shape keeps the counts of the destinations that the route has now.
func (t *routeCounts) shape(r *route.Route) {
	t.mu.Lock()
	defer t.mu.Unlock()
	destinations, byName := make([]route.DestinationCounts, len(r.Destinations)), map[string]*route.DestinationCounts{}
	for at, to := range r.Destinations {
		if destinations[at].Name = to.Name; t.byName[to.Name] != nil {
			destinations[at] = *t.byName[to.Name]
		}
		byName[to.Name] = &destinations[at]
	}
	t.counts.Destinations, t.byName = destinations, byName
}

func (t *routeCounts) evaluated(r *route.Route, o *route.Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	copies := o.Copies
	for at, spent := range o.Spent {
		takes := len(copies) > 0 && copies[0].Destination == at
		if takes {
			copies = copies[1:]
		}
		d := t.byName[r.Destinations[at].Name]
		if d == nil {
			continue
		}
		if d.Evaluation.Observe(spent); o.Verdict == route.Failed && at == len(o.Spent)-1 {
			d.Failed++
		} else if o.Verdict != route.Failed && !takes {
			d.Skipped++
		}
	}
}

// shipped counts the copies that were confirmed. first means that they have just left their route.
func (t *routeCounts) shipped(shipments []*outgoing, first bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range shipments {
		d := t.byName[s.Destination]
		if d == nil || s.Err != nil {
			continue
		}
		if first {
			d.Passed++
		}
		if s.final {
			d.Delivered++
			d.Push.Observe(s.Took)
		}
	}
}

func (t *routeCounts) ended(verdicts map[route.Verdict]int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts.Add(route.Counts{
		Routed: verdicts[route.Routed], NoRoute: verdicts[route.NoRoute], Dropped: verdicts[route.Dropped], TooManyHops: verdicts[route.TooManyHops],
	})
}

func (t *routeCounts) failed(lanes worker.OutcomeCounts) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts.Add(route.Counts{Retried: int64(lanes.Retried), DeadLettered: int64(lanes.Dead)})
}

func (t *routeCounts) read() route.Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := t.counts
	counts.Destinations = slices.Clone(counts.Destinations)
	return counts
}

// tallies are those of the routes that run, by name. It is their Prometheus collector.
type tallies struct{ byRoute sync.Map }

func (all *tallies) forwarded(shipments []*outgoing) {
	for at, s := range shipments {
		if t, runs := all.byRoute.Load(s.Route); runs {
			t.(*routeCounts).shipped(shipments[at:at+1], false)
		}
	}
}

var (
	messagesMetric   = prometheus.NewDesc("beds_route_messages_total", "A route's messages, by what became of them.", []string{"route", "outcome"}, nil)
	copiesMetric     = prometheus.NewDesc("beds_route_destination_total", "What a destination made of a route's messages.", []string{"route", "destination", "outcome"}, nil)
	evaluationMetric = prometheus.NewDesc("beds_route_evaluation_seconds", "Time in a destination's selector.", []string{"route", "destination"}, nil)
	pushMetric       = prometheus.NewDesc("beds_route_push_seconds", "Time from a publish to its target's confirm.", []string{"route", "destination"}, nil)
)

func (*tallies) Describe(to chan<- *prometheus.Desc) {
	for _, metric := range []*prometheus.Desc{messagesMetric, copiesMetric, evaluationMetric, pushMetric} {
		to <- metric
	}
}

func (all *tallies) Collect(to chan<- prometheus.Metric) {
	count := func(metric *prometheus.Desc, outcomes map[string]int64, labels ...string) {
		for outcome, value := range outcomes {
			to <- prometheus.MustNewConstMetric(metric, prometheus.CounterValue, float64(value), append(labels, outcome)...)
		}
	}
	for key, t := range all.byRoute.Range {
		name, c := key.(string), t.(*routeCounts).read()
		count(messagesMetric, map[string]int64{
			"routed": c.Routed, "no_route": c.NoRoute, "dropped": c.Dropped, "too_many_hops": c.TooManyHops, "retried": c.Retried, "dead_lettered": c.DeadLettered,
		}, name)
		for _, d := range c.Destinations {
			count(copiesMetric, map[string]int64{"passed": d.Passed, "delivered": d.Delivered, "skipped": d.Skipped, "failed": d.Failed}, name, d.Name)
			for metric, timing := range map[*prometheus.Desc]route.Timing{evaluationMetric: d.Evaluation, pushMetric: d.Push} {
				to <- prometheus.MustNewConstSummary(metric, uint64(timing.Count), float64(timing.TotalNanos)/1e9, nil, name, d.Name)
			}
		}
	}
}
