package brokerin

import (
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/cluster"
)

const (
	callInterval = 3 * time.Second
	// On every callsPerSurvey-th roll call the queues are counted. If a node is down, the registry is also
	// read from MongoDB again.
	callsPerSurvey = 5
	// missesToWarn is how many roll calls a node must miss before a warning. One miss may only mean that
	// it reconnects more slowly than this admin.
	missesToWarn = 2
)

var errOwnAnswerMissing = errors.New("admin did not receive its own answer to the roll call")

// Watch makes roll calls until ctx ends. It logs each node that goes down, and updates the metrics.
func (r *NodeRegistry) Watch(ctx context.Context) {
	view := &gauges{}
	view.status.Store(&cluster.Status{})
	r.node.Metrics.MustRegister(view)
	misses := map[string]int{}
	synced := false
	var pause time.Duration // The first call is made at once.
	for calls := 0; retry.Sleep(ctx, pause); calls++ {
		surveys := calls%callsPerSurvey == 1
		pause = callInterval
		if !synced || surveys && len(misses) > 0 {
			synced = r.Sync(ctx) == nil || synced
		}
		nodes, err := r.RollCall(ctx)
		if err != nil {
			continue
		}
		misses = r.logChanges(nodes, misses)
		status := cluster.Status{Nodes: nodes, Queues: view.status.Load().Queues}
		if surveys {
			if surveyed, err := cluster.Survey(ctx, r.node.Bus, nodes, r.Keys()); err == nil {
				status = surveyed
			}
		}
		view.status.Store(&status)
		saving, cancel := context.WithTimeout(ctx, syncTimeout)
		_ = r.save(saving) // It is tried again at the next call, and the pools report an outage.
		cancel()
	}
}

// logChanges logs the nodes that went down or came back. It returns, for each node that is down, how many
// calls in a row it has missed.
func (r *NodeRegistry) logChanges(nodes []cluster.Report, before map[string]int) map[string]int {
	misses := map[string]int{}
	for _, report := range nodes {
		if report.State == cluster.Down {
			misses[report.Run] = before[report.Run] + 1
			if misses[report.Run] == missesToWarn {
				r.node.Log.Warn().Str("peer", report.Node).Msg("a node is down")
			}
		} else if report.State.Alive() && before[report.Run] >= missesToWarn {
			r.node.Log.Info().Str("peer", report.Node).Msg("a node that was down answers again")
		}
	}
	return misses
}
