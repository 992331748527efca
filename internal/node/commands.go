package node

import (
	"context"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// settleTimeout is how long a command's answer waits for its pools to do as they were told.
const settleTimeout = 2 * time.Second

// command serves the node.* operations. Each answers with the node's report.
func (n *Node) command(ctx context.Context, r *event.Request) (event.Reply, error) {
	args, cause := cluster.ReadArgs(r)
	if cause != nil {
		return event.Reply{}, cause
	}
	if self := (cluster.Report{Node: n.Name, Service: n.service.Name}); args.Node != "" && !self.Is(args.Node) {
		return event.Reply{}, errNotMine
	}
	if r.Op != event.OpNodeStatus {
		err := n.execute(ctx, r.Op, args)
		n.Operated(ctx, Operation{Request: r, Args: r.Args, Err: err})
		if err != nil {
			return event.Reply{}, err
		}
	}
	return operator.Records(n.heartbeat())
}

func (n *Node) execute(ctx context.Context, op event.Op, args cluster.Args) error {
	switch op {
	case event.OpNodeShutdown:
		n.setPhase(phaseDraining)
		n.fail(errStopped)
		return nil
	case event.OpNodeReload:
		return n.reload(ctx)
	case event.OpNodeLogLevel:
		level, err := zerolog.ParseLevel(args.Level)
		if err == nil {
			n.level.set(level)
		}
		return err
	case event.OpNodePause, event.OpNodeResume, event.OpNodeResize:
		return n.changePools(ctx, op, args)
	default:
		return event.Errorf(event.CodeInvalid, "op", "%s is not a command that changes a node", op)
	}
}

// changePools pauses, resumes or resizes the pools that args names. It then waits briefly for the
// change to take effect, so that the reply shows the new state.
func (n *Node) changePools(ctx context.Context, op event.Op, args cluster.Args) error {
	pools := slices.DeleteFunc(n.allPools(), func(p *worker.Pool) bool {
		return !cluster.Pool{Name: p.Name(), Key: p.Queue().Key()}.Is(args.Pool)
	})
	if len(pools) == 0 {
		return event.Errorf(event.CodeNotFound, "args.pool", "%s has no pool %q", n.Name, clip.Short(args.Pool))
	}
	ctx, cancel := context.WithTimeout(ctx, settleTimeout)
	defer cancel()
	// A pool that is not paused has settled once it is consuming and its session count has reached this.
	sessions := make([]int64, len(pools))
	for at, pool := range pools {
		sessions[at] = pool.Sessions()
		if op != event.OpNodeResize {
			pool.SetPaused(op == event.OpNodePause)
		} else if pool.Workers() != args.Workers {
			sessions[at]++
			pool.Resize(args.Workers)
		}
	}
	for at, pool := range pools {
		settled := func() bool {
			return pool.Consuming() != pool.Paused() && (pool.Paused() || pool.Sessions() >= sessions[at])
		}
		for !settled() && retry.Sleep(ctx, readyPoll) {
		}
	}
	return nil
}
