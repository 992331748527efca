package cluster

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

const maxWorkers = 1024

// Levels are the thresholds that a node's log can have.
var Levels = []string{"trace", "debug", "info", "warn", "error", "fatal"}

// Args are the arguments of the node.* operations.
type Args struct {
	// Node is a node's name, a service's, or "all". On a control queue it may be left out.
	Node string `json:"node,omitempty"`
	// Pool is a pool's name or a routing key.
	Pool    string `json:"pool,omitempty"`
	Workers int    `json:"workers,omitempty"`
	Level   string `json:"level,omitempty"`
}

// NodeOps lists the operations on nodes.
var NodeOps = []event.Op{
	event.OpNodeStatus, event.OpNodePause, event.OpNodeResume, event.OpNodeResize,
	event.OpNodeLogLevel, event.OpNodeReload, event.OpNodeShutdown,
}

// ReadArgs checks a node.* request. An argument that its op would not use is refused.
func ReadArgs(r *event.Request) (args Args, cause *event.Error) {
	if cause := operator.ReadArgs(r, &args); cause != nil {
		return args, cause
	}
	resizes := r.Op == event.OpNodeResize
	setsLevel := r.Op == event.OpNodeLogLevel
	for _, argument := range []struct {
		name          string
		given, wanted bool
	}{
		{"pool", args.Pool != "", resizes || r.Op == event.OpNodePause || r.Op == event.OpNodeResume},
		{"workers", args.Workers != 0, resizes}, {"level", args.Level != "", setsLevel},
	} {
		if argument.given && !argument.wanted {
			return args, operator.Invalid(argument.name, "%s does not take %s", r.Op, argument.name)
		} else if !argument.given && argument.wanted && argument.name != "workers" {
			return args, operator.Invalid(argument.name, "%s needs %s", r.Op, argument.name)
		}
	}
	args.Level = strings.ToLower(args.Level)
	switch {
	case resizes && (args.Workers < 1 || args.Workers > maxWorkers):
		return args, operator.Invalid("workers", "workers must be from 1 to %d; to have none, pause the pool", maxWorkers)
	case setsLevel && !slices.Contains(Levels, args.Level):
		return args, operator.Invalid("level", "level must be one of %s", strings.Join(Levels, ", "))
	}
	return args, nil
}

// Outcome is one node's answer to a command.
type Outcome struct {
	OK    bool         `json:"ok"`
	Error *event.Error `json:"error,omitempty"`
	// Report is the node after the command, or as it was last known.
	Report
}

// Command sends a node.* request to each of the nodes that it names, and waits for their answers
// until ctx ends. An error means that none was sent, or that RabbitMQ failed meanwhile.
func Command(ctx context.Context, b *bus.Bus, nodes []Report, r *event.Request) ([]Outcome, error) {
	args, cause := ReadArgs(r)
	if cause != nil {
		return nil, cause
	}
	targets, cause := choose(nodes, r.Op, args)
	if cause != nil {
		return nil, cause
	}
	// The deadline is left out, so that a node with a wrong clock still obeys.
	body, err := json.Marshal(event.Request{ID: r.ID, Op: r.Op, Args: r.Args, Actor: r.Actor, Traceparent: r.Traceparent})
	if err != nil {
		return nil, err
	}
	call, err := b.Call(ctx)
	if err != nil {
		return nil, err
	}
	defer call.Close()
	g := collector{call: call, awaited: runsOf(targets), answers: map[string]answer{}}
	if err := g.ask(ctx, body); err != nil {
		return nil, err
	}
	outcomes := make([]Outcome, len(targets))
	for at, target := range targets {
		a, answered := g.answers[target.Run]
		if _, silent := g.awaited[target.Run]; silent {
			a = answer{target, event.Errorf(event.CodeTimeout, "", "it did not answer in time, and may still obey")}
		} else if !answered {
			a = answer{target, event.Errorf(event.CodeUnavailable, "", "it has gone, and did not get the command")}
		}
		a.report.Hidden = nil
		outcomes[at] = Outcome{a.cause == nil, a.cause, a.report}
	}
	return outcomes, nil
}

// Failure is nil if every node obeyed. Otherwise it lists every refusal, under the first one's code.
func Failure(outcomes []Outcome) *event.Error {
	var failure *event.Error
	for _, o := range outcomes {
		if o.Error != nil && failure == nil {
			failure = event.Errorf(o.Error.Code, o.Error.Field, "%s: %s", o.Node, o.Error.Message)
		} else if o.Error != nil {
			failure.Message += "\n" + o.Node + ": " + o.Error.Message
		}
	}
	return failure
}

// choose returns the live nodes that a command is for.
func choose(nodes []Report, op event.Op, args Args) ([]Report, *event.Error) {
	if args.Node == "" {
		return nil, operator.Invalid("node", `%s needs node: a node's name, a service's, or "all"`, op)
	}
	var names, pools []string
	var named, alive, chosen []Report
	for _, node := range nodes {
		names = append(names, node.Node, node.Service)
		if !node.Is(args.Node) {
			continue
		}
		named = append(named, node)
		if !node.State.Alive() {
			continue
		}
		alive = append(alive, node)
		for _, pool := range node.Pools {
			pools = append(pools, pool.Name, pool.Key)
		}
		if (args.Pool == "" || node.has(args.Pool)) && (op != event.OpNodeReload || node.Templates != "") {
			chosen = append(chosen, node)
		}
	}
	name := clip.Short(args.Node)
	pool := clip.Short(args.Pool)
	switch {
	case len(chosen) > 0:
		return chosen, nil
	case len(named) == 0 && name != everyone:
		return nil, event.Errorf(event.CodeNotFound, "args.node", "no node or service named %q answers%s", name, suggest.Hint(name, names))
	case len(alive) == 0:
		return nil, event.Errorf(event.CodeUnavailable, "args.node", "every node that %q names is down or stopped", name)
	case pool != "":
		return nil, event.Errorf(event.CodeNotFound, "args.pool", "%s has no pool %q; it has %s", name, pool, strings.Join(slices.Compact(slices.Sorted(slices.Values(pools))), ", "))
	}
	return nil, operator.Invalid("node", "%s has no templates to reload", name)
}
