package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/pkg/event"
)

var pastTense = map[event.Op]string{
	event.OpWrite: "written", event.OpUpsert: "written", event.OpUpdate: "updated", event.OpDelete: "deleted", event.OpRestore: "restored",
}

// changeFlags holds the flags shared by the commands that change records.
type changeFlags struct {
	command   *cobra.Command
	id        string
	ifVersion int64
	async     bool
}

func addChangeFlags(command *cobra.Command) *changeFlags {
	f := &changeFlags{command: command}
	addKeyFlag(command)
	command.Flags().StringVar(&f.id, "id", "", "request `ID`: the same command with the same one is applied once")
	command.Flags().Int64Var(&f.ifVersion, "if-version", 0, "fail unless the record's version is `N`")
	command.Flags().BoolVar(&f.async, "async", false, "return once RabbitMQ has the request; if it then fails, it becomes a dead letter")
	return f
}

func addKeyFlag(command *cobra.Command) {
	command.Flags().String("key", "", "the record's primary `KEY`, which may hold any character")
}

// keyFlag returns the value of --key, or nil if it is not given.
func keyFlag(command *cobra.Command) *string { return givenText(command, "key") }

// request builds a request from the flags and the KEY and name=value arguments. It generates an ID
// unless --id gives one.
func (f *changeFlags) request(op event.Op, template string, arguments []string) (event.Request, error) {
	request := event.Request{ID: f.id, Op: op, Template: template}
	if f.id == "" {
		if f.command.Flags().Changed("id") {
			return request, errors.New("--id is empty")
		}
		request.ID = ids.New()
	}
	if f.command.Flags().Changed("if-version") {
		request.IfVersion = &f.ifVersion
	}
	err := target(&request, keyFlag(f.command), arguments)
	return request, err
}

func needsTemplate(command *cobra.Command, arguments []string) error {
	if len(arguments) == 0 {
		return fmt.Errorf("%s needs a template's name; `beds template list` shows them", command.Name())
	}
	return nil
}

// send sends the requests in bundles, and returns a reply for each. Each bundle gets the full
// timeout. If every request of a bundle fails with a retryable error, the later bundles are not sent.
func (s *session) send(ctx context.Context, requests []event.Request, async bool) []event.Reply {
	do := s.DoAll
	if async {
		do = s.SendAll
	}
	var replies []event.Reply
	for bundle := range slices.Chunk(requests, event.MaxBundle) {
		answers := do(ctx, bundle)
		replies = append(replies, answers...)
		if !slices.ContainsFunc(answers, func(r event.Reply) bool { return r.OK || !r.Error.Retryable }) {
			break
		}
	}
	for _, request := range requests[len(replies):] {
		replies = append(replies, event.Reply{ID: request.ID, Error: event.Errorf(event.CodeUnavailable, "", "not sent, after earlier failures")})
	}
	return replies
}

// changeOne sends a request and prints its outcome.
func (a *app) changeOne(ctx context.Context, request event.Request, async bool) error {
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	a.retype(ctx, s, &request)
	reply := s.send(ctx, []event.Request{request}, async)[0]
	switch {
	case a.wantsJSON():
		err = a.printJSON(reply)
	case !reply.OK:
	case async:
		a.note("Accepted as request %s.", reply.ID)
	default:
		err = a.printRecords(reply.Records)
		a.noteOutcome(request.Op, reply)
	}
	if errors.Is(reply.Err(), event.CodeTimeout) {
		return fmt.Errorf("%w: --id %s", reply.Err(), request.ID)
	}
	if !reply.OK {
		return reply.Err()
	}
	return err
}

// changeMany sends requests whose IDs start with id, and fails if any does.
func (a *app) changeMany(ctx context.Context, id string, requests []event.Request, async bool) error {
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	replies := s.send(ctx, requests, async)
	var records []json.RawMessage
	failed := 0
	retryable := false
	for at, reply := range replies {
		records = append(records, reply.Records...)
		if reply.OK {
			continue
		}
		retryable = retryable || reply.Error.Retryable
		failed++
		if failed <= maxListedFailures {
			a.note("record %d: %s", at+1, explain(reply.Err()))
		}
	}
	switch {
	case a.wantsJSON():
		err = a.printJSON(append([]event.Reply{}, replies...))
	case async:
		a.note("%s accepted.", plural(len(replies)-failed, "record"))
	default:
		err = a.printList(records)
		a.note("%s written.", plural(len(replies)-failed, "record"))
	}
	switch {
	case retryable:
		return fmt.Errorf("%d of %d records failed; to try again and write none twice, repeat with --id %s", failed, len(replies), id)
	case failed > 0:
		return fmt.Errorf("%d of %d records failed", failed, len(replies))
	}
	return err
}

const maxListedFailures = 20

func (a *app) noteOutcome(op event.Op, reply event.Reply) {
	outcome := plural(reply.Count, "record") + " " + pastTense[op]
	if reply.Replayed {
		a.note("%s by an earlier request with this id; nothing changed now.", outcome)
	} else {
		a.note("%s.", outcome)
	}
}
