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
	// callsPerSurvey is how often the queues are counted, and the roster read again while a node is down.
	callsPerSurvey = 5
	// missesToWarn passes over a node that is only slower to reconnect than this one.
	missesToWarn = 2
)

var errDeaf = errors.New("admin does not hear its own answer")

// Watch calls the roll until ctx ends. It logs each node that goes down, and keeps the metrics.
func (r *NodeRegistry) Watch(ctx context.Context) {
	view := &gauges{}
	view.status.Store(&cluster.Status{})
	r.node.Metrics.MustRegister(view)
	misses, synced := map[string]int{}, false
	for calls, pause := 0, time.Duration(0); retry.Sleep(ctx, pause); calls++ {
		surveys := calls%callsPerSurvey == 1
		if pause = callInterval; !synced || surveys && len(misses) > 0 {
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

// logChanges returns how many calls in a row each node that is down has missed.
func (r *NodeRegistry) logChanges(nodes []cluster.Report, before map[string]int) map[string]int {
	misses := map[string]int{}
	for _, report := range nodes {
		if report.State == cluster.Down {
			if misses[report.Run] = before[report.Run] + 1; misses[report.Run] == missesToWarn {
				r.node.Log.Warn().Str("peer", report.Node).Msg("a node is down")
			}
		} else if report.State.Alive() && before[report.Run] >= missesToWarn {
			r.node.Log.Info().Str("peer", report.Node).Msg("a node that was down answers again")
		}
	}
	return misses
}
