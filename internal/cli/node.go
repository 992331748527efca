package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) nodeCommand() *cobra.Command {
	subcommand := func(use, short string, op event.Op) *cobra.Command {
		return &cobra.Command{Use: use, Short: short, Args: namedArguments, RunE: func(command *cobra.Command, arguments []string) error {
			args, err := nodeArgs(op, arguments)
			if err != nil {
				return err
			}
			return a.commandNodes(command.Context(), op, args)
		}}
	}
	parent := group("node", "Control running nodes",
		subcommand("pause NODE POOL", "Stop a pool from taking messages, which wait in its queue", event.OpNodePause),
		subcommand("resume NODE POOL", "Let a paused pool take messages again", event.OpNodeResume),
		subcommand("resize NODE POOL WORKERS", "Change a pool's number of workers", event.OpNodeResize),
		subcommand("log-level NODE LEVEL", "Set the log level: "+strings.Join(cluster.Levels, ", "), event.OpNodeLogLevel),
		subcommand("reload NODE", "Read the templates again; a bad set changes nothing", event.OpNodeReload),
		subcommand("shutdown NODE", "Finish the work in hand, and exit", event.OpNodeShutdown),
		&cobra.Command{
			Use: "forget NODE", Short: "Take a node that is down or stopped out of the status", Args: namedArguments,
			RunE: func(command *cobra.Command, arguments []string) error {
				return a.forgetNodes(command.Context(), arguments[0])
			},
		},
	)
	parent.Long = "Control running nodes. NODE is a name from `beds status`, a service (appServer, admin), or all.\n" +
		"POOL is a pool's name or a routing key. A change lasts until the node restarts."
	parent.Example = "  beds node pause all wBroker\n  beds node resize appServer rel.write 8\n  beds node reload all"
	return parent
}

func nodeArgs(op event.Op, arguments []string) (args cluster.Args, err error) {
	args.Node = arguments[0]
	switch op {
	case event.OpNodeLogLevel:
		args.Level = arguments[1]
	case event.OpNodePause, event.OpNodeResume:
		args.Pool = arguments[1]
	case event.OpNodeResize:
		args.Pool = arguments[1]
		if args.Workers, err = strconv.Atoi(arguments[2]); err != nil {
			return args, fmt.Errorf("WORKERS must be a number, not %q", fitCell(arguments[2]))
		}
	}
	return args, nil
}

// commandNodes sends a command straight to the nodes' control queues, so it works without admin.
func (a *app) commandNodes(ctx context.Context, op event.Op, args cluster.Args) error {
	request, err := operatorRequest(op, args)
	if err != nil {
		return err
	}
	if _, cause := cluster.ReadArgs(&request); cause != nil {
		return cause
	}
	return a.withCluster(ctx, func(b *bus.Bus, status cluster.Status) error {
		for _, warning := range status.Warnings {
			if warning.Kind == "rabbitmq" {
				return errors.New(warning.Message)
			}
		}
		ctx, cancel := context.WithTimeout(ctx, a.timeout)
		defer cancel()
		outcomes, err := cluster.Command(ctx, b, status.Nodes, &request)
		if err != nil {
			return err
		}
		for _, r := range status.Nodes {
			if r.State == cluster.Down && r.Is(args.Node) {
				a.note("%s is down, and was not told.", r.Node)
			}
		}
		if err := a.printOutcomes(outcomes, args.Pool); err != nil {
			return err
		}
		if failure := cluster.Failure(outcomes); failure != nil {
			return errors.New(failure.Message)
		}
		return nil
	})
}

func (a *app) printOutcomes(outcomes []cluster.Outcome, pool string) error {
	if a.wantsJSON() {
		return a.printJSON(outcomes)
	}
	var succeeded []cluster.Report
	for _, outcome := range outcomes {
		if outcome.OK {
			succeeded = append(succeeded, outcome.Report)
		}
	}
	switch {
	case len(succeeded) == 0:
		return nil
	case pool != "":
		return a.printTable(poolRows(succeeded, pool))
	}
	return a.printTable(nodeRows(succeeded))
}

func (a *app) forgetNodes(ctx context.Context, name string) error {
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	request, err := operatorRequest(event.OpClusterForget, cluster.Args{Node: name})
	if err != nil {
		return err
	}
	reply, err := a.askAdmin(ctx, s, request)
	forgotten, unreadable := decodeAll[cluster.Report](reply)
	if err = cmp.Or(err, unreadable); err != nil {
		return err
	}
	if a.wantsJSON() {
		return a.printJSON(forgotten)
	}
	_, err = fmt.Fprintf(a.stdout, "Forgot %s.\n", plural(len(forgotten), "node"))
	return err
}
