package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/logs/logsearch"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) logsTreeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "tree ID",
		Short: "Show an event's lineage as a tree",
		Long: `Follow parent_id up from an event, and show all that descends from the top. ID is an event_id or
a parent_id. JSON output is an event a line, in the tree's order, with tree_depth added.`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	limit := command.Flags().IntP("lines", "n", 1000, "show at most `N` events")
	command.RunE = func(command *cobra.Command, arguments []string) error {
		ctx := command.Context()
		id := arguments[0]
		if id == "" || *limit < 1 {
			return errors.New("the ID cannot be empty, and --lines must be at least 1")
		}
		s, err := a.connect(ctx)
		if err != nil {
			return err
		}
		defer s.Close()
		tree, err := logsearch.Trace(ctx, func(ctx context.Context, r *event.Request) (event.Reply, error) { return s.Do(ctx, *r) }, id, *limit)
		switch {
		case err != nil:
			return afterRead(err)
		case len(tree.Records) == 0:
			return fmt.Errorf("no log event has %q as its event_id or parent_id", fitCell(id))
		case tree.Cut:
			defer a.note("The tree goes on: this is at most %d events (--lines) and %d generations.", *limit, logsearch.MaxGenerations)
		}
		return a.printTree(tree, id)
	}
	return command
}

func (a *app) printTree(tree *logsearch.Lineage, asked string) error {
	var lines []string
	var records []json.RawMessage
	var visit func(id, branch, indent string, depth int)
	visit = func(id, branch, indent string, depth int) {
		line := "(not stored)"
		if record := tree.Records[id]; record != nil {
			line = logLine(record)
			records = append(records, fmt.Appendf(nil, `{"tree_depth":%d,%s`, depth, record[1:]))
		}
		line = branch + line + " event_id=" + id
		if id == asked {
			line += "  <--"
		}
		lines = append(lines, printable(line))
		for at, child := range tree.Children[id] {
			if at < len(tree.Children[id])-1 {
				visit(child, indent+"├─ ", indent+"│  ", depth+1)
			} else {
				visit(child, indent+"└─ ", indent+"   ", depth+1)
			}
		}
	}
	visit(tree.Root, "", "", 0)
	if a.wantsJSON() {
		return a.printLogs(records)
	}
	_, err := fmt.Fprintln(a.stdout, strings.Join(lines, "\n"))
	return err
}
