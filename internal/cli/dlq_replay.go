package cli

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) dlqReplayCommand() *cobra.Command {
	var args dlq.ReplayArgs
	var body string
	var command *cobra.Command
	command = a.lettersCommand("replay [ID...]", "Send dead letters again, each with its own id and actor", func(d dlqClient, ctx context.Context, s dlq.Selection) (err error) {
		args.Selection = s
		if command.Flags().Changed("body") {
			if args.Body, err = d.readEdit(ctx, body); err != nil {
				return err
			}
		}
		return d.runCommand(ctx, event.OpDLQReplay, s, args, "Replayed")
	})
	command.Long = "Send dead letters again. Each is applied once however often it is replayed, and one that fails again is dead again."
	command.Example = "  beds dlq replay --template Orders\n  beds dlq show LETTER --body > body.json   # edit it, then\n  beds dlq replay LETTER --body body.json"
	command.Flags().BoolVar(&args.Force, "force", false, "also replay letters older than the dedup window, which may have been applied since")
	command.Flags().StringVar(&body, "body", "", "replace the one letter's body with this JSON, or with a `FILE`'s (- is standard input)")
	return command
}

func (a *app) dlqDiscardCommand() *cobra.Command {
	return a.lettersCommand("discard [ID...]", "Delete dead letters' bodies for good", func(d dlqClient, ctx context.Context, s dlq.Selection) error {
		return d.runCommand(ctx, event.OpDLQDiscard, s, s, "Discarded")
	})
}

// readEdit returns the JSON that --body gives: inline, in a file, or on standard input.
func (d dlqClient) readEdit(ctx context.Context, source string) ([]byte, error) {
	reader := *d.app
	if !looksLikeData(source) {
		file, err := os.Open(source)
		if err != nil {
			return nil, fmt.Errorf("--body: %w", err)
		}
		defer file.Close()
		reader.stdin = file
		source = "-"
	}
	text, err := reader.readData(ctx, []string{source})
	if err != nil {
		return nil, err
	}
	if text, err = rawjson.Check(text); err != nil {
		return nil, fmt.Errorf("the edited body is not JSON: %w", err)
	}
	return text, nil
}

// runCommand replays or discards page after page. If a page fails, it still reports what the
// earlier pages did.
func (d dlqClient) runCommand(ctx context.Context, op event.Op, s dlq.Selection, args any, did string) (failure error) {
	if len(s.Letters) == 0 && s.Template == "" && s.Key == "" && s.Code == "" && !s.All {
		return errors.New("say which letters: the ids of letters or groups from `beds dlq`, --template, --key, --code, or --all")
	}
	var total dlq.Counts
	for counts, err := range dlqRecords[dlq.Counts](ctx, d, op, args, 0) {
		total.Done += counts.Done
		total.TooOld += counts.TooOld
		total.Commands += counts.Commands
		total.Redacted += counts.Redacted
		failure = err
	}
	if cause, ok := errors.AsType[*event.Error](failure); ok && cause.Field == "args.force" {
		return errors.New(cause.Message + ", with --force")
	}
	if failure != nil && total.Done == 0 {
		return failure
	}
	if total.Commands > 0 {
		d.note("Left out %s: a command is replayed only by its own id.", plural(total.Commands, "operator command"))
	}
	if total.Redacted > 0 {
		d.note("Left out %s that carried a password or token, which is never kept.", plural(total.Redacted, "letter"))
	}
	if total.TooOld > 0 && failure == nil {
		failure = fmt.Errorf("left out %s older than the dedup window, which may have been applied since; --force replays them", plural(total.TooOld, "letter"))
	}
	if d.wantsJSON() {
		return errors.Join(failure, d.printJSON(total))
	}
	_, err := fmt.Fprintf(d.stdout, "%s %s.\n", did, plural(total.Done, "dead letter"))
	return errors.Join(failure, err)
}
