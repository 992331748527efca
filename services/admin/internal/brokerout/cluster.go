package brokerout

import (
	"context"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin/internal/brokerin"
)

const (
	// commandTimeout is how long a node has to obey a command that admin passes on.
	commandTimeout = 20 * time.Second
	// countTimeout limits how long cluster.status waits for the count of dead letters.
	countTimeout = 2 * time.Second
)

// Cluster serves the operations that inspect and command nodes.
type Cluster struct {
	Node     *node.Node
	Registry *brokerin.NodeRegistry
	// CountDead counts the stored letters that wait for an operator.
	CountDead func(context.Context) (int64, error)
}

// Ops are the cluster.* and node.* operations.
func (c Cluster) Ops() operator.Ops {
	ops := operator.Ops{event.OpClusterStatus: c.Status, event.OpClusterForget: c.forget}
	for _, op := range cluster.NodeOps {
		ops[op] = c.passOn
	}
	return ops
}

// Status answers cluster.status. If MongoDB is down, it still answers, with a warning.
func (c Cluster) Status(ctx context.Context, r *event.Request) (event.Reply, error) {
	if cause := operator.ReadArgs(r, &struct{}{}); cause != nil {
		return event.Reply{}, cause
	}
	outage := c.Registry.Sync(ctx)
	nodes, err := c.Registry.RollCall(ctx)
	if err != nil {
		return event.Reply{}, err
	}
	status, err := cluster.Survey(ctx, c.Node.Bus, nodes, slices.Concat(cluster.UsualKeys, c.Registry.Keys()))
	if err != nil {
		return event.Reply{}, event.Errorf(event.CodeUnavailable, "", "the queues cannot be counted: %v", err)
	}
	if outage != nil {
		status.Warn("admin_store", "admin cannot read its MongoDB, so it lists only the absent nodes that it remembers: %v", outage)
		return operator.Records(status)
	}
	counting, cancel := context.WithTimeout(ctx, countTimeout)
	defer cancel()
	count, err := c.CountDead(counting)
	if err != nil {
		status.Warn("admin_store", "admin's MongoDB has not counted the dead letters within %s", countTimeout)
		return operator.Records(status)
	}
	status.DeadLetters = &count
	if count > 0 {
		status.Warn("dead_letters", "dead letters wait for an operator (%d); `beds dlq` lists them", count)
	}
	return operator.Records(status)
}

// passOn sends a node.* request to the nodes that it names. Each of them writes its own audit entry.
func (c Cluster) passOn(ctx context.Context, r *event.Request) (event.Reply, error) {
	if _, cause := cluster.ReadArgs(r); cause != nil {
		return event.Reply{}, cause
	}
	nodes, err := c.Registry.RollCall(ctx)
	if err != nil {
		return event.Reply{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	outcomes, err := cluster.Command(ctx, c.Node.Bus, nodes, r)
	if err != nil {
		return event.Reply{}, err
	}
	reply, err := operator.Records(outcomes...)
	reply.Error = cluster.Failure(outcomes)
	if reply.Error != nil {
		reply.OK = false
	}
	return reply, err
}

// forget removes nodes that are down or stopped from the registry.
func (c Cluster) forget(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args struct {
		Node string `json:"node"`
	}
	if cause := operator.ReadArgs(r, &args); cause != nil {
		return event.Reply{}, cause
	}
	if err := c.Registry.Sync(ctx); err != nil {
		return event.Reply{}, err
	}
	nodes, err := c.Registry.RollCall(ctx)
	if err != nil {
		return event.Reply{}, err
	}
	nodes = slices.DeleteFunc(nodes, func(report cluster.Report) bool { return report.State.Alive() || !report.Is(args.Node) })
	if len(nodes) == 0 {
		return event.Reply{}, event.Errorf(event.CodeNotFound, "args.node", "%q names no node that is down or stopped", clip.Short(args.Node))
	}
	runs := make([]string, len(nodes))
	for at, report := range nodes {
		runs[at] = report.Run
	}
	err = c.Registry.Forget(ctx, runs)
	c.Node.Operated(ctx, node.Operation{Request: r, Args: r.Args, Err: err})
	if err != nil {
		return event.Reply{}, err
	}
	return operator.Records(nodes...)
}
