// Package dev is `beds dev`: private servers and every node, in one process. It links FerretDB,
// so only cmd/beds imports it.
package dev

import (
	"context"
	"errors"
	"fmt"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/cli/devdir"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
)

// Node is a service that the stack can run.
type Node struct {
	Name string
	// Run returns nil after a clean drain when ctx ends.
	Run func(context.Context, *config.Config, node.Options) error
}

// Command returns `beds dev`. Nodes start in the order given, and stop in reverse.
func Command(nodes ...Node) *cobra.Command {
	command := &cobra.Command{
		Use:   "dev",
		Short: "Run RabbitMQ, MariaDB, MongoDB and every node, for development",
		Long: `Run private servers and every node until Ctrl-C, on loopback only. Data is kept in the
folder between runs. The other commands find the running stack by themselves.`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	flags := command.Flags()
	dir := flags.String("dir", devdir.Default, "keep data and settings in `DIR`")
	templates := flags.String("templates", "", "serve the templates in `DIR` (default: editable examples, in the stack's folder)")
	chosen := flags.String("nodes", "all", "all, none, or a `LIST` from "+strings.Join(namesOf(nodes), ","))
	freePorts := flags.Bool("free-ports", false, "leave the usual ports alone, and take free ones")
	demo := flags.Bool("demo", false, "run a small shop against the stack, failures included, to watch in the console")

	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		if env, _ := command.Flags().GetString("env"); command.Flags().Changed("config") || env != "" && env != envName {
			return errors.New("beds dev writes its own configuration, for env dev; put your settings in env_dev.toml in its folder")
		}
		if *dir == "" {
			return errors.New("--dir is empty")
		}
		r := &run{templates: *templates, freePorts: *freePorts, demo: *demo, stdout: command.OutOrStdout(), stderr: command.ErrOrStderr()}
		if r.nodes, err = choose(nodes, *chosen); err != nil {
			return err
		}
		if r.demo {
			if err := r.checkDemo(); err != nil {
				return err
			}
		}
		absolute, err := filepath.Abs(*dir)
		if err != nil {
			return err
		}
		r.dir = devdir.Dir(absolute)

		ctx := command.Context()
		if !signal.Ignored(syscall.SIGHUP) {
			var stop context.CancelFunc
			ctx, stop = signal.NotifyContext(ctx, syscall.SIGHUP)
			defer stop()
		}
		return r.run(ctx)
	}
	return command
}

func namesOf(nodes []Node) []string {
	var names []string
	for _, n := range nodes {
		names = append(names, n.Name)
	}
	return names
}

// choose returns the nodes that the value of --nodes names, in their starting order.
func choose(nodes []Node, list string) ([]Node, error) {
	switch list = strings.ToLower(strings.ReplaceAll(list, " ", "")); list {
	case "all":
		return nodes, nil
	case "none":
		return nil, nil
	}
	known := namesOf(nodes)
	names := strings.Split(list, ",")
	for _, name := range names {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("--nodes takes all, none, or a list from %s, not %q%s", strings.Join(known, ","), name, suggest.Hint(name, known))
		}
	}
	return slices.DeleteFunc(slices.Clone(nodes), func(n Node) bool { return !slices.Contains(names, n.Name) }), nil
}
