package node

import (
	"context"
	"encoding/json"
	"os"
	"time"

	"github.com/beds-go/beds/internal/base/version"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

const (
	phaseDraining = "draining"
	// announceTimeout keeps a broker in trouble from holding up a start or a stop.
	announceTimeout = 2 * time.Second
)

// Run returns the id that tells this process from every other.
func (n *Node) Run() string { return n.runID }

// heartbeat reports the node as it is now.
func (n *Node) heartbeat() cluster.Report {
	host, _ := os.Hostname()
	loaded := n.templates.Load()
	r := cluster.Report{
		Node: n.Name, Run: n.runID, Service: n.service.Name, Version: version.String(), Host: host, PID: os.Getpid(), Ops: n.addresses.Ops,
		State: cluster.Ready, Problems: n.problems(), Started: n.started.UTC(), UptimeSeconds: int64(time.Since(n.started).Seconds()),
		Sequence: n.heartbeats.Add(1), LogLevel: n.level.get().String(), Templates: loaded.fingerprint, Hidden: loaded.hidden, Dedicated: n.Config.DedicatedTenants(),
		DedupSeconds: int64(n.service.DedupWindow.Round(time.Second).Seconds()), Pools: []cluster.Pool{}, Unroutable: n.Bus.Unroutables(),
	}
	switch {
	case len(r.Problems) == 0:
	case r.Problems[0] == phaseDraining:
		r.State = cluster.Draining
		r.Problems = nil
	case n.wasReady.Load():
		r.State = cluster.Unready
	default:
		r.State = cluster.Starting
	}
	if n.extra != nil {
		r.Watched = n.extra.Queues()
	}
	for _, pool := range n.allPools() {
		r.Pools = append(r.Pools, reportOf(pool))
	}
	return r
}

func reportOf(pool *worker.Pool) cluster.Pool {
	p := cluster.Pool{Name: pool.Name(), Key: pool.Queue().Key(), Workers: pool.Workers(), State: cluster.Consuming, Outcomes: pool.Outcomes(), IdleSeconds: pool.IdleSeconds()}
	p.LatencyMicros = pool.LatencyMicros()
	switch err := pool.Err(); {
	case pool.Paused() && pool.Consuming():
		p.State = cluster.Pausing
	case pool.Paused():
		p.State = cluster.Paused
	case err != nil:
		p.State = cluster.Waiting
		p.Problem = err.Error()
	}
	return p
}

// announce sends a heartbeat that nobody asked for. A node does so only when it becomes ready, reloads
// or stops. One copy reaches running admins at once, and one waits in the adm queue for an admin that
// is down. Neither counts as a sign of life, and the next roll call makes up for a lost one.
func (n *Node) announce(ctx context.Context, report cluster.Report) {
	args, _ := json.Marshal(report) // It holds nothing that cannot be encoded.
	body, err := json.Marshal(event.Request{Op: protocol.OpClusterHeartbeat, Args: args})
	if err != nil || n.Bus.Err() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), announceTimeout)
	defer cancel()
	for _, key := range []string{event.KeyAllNodes, event.KeyAdmin} {
		_ = n.Bus.Post(ctx, key, body)
	}
}
