package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) transactionCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "transaction [STEPS]",
		Short: "Make several writes on rel, all or nothing",
		Long: `Make several writes on rel, in order, all or nothing. STEPS is a JSON array of steps, or one a
line; without it, or with "-", it is read from standard input. A step's refs set fields from the
records of earlier steps.`,
		Example: `  beds transaction --id invoice-1042 '[
    {"name": "invoice", "op": "write", "template": "invoice", "data": {"customer": 5}},
    {"op": "write", "template": "line", "data": {"quantity": 2}, "refs": {"invoice_id": "invoice"}}]'`,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	send := a.addSendFlags(command, event.OpTransaction)
	command.RunE = func(command *cobra.Command, arguments []string) error {
		text, err := a.readData(command.Context(), arguments)
		if err != nil {
			return err
		}
		steps, lone, err := parseRecords(text)
		if err != nil {
			return err
		}
		if lone && rawjson.Member(steps[0], "steps") != nil {
			return send("", steps[0])
		}
		return send("", append(append([]byte(`{"steps":`), rawjson.Join(steps)...), '}'))
	}
	return command
}

func (a *app) callCommand() *cobra.Command {
	command := &cobra.Command{
		Use:               "call TEMPLATE PROCEDURE [PARAMS]",
		Short:             "Run a stored procedure that a template declares",
		Long:              `Run a stored procedure that a template declares. PARAMS is a JSON object, or "-" for standard input.`,
		Example:           `  beds call Procedures close_month '{"month": 3}' --id close-2030-03`,
		ValidArgsFunction: a.completeTemplate,
	}
	send := a.addSendFlags(command, event.OpCall)
	command.RunE = func(command *cobra.Command, arguments []string) error {
		if len(arguments) < 2 {
			return errors.New("call needs a template's name and a procedure's")
		}
		args := rawjson.AppendString([]byte(`{"procedure":`), arguments[1])
		if len(arguments) > 2 {
			text, err := a.readData(command.Context(), arguments[2:])
			if err != nil {
				return err
			}
			params, lone, err := parseRecords(text)
			if err != nil {
				return err
			}
			if !lone {
				return errors.New("call takes its parameters as one JSON object")
			}
			args = append(rawjson.AppendName(args, "params"), params[0]...)
		}
		return send(arguments[0], append(args, '}'))
	}
	return command
}

// addSendFlags adds --id and --async. The function it returns sends the command's request and
// prints the outcome.
func (a *app) addSendFlags(command *cobra.Command, op event.Op) func(template string, args json.RawMessage) error {
	id := command.Flags().String("id", "", "request `ID`: the same command with the same one is applied once")
	async := command.Flags().Bool("async", false, "return once RabbitMQ has the request; if it then fails, it becomes a dead letter")
	return func(template string, args json.RawMessage) error {
		if *id == "" && command.Flags().Changed("id") {
			return errors.New("--id is empty")
		} else if *id == "" {
			*id = ids.New()
		}
		request := event.Request{ID: *id, Op: op, Template: template, Args: args}
		if *async || a.wantsJSON() {
			return a.changeOne(command.Context(), request, *async)
		}
		return a.showParts(command.Context(), request)
	}
}

// showParts sends a transaction or a call, and prints a table for each step or result set.
func (a *app) showParts(ctx context.Context, request event.Request) error {
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	reply, err := s.Do(ctx, request)
	if errors.Is(err, event.CodeTimeout) {
		return fmt.Errorf("%w: --id %s", err, request.ID)
	}
	records := reply.Records
	for _, count := range reply.Counts {
		count = min(count, len(records))
		if err == nil && count > 0 {
			err = a.printList(records[:count])
			fmt.Fprintln(a.stdout)
		}
		records = records[count:]
	}
	if err == nil && reply.Out != nil {
		err = a.printRecords([]json.RawMessage{reply.Out})
	}
	outcome := plural(len(reply.Counts), "step") + " committed"
	if request.Op == event.OpCall {
		outcome = plural(reply.Count, "row") + " returned"
	}
	if err == nil && reply.Replayed {
		a.note("%s by an earlier request with this id; nothing changed now.", outcome)
	} else if err == nil {
		a.note("%s.", outcome)
	}
	return err
}
