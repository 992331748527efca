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

// setDestinations matches the counts to the route's current destinations. One that the route already had keeps its counts.
func (c *routeCounts) setDestinations(r *route.Route) {
	c.mu.Lock()
	defer c.mu.Unlock()
	destinations := make([]route.DestinationCounts, len(r.Destinations))
	byName := map[string]*route.DestinationCounts{}
	for at, to := range r.Destinations {
		destinations[at].Name = to.Name
		if c.byName[to.Name] != nil {
			destinations[at] = *c.byName[to.Name]
		}
		byName[to.Name] = &destinations[at]
	}
	c.counts.Destinations = destinations
	c.byName = byName
}

// evaluated counts each selector's time, and whether it failed on the message or skipped it.
func (c *routeCounts) evaluated(r *route.Route, o *route.Outcome) {
	c.mu.Lock()
	defer c.mu.Unlock()
	copies := o.Copies
	for at, spent := range o.Spent {
		matched := len(copies) > 0 && copies[0].Destination == at
		if matched {
			copies = copies[1:]
		}
		d := c.byName[r.Destinations[at].Name]
		if d == nil {
			continue
		}
		d.Evaluation.Observe(spent)
		if o.Verdict == route.Failed && at == len(o.Spent)-1 {
			d.Failed++
		} else if o.Verdict != route.Failed && !matched {
			d.Skipped++
		}
	}
}

// countSent counts the copies that were confirmed. first is true if their route sent them, and false if a forwarder did.
func (c *routeCounts) countSent(copies []*outgoing, first bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range copies {
		d := c.byName[s.Destination]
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

func (c *routeCounts) ended(verdicts map[route.Verdict]int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts.Add(route.Counts{
		Routed: verdicts[route.Routed], NoRoute: verdicts[route.NoRoute], Dropped: verdicts[route.Dropped], TooManyHops: verdicts[route.TooManyHops],
	})
}

func (c *routeCounts) failed(lanes worker.OutcomeCounts) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.counts.Add(route.Counts{Retried: int64(lanes.Retried), DeadLettered: int64(lanes.Dead)})
}

func (c *routeCounts) read() route.Counts {
	c.mu.Lock()
	defer c.mu.Unlock()
	counts := c.counts
	counts.Destinations = slices.Clone(counts.Destinations)
	return counts
}

// countsByRoute holds the *routeCounts of each running route, by name. It is their Prometheus collector.
type countsByRoute struct{ byRoute sync.Map }

func (all *countsByRoute) forwarded(copies []*outgoing) {
	for at, s := range copies {
		if c, runs := all.byRoute.Load(s.Route); runs {
			c.(*routeCounts).countSent(copies[at:at+1], false)
		}
	}
}

var (
	messagesMetric   = prometheus.NewDesc("beds_route_messages_total", "A route's messages, by what became of them.", []string{"route", "outcome"}, nil)
	copiesMetric     = prometheus.NewDesc("beds_route_destination_total", "What a destination made of a route's messages.", []string{"route", "destination", "outcome"}, nil)
	evaluationMetric = prometheus.NewDesc("beds_route_evaluation_seconds", "Time in a destination's selector.", []string{"route", "destination"}, nil)
	pushMetric       = prometheus.NewDesc("beds_route_push_seconds", "Time from a publish to its target's confirm.", []string{"route", "destination"}, nil)
)

func (*countsByRoute) Describe(to chan<- *prometheus.Desc) {
	for _, metric := range []*prometheus.Desc{messagesMetric, copiesMetric, evaluationMetric, pushMetric} {
		to <- metric
	}
}

func (all *countsByRoute) Collect(to chan<- prometheus.Metric) {
	count := func(metric *prometheus.Desc, outcomes map[string]int64, labels ...string) {
		for outcome, value := range outcomes {
			to <- prometheus.MustNewConstMetric(metric, prometheus.CounterValue, float64(value), append(labels, outcome)...)
		}
	}
	for key, value := range all.byRoute.Range {
		name := key.(string)
		c := value.(*routeCounts).read()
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
