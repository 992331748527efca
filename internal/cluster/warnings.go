package cluster

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// recentSeconds is how long after a returned publish the status warns of it, if its key has a queue by now.
const recentSeconds = 60

// Warning is something that would otherwise go unnoticed. Kind is for programs.
type Warning struct {
	Kind    string `json:"kind"`
	Message string `json:"message"`
}

// Warn adds a warning.
func (s *Status) Warn(kind, format string, args ...any) {
	s.Warnings = append(s.Warnings, Warning{kind, fmt.Sprintf(format, args...)})
}

func (s *Status) warn() {
	fingerprints := map[string][]string{}
	names := map[string]int{}
	for _, node := range s.Nodes {
		if node.State == Down {
			s.Warn("node_down", "%s is down: it does not answer, and did not say that it was stopping", node.Node)
		}
		if !node.State.Alive() {
			continue
		}
		if node.Templates != "" {
			fingerprints[node.Templates] = append(fingerprints[node.Templates], node.Node)
		}
		names[node.Node]++
		if names[node.Node] == 2 {
			s.Warn("same_name", "several nodes are named %s; give each its own id.node", node.Node)
		}
		s.warnOfPools(node)
		s.warnOfReturns(node)
	}
	if len(fingerprints) > 1 {
		var sets []string
		for _, fingerprint := range slices.Sorted(maps.Keys(fingerprints)) {
			sets = append(sets, fingerprint+" on "+strings.Join(fingerprints[fingerprint], ", "))
		}
		s.Warn("templates_differ", "the nodes' templates differ: %s; copy the files, then run `beds node reload all`", strings.Join(sets, "; "))
	}
	s.warnOfTenants()
	for _, q := range s.Queues {
		if q.Role == TooManyHops && q.Messages > 0 {
			s.Warn("too_many_hops", "%s has %s past the route's max_hops; do the routes have a cycle? See `beds route kept`", q.Name, messages(int64(q.Messages)))
		}
		if waiting := q.Messages + q.Delayed; waiting > 0 && len(q.ServedBy) == 0 && q.Role.IsServed() {
			s.Warn("no_consumer", "%s has %s, and no node that answers consumes it", q.Name, messages(int64(waiting)))
		}
		if q.Dead > 0 {
			s.Warn("uncollected", "%s.dlq has %s that no admin has collected", q.Name, messages(int64(q.Dead)))
		}
	}
}

func (s *Status) warnOfPools(node Report) {
	for _, pool := range node.Pools {
		switch {
		case pool.State == Paused || pool.State == Pausing:
			s.Warn("pool_paused", "%s on %s is paused on %s; `beds node resume %s %s` resumes it", pool.Name, pool.Key, node.Node, node.Node, pool.Key)
		case pool.State == Waiting && node.State != Draining:
			s.Warn("pool_waiting", "%s on %s does not consume on %s: %s", pool.Name, pool.Key, node.Node, pool.Problem)
		}
	}
}

func (s *Status) warnOfReturns(node Report) {
	for _, u := range node.Unroutable {
		if !slices.ContainsFunc(s.Queues, func(q Queue) bool { return q.Key == u.Key }) {
			s.Warn("unroutable", "no queue takes %s, and RabbitMQ has returned %s to %s; start a node with that key's pool", u.Key, messages(u.Count), node.Node)
		} else if u.SecondsAgo < recentSeconds {
			s.Warn("unroutable", "RabbitMQ has returned %s on %s to %s, the last %d s ago; the queue exists now", messages(u.Count), u.Key, node.Node, u.SecondsAgo)
		}
	}
}

func messages(count int64) string {
	if count == 1 {
		return "1 message"
	}
	return fmt.Sprintf("%d messages", count)
}
