package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol/redact"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
)

const maxKeptShown = 1000

// keptOptions holds the arguments of `beds route kept`: which messages, and what to do with them.
type keptOptions struct {
	route, only     string
	limit           int
	replay, discard bool
}

// keptQueue reports on a route's no-route or too-many-hops queue: what it held, and what was done.
type keptQueue struct {
	Queue     string        `json:"queue"`
	Messages  int           `json:"messages"`
	First     []keptMessage `json:"first,omitempty"`
	Replayed  int           `json:"replayed,omitempty"`
	Discarded int           `json:"discarded,omitempty"`
}

type keptMessage struct {
	Key  string `json:"key"`
	ID   string `json:"id"`
	Body string `json:"body"`
}

func (a *app) routeKeptCommand() *cobra.Command {
	var o keptOptions
	command := &cobra.Command{
		Use: "kept NAME", Short: "Show, replay or discard the messages that had no route, or too many hops", Args: cobra.ExactArgs(1),
		Example: "  beds route kept mail\n  beds route kept mail --only no-route --replay",
	}
	flags := command.Flags()
	flags.StringVar(&o.only, "only", "", "take just one `QUEUE`: no-route or too-many-hops")
	flags.IntVar(&o.limit, "limit", 10, "how many of each queue to show")
	flags.BoolVar(&o.replay, "replay", false, "offer them all to the route again")
	flags.BoolVar(&o.discard, "discard", false, "delete them all for good")
	command.MarkFlagsMutuallyExclusive("limit", "replay", "discard")
	command.RunE = func(_ *cobra.Command, names []string) error {
		o.route = names[0]
		return a.withKept(command.Context(), o)
	}
	return command
}

func (a *app) withKept(ctx context.Context, o keptOptions) error {
	noRoute := route.NoRouteKey(o.route)
	tooManyHops := route.TooManyHopsKey(o.route)
	keys := map[string][]string{"": {noRoute, tooManyHops}, "no-route": {noRoute}, "too-many-hops": {tooManyHops}}[o.only]
	switch {
	case keys == nil:
		return errors.New("--only is no-route or too-many-hops")
	case o.limit < 0 || o.limit > maxKeptShown:
		return fmt.Errorf("--limit must be from 0 to %d", maxKeptShown)
	case a.tenant != "":
		return errors.New("a route keeps every tenant's messages; run this with no tenant")
	}
	return a.withBus(ctx, func(b *bus.Bus) error {
		var found []keptQueue
		for _, key := range keys {
			depth, exists, err := b.Plain(key).Depth(ctx)
			if exists {
				q := keptQueue{Queue: b.Plain(key).Name(), Messages: depth.Messages}
				err = o.apply(ctx, b, key, &q)
				found = append(found, q)
			}
			if err != nil {
				return err
			}
		}
		if len(found) == 0 {
			return fmt.Errorf("there is no queue %s; `beds status` lists those of the routes", fitCell(b.Plain(keys[0]).Name()))
		}
		return a.printKept(found)
	})
}

// apply replays, discards or shows the messages of one queue. A replay moves only as many as the queue
// held at the start, because the route may put them straight back.
func (o keptOptions) apply(ctx context.Context, b *bus.Bus, key string, q *keptQueue) (err error) {
	switch {
	case o.replay:
		if q.Replayed, err = b.Plain(key).MoveTo(ctx, b.Queue(queues.Spec(route.QueueKey(o.route))), q.Messages); err != nil {
			return fmt.Errorf("the route's queue did not accept all the messages, and the rest stay in %s; has the route been deleted? %w", q.Queue, err)
		}
		return nil
	case o.discard:
		q.Discarded, err = b.Plain(key).Purge(ctx)
		return err
	}
	messages, err := b.Plain(key).Peek(ctx, o.limit)
	for _, m := range messages {
		published, _ := m.Headers[route.HeaderKey].(string)
		q.First = append(q.First, keptMessage{published, m.MessageId, string(redact.Body(m.Body, "", m.Type))})
	}
	return err
}

func (a *app) printKept(queues []keptQueue) error {
	if a.wantsJSON() {
		return a.printJSON(queues)
	}
	counts := [][]string{{"queue", "found", "replayed", "discarded"}}
	messages := [][]string{nil, {"queue", "key", "id", "body"}}
	for _, q := range queues {
		counts = append(counts, append([]string{q.Queue}, numerals(int64(q.Messages), int64(q.Replayed), int64(q.Discarded))...))
		for _, m := range q.First {
			messages = append(messages, []string{q.Queue, fitCell(m.Key), fitCell(cmp.Or(m.ID, "-")), fitCell(m.Body)})
		}
	}
	if err := a.printTable(counts); err != nil || len(messages) == 2 {
		return err
	}
	return a.printTable(messages)
}
