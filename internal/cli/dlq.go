package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/pkg/event"
)

// dlqClient is a session that talks to admin about dead letters.
type dlqClient struct {
	*app
	session *session
}

func (a *app) dlqCommand() *cobra.Command {
	parent := a.lettersCommand("dlq", "Browse, replay and discard dead letters", dlqClient.printGroups)
	parent.Long = "With no command, list the dead letters grouped by template and cause.\nAn ID is that of a letter or of a group."
	parent.Example = "  beds dlq\n  beds dlq list 3f2a9c01\n  beds dlq replay 3f2a9c01\n  beds dlq replay --all"
	parent.Args = cobra.NoArgs

	var limit int
	list := a.lettersCommand("list [ID...]", "List dead letters, oldest first", func(d dlqClient, ctx context.Context, s dlq.Selection) error {
		return d.printLetters(ctx, s, limit)
	})
	list.Flags().IntVarP(&limit, "limit", "n", 100, "list at most `N`; 0 is all")
	parent.AddCommand(list, a.dlqShowCommand(), a.dlqReplayCommand(), a.dlqExportCommand(), a.dlqDiscardCommand())
	return parent
}

// lettersCommand makes a command that acts on the dead letters selected by its arguments and flags.
func (a *app) lettersCommand(use, short string, run func(dlqClient, context.Context, dlq.Selection) error) *cobra.Command {
	var s dlq.Selection
	command := &cobra.Command{Use: use, Short: short}
	command.RunE = func(_ *cobra.Command, ids []string) error {
		// Refuse an empty value: an unset shell variable would otherwise select more letters.
		for _, name := range []string{"template", "key", "code", "state"} {
			if flag := command.Flags().Lookup(name); flag.Changed && flag.Value.String() == "" {
				return fmt.Errorf("--%s is empty", name)
			}
		}
		s.Letters = ids
		return a.withDLQ(command.Context(), func(d dlqClient) error { return run(d, command.Context(), s) })
	}
	flags := command.Flags()
	flags.StringVar(&s.Template, "template", "", "only the letters of the template `NAME`")
	flags.StringVar(&s.Key, "key", "", "only those that failed on the routing `KEY`")
	flags.StringVar((*string)(&s.Code), "code", "", "only those with the error `CODE`")
	flags.StringVar((*string)(&s.State), "state", "", "only those in the `STATE` dead (the default), replayed, discarded or any")
	flags.BoolVar(&s.All, "all", false, "every letter; replay and discard need it when nothing else is given")
	return command
}

// withDLQ connects, calls use, and closes the connection.
func (a *app) withDLQ(ctx context.Context, use func(dlqClient) error) error {
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	return use(dlqClient{a, s})
}

// dlqRecords yields the records that an op returns, following the cursor from page to page.
// It stops after the first error.
func dlqRecords[T any](ctx context.Context, d dlqClient, op event.Op, args any, limit int) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for cursor := ""; ; {
			var reply event.Reply
			request, err := operatorRequest(op, args)
			if err == nil {
				request.Cursor = cursor
				request.Limit = limit
				reply, err = d.askAdmin(ctx, d.session, request)
			}
			values, unreadable := decodeAll[T](reply)
			if err = cmp.Or(err, unreadable); err != nil {
				yield(*new(T), err)
				return
			}
			for _, value := range values {
				if !yield(value, nil) {
					return
				}
			}
			if reply.Total != nil && *reply.Total > int64(len(values)) {
				d.note("These are the largest %d of %d groups.", len(values), *reply.Total)
			}
			if cursor = reply.Cursor; cursor == "" {
				return
			}
		}
	}
}

func (d dlqClient) printGroups(ctx context.Context, s dlq.Selection) error {
	groups := []dlq.Group{}
	rows := [][]string{{"group", "letters", "template", "code", "newest", "cause"}}
	for g, err := range dlqRecords[dlq.Group](ctx, d, event.OpDLQGroups, s, 0) {
		if err != nil {
			return err
		}
		groups = append(groups, g)
		cause := g.Cause
		if g.Field != "" {
			cause += " (" + g.Field + ")"
		}
		rows = append(rows, []string{g.ID, strconv.Itoa(g.Count), fitCell(cmp.Or(g.Template, "-")), string(g.Code), roughly(time.Since(g.Newest)) + " ago", cause})
	}
	return d.printFound(groups, rows)
}

func (d dlqClient) printLetters(ctx context.Context, s dlq.Selection, limit int) error {
	if limit < 0 {
		return errors.New("--limit cannot be negative")
	}
	letters := []dlq.Letter{}
	rows := [][]string{{"letter", "state", "failed", "template", "op", "request", "reason"}}
	// Ask for one more than the limit, to learn whether more follow.
	pageSize := min(cmp.Or(limit, event.MaxLimit), event.MaxLimit-1) + 1
	for l, err := range dlqRecords[dlq.Letter](ctx, d, event.OpDLQList, dlq.ListArgs{Selection: s}, pageSize) {
		if err != nil {
			return err
		}
		if len(letters) == limit && limit > 0 {
			d.note("More follow; --limit 0 lists them all.")
			break
		}
		letters = append(letters, l)
		rows = append(rows, []string{
			l.ID, string(l.State), roughly(time.Since(l.LastFailed)) + " ago", fitCell(cmp.Or(l.Template, "-")), fitCell(cmp.Or(l.Op, "-")), fitCell(cmp.Or(l.RequestID, "-")), fitCell(l.Reason),
		})
	}
	return d.printFound(letters, rows)
}

func (d dlqClient) printFound(values any, rows [][]string) error {
	switch {
	case d.wantsJSON():
		return d.printJSON(values)
	case len(rows) == 1:
		return d.printTable([][]string{{"No dead letters."}})
	}
	return d.printTable(rows)
}
