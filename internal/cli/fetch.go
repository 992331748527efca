package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) fetchCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "fetch TEMPLATE [KEY | FILTER...]",
		Short: "Read records, by key or by query",
		Long: `Read records. A filter is FIELD=OPERATOR.VALUE, as in the HTTP API's URLs but with no
percent-encoding. Operators: eq neq lt lte gt gte in like ilike is cs; "not." negates one.
Also: or=(...), and=(...), order=, select=, limit=, cursor=, deleted=include|only, tier=cool.`,
		Example: `  beds fetch Orders order-7
  beds fetch Orders total=gte.10 order=total.desc select=customer,total
  beds fetch Orders 'status=in.(new,paid)' --all --count`,
		Args:              needsTemplate,
		ValidArgsFunction: a.completeTemplate,
	}
	addKeyFlag(command)
	all := command.Flags().Bool("all", false, "follow the cursor to the last page; limit= is then the size of a page")
	count := command.Flags().Bool("count", false, "also count all the records that match")

	command.RunE = func(command *cobra.Command, arguments []string) error {
		ctx := command.Context()
		request := event.Request{Op: event.OpFetch, Template: arguments[0], Count: *count}
		if err := target(&request, keyFlag(command), arguments[1:]); err != nil {
			return err
		}
		if *all && request.Limit == 0 && request.Key == nil {
			request.Limit = event.MaxLimit
		}
		s, err := a.connect(ctx)
		if err != nil {
			return err
		}
		defer s.Close()

		a.retype(ctx, s, &request)
		reply, err := s.Do(ctx, request)
		switch {
		case a.wantsJSON() && *all && reply.Cursor != "":
			return a.streamPages(ctx, s, request, reply)
		case a.wantsJSON():
			printErr := a.printJSON(reply)
			if err == nil {
				return printErr
			}
		case err == nil:
			return a.showPages(ctx, s, request, reply, *all)
		}
		return afterRead(err)
	}
	return command
}

// eachLaterPage calls use with the pages after first.
func (s *session) eachLaterPage(ctx context.Context, request event.Request, first event.Reply, use func(event.Reply) error) error {
	request.Cursor = first.Cursor
	request.Count = false
	for page, err := range s.Pages(ctx, request) {
		if err == nil {
			err = use(page)
		}
		if err != nil {
			return afterRead(err)
		}
	}
	return nil
}

// streamPages prints all the pages as one JSON reply, holding only one page in memory. After a
// failure it leaves the JSON unclosed, so that a reader cannot mistake it for the complete result.
func (a *app) streamPages(ctx context.Context, s *session, request event.Request, first event.Reply) error {
	text := append(rawjson.AppendString([]byte(`{"id":`), first.ID), `,"ok":true,"records":[`...)
	count := 0
	printPage := func(page event.Reply) (err error) {
		for _, record := range page.Records {
			count++
			if count > 1 {
				text = append(text, ',')
			}
			if text, err = appendJSON(append(text, '\n'), record); err != nil {
				return err
			}
		}
		_, err = a.stdout.Write(text)
		text = text[:0]
		return err
	}
	if err := printPage(first); err != nil {
		return err
	}
	if err := s.eachLaterPage(ctx, request, first, printPage); err != nil {
		return err
	}
	text = fmt.Appendf(text, "\n],\"count\":%d", count)
	if first.Total != nil {
		text = fmt.Appendf(text, `,"total":%d`, *first.Total)
	}
	_, err := a.stdout.Write(append(text, "}\n"...))
	return err
}

// showPages prints the first page, or with all every page, as a table.
func (a *app) showPages(ctx context.Context, s *session, request event.Request, reply event.Reply, all bool) error {
	if all && reply.Cursor != "" {
		err := s.eachLaterPage(ctx, request, reply, func(page event.Reply) error {
			reply.Records = append(reply.Records, page.Records...)
			reply.Cursor = page.Cursor
			return nil
		})
		if err != nil {
			return err
		}
	}
	if request.Key != nil {
		return a.printRecords(reply.Records)
	}
	if err := a.printList(reply.Records); err != nil {
		return err
	}
	summary := plural(len(reply.Records), "record")
	if reply.Total != nil {
		summary += fmt.Sprintf(" of %d", *reply.Total)
	}
	if reply.Cursor != "" {
		summary += "; for more, add --all or cursor=" + reply.Cursor
	}
	a.note("%s", summary)
	return nil
}
