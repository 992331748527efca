package cli

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/cluster"
)

// surveyTimeout covers a roll call, the wait for an admin that does not answer, and counting the queues.
const surveyTimeout = 30 * time.Second

func (a *app) statusCommand() *cobra.Command {
	var check bool
	command := &cobra.Command{
		Use:   "status",
		Short: "Show the nodes, pools and queues, and what looks wrong",
		Long:  "Show the nodes, pools and queues, and what looks wrong. It needs only RabbitMQ;\nwith an admin running, it also lists the nodes that are down or stopped.",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			return a.withCluster(command.Context(), func(_ *bus.Bus, status cluster.Status) error {
				if err := a.printStatus(status); err != nil || !check || len(status.Warnings) == 0 {
					return err
				}
				return fmt.Errorf("the status has %s", plural(len(status.Warnings), "warning"))
			})
		},
	}
	command.Flags().BoolVar(&check, "check", false, "fail if there is a warning")
	return command
}

// withCluster fetches the cluster's status, and calls use with it and the open bus.
func (a *app) withCluster(ctx context.Context, use func(*bus.Bus, cluster.Status) error) error {
	return a.withBus(ctx, func(b *bus.Bus) error {
		asking, cancel := context.WithTimeout(ctx, a.timeoutOr(surveyTimeout))
		defer cancel()
		status, err := cluster.Ask(asking, b)
		if err != nil {
			return err
		}
		return use(b, status)
	})
}

// withBus connects a bus to the environment, calls use, and closes the bus.
func (a *app) withBus(ctx context.Context, use func(*bus.Bus) error) error {
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	s.Close()
	b, err := bus.Open(s.settings.Broker, "beds CLI", zerolog.Nop())
	if err != nil {
		return err
	}
	defer b.Close(ctx)
	asking, cancel := context.WithTimeout(ctx, a.timeoutOr(surveyTimeout))
	defer cancel()
	if err := b.Verify(asking); err != nil {
		return err
	}
	return use(b)
}

func (a *app) printStatus(status cluster.Status) error {
	if a.wantsJSON() {
		return a.printJSON(status)
	}
	queues := [][]string{{"queue", "messages", "delayed", "dlq", "consumers"}}
	for _, q := range status.Queues {
		queues = append(queues, []string{q.Name, strconv.Itoa(q.Messages), strconv.Itoa(q.Delayed), strconv.Itoa(q.Dead), strconv.Itoa(q.Consumers)})
	}
	for _, rows := range [][][]string{nodeRows(status.Nodes), poolRows(status.Nodes, ""), queues} {
		if len(rows) > 1 {
			if err := a.printTable(append(rows, nil)); err != nil {
				return err
			}
		}
	}
	var text strings.Builder
	for _, warning := range status.Warnings {
		text.WriteString("warning: " + printable(warning.Message) + "\n")
	}
	_, err := fmt.Fprint(a.stdout, cmp.Or(text.String(), "No warnings.\n"))
	return err
}

func nodeRows(nodes []cluster.Report) [][]string {
	rows := [][]string{{"node", "service", "state", "for", "version", "templates", "log"}}
	for _, r := range nodes {
		lasted := time.Duration(r.UptimeSeconds) * time.Second
		if !r.State.Alive() {
			lasted = time.Since(r.Gone)
		}
		rows = append(rows, []string{r.Node, r.Service, string(r.State), roughly(lasted), r.Version, cmp.Or(r.Templates, "-"), cmp.Or(r.LogLevel, "-")})
	}
	return rows
}

// poolRows builds a table of the pools that match name, or of all pools if name is "".
func poolRows(nodes []cluster.Report, name string) [][]string {
	rows := [][]string{{"node", "pool", "key", "state", "workers", "ok", "refused", "retried", "dead"}}
	for _, r := range nodes {
		for _, p := range r.Pools {
			if name != "" && !p.Is(name) {
				continue
			}
			row := []string{r.Node, p.Name, p.Key, string(p.State), strconv.Itoa(p.Workers)}
			for _, count := range []int64{p.Outcomes["ok"] + p.Outcomes["replayed"], p.Outcomes["refused"], p.Outcomes["retried"], p.Outcomes["dead_lettered"]} {
				row = append(row, strconv.FormatInt(count, 10))
			}
			rows = append(rows, row)
		}
	}
	return rows
}

// roughly formats a duration in the largest unit of which it has at least two, like "3h" or "90s".
func roughly(d time.Duration) string {
	for _, unit := range []struct {
		size time.Duration
		name string
	}{{24 * time.Hour, "d"}, {time.Hour, "h"}, {time.Minute, "m"}} {
		if d >= 2*unit.size {
			return strconv.Itoa(int(d/unit.size)) + unit.name
		}
	}
	return strconv.Itoa(int(max(d, 0)/time.Second)) + "s"
}
