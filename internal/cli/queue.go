package cli

import (
	"context"
	"fmt"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
)

func (a *app) queueCommand() *cobra.Command {
	return group("queue", "Look after RabbitMQ's queues", &cobra.Command{
		Use:   "rebuild ROUTING-KEY",
		Short: "Give a queue its configured size, type and priorities, keeping its messages",
		Long: "RabbitMQ cannot change a queue, so its messages wait in a holding queue while it is made anew.\n" +
			"Stop the nodes that consume it first. Publishers may go on. If this is interrupted, run it again.",
		Example: "  beds queue rebuild rel.write --env prod",
		Args:    cobra.ExactArgs(1),
		RunE:    func(command *cobra.Command, keys []string) error { return a.rebuildQueue(command.Context(), keys[0]) },
	})
}

func (a *app) rebuildQueue(ctx context.Context, key string) error {
	settings, err := a.settings()
	if err == nil {
		err = settings.CheckClient()
	}
	if err != nil {
		return err
	}
	b, err := bus.Open(settings.Broker, "beds queue rebuild", zerolog.Nop())
	if err != nil {
		return err
	}
	defer b.Close(ctx)
	connecting, cancel := context.WithTimeout(ctx, a.timeout)
	defer cancel()
	if err := b.Claim(connecting); err != nil {
		return err
	}
	var patterns []string
	if name, ofRoute := strings.CutPrefix(key, route.QueueKey("")); ofRoute {
		r, err := a.findRoute(ctx, name, "")
		if err != nil {
			return fmt.Errorf("cannot read the route's patterns, which are needed to bind its queue again: %w", err)
		}
		patterns = r.Source.Keys
	}
	queue := b.Queue(queues.Spec(key))
	kept, err := queue.Rebuild(ctx, patterns...)
	if err != nil {
		return err
	}
	if a.wantsJSON() {
		return a.printJSON(struct {
			Queue    string `json:"queue"`
			Messages int    `json:"messages"`
		}{queue.Name(), kept})
	}
	_, err = fmt.Fprintf(a.stdout, "Rebuilt %s, with its %d messages.\n", printable(queue.Name()), kept)
	return err
}
