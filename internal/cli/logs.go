package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/logs/logsearch"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) logsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "logs",
		Short: "Search, follow, count and ship log events",
		Long: `Show the newest log events that match, oldest first. JSON output is an event a line.
A TIME is an age (90s, 15m, 2h, 7d), a local date (2006-01-02), or RFC 3339.`,
		Example: `  beds logs --level warn --since 1h
  beds logs --service shop --grep timeout --follow
  beds logs --field order.id=1042`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	var options logsearch.Options
	flags := command.Flags()
	lines := flags.IntP("lines", "n", 50, "show the newest `N` events")
	follow := flags.BoolP("follow", "f", false, "then show events as they are stored, until Ctrl-C")
	flags.StringVar(&options.Level, "level", "", "only this `LEVEL` and above: "+strings.Join(logform.Levels, ", "))
	flags.StringVar(&options.Service, "service", "", "only this service")
	flags.StringVar(&options.Node, "node", "", "only this node")
	flags.StringVar(&options.Since, "since", "", "only events from this `TIME` on")
	flags.StringVar(&options.Until, "until", "", "only events before this `TIME`")
	flags.StringVar(&options.Text, "grep", "", "only messages that hold this `TEXT`, in any letter case")
	flags.StringArrayVar(&options.Fields, "field", nil, "only events with this `NAME=VALUE` in their fields; may be repeated")
	flags.StringVar(&options.Trace, "trace", "", "only this trace `ID`, or that of a traceparent")
	completeFlag(command, "level", logform.Levels)
	command.AddCommand(a.logsTreeCommand(), a.logsSeriesCommand(), a.logsShipCommand())

	command.RunE = func(command *cobra.Command, _ []string) error {
		ctx := command.Context()
		filter, err := readFilter(options)
		switch {
		case err != nil:
			return err
		case *lines < 0:
			return errors.New("--lines cannot be negative")
		case *follow && options.Until != "":
			return errors.New("--follow has no end, so it does not take --until")
		}
		s, err := a.connect(ctx)
		if err != nil {
			return err
		}
		defer s.Close()
		if *follow {
			return a.followLogs(ctx, s, filter, *lines)
		}
		records, err := s.newestLogs(ctx, filter, *lines)
		if err != nil {
			return err
		}
		if len(records) == 0 && !a.wantsJSON() {
			a.note("No log events match.")
		}
		return a.printLogs(records)
	}
	return command
}

func readFilter(options logsearch.Options) (logsearch.Filter, error) {
	filter, err := options.Filter(time.Now())
	if err != nil {
		return filter, fmt.Errorf("--%w", err)
	}
	return filter, nil
}

// newestLogs returns up to n events, oldest first.
func (s *session) newestLogs(ctx context.Context, filter logsearch.Filter, n int) ([]json.RawMessage, error) {
	if n == 0 {
		return nil, nil
	}
	request, err := logsearch.Query(filter.Where(), min(n, event.MaxLimit), "-created", "-event_id")
	if err != nil {
		return nil, err
	}
	var records []json.RawMessage
	for page, err := range s.Pages(ctx, request) {
		if err != nil {
			return nil, afterRead(err)
		}
		if records = append(records, page.Records...); len(records) >= n {
			records = records[:n]
			break
		}
	}
	slices.Reverse(records)
	return records, nil
}

func (a *app) printLogs(records []json.RawMessage) (err error) {
	var text []byte
	asJSON := a.wantsJSON()
	for _, record := range records {
		if !asJSON {
			text = append(text, printable(logLine(record))...)
		} else if text, err = appendJSON(text, record); err != nil {
			return err
		}
		text = append(text, '\n')
	}
	_, err = a.stdout.Write(text)
	return err
}

func logLine(record []byte) string {
	var line strings.Builder
	fmt.Fprintf(&line, "%s %-5s", logsearch.TimeOf(record, "created").Local().Format("2006-01-02 15:04:05.000"), strings.ToUpper(logsearch.TextOf(record, "level")))
	if service := logsearch.TextOf(record, "service"); service != "" {
		fmt.Fprintf(&line, " %s:", service)
	}
	fmt.Fprintf(&line, " %s", logsearch.TextOf(record, "message"))
	if fields := rawjson.Member(record, "fields"); rawjson.KindOf(fields) == rawjson.Object {
		for name, value := range rawjson.Members(fields) {
			if text, ok := rawjson.Text(value); ok && text != "" && !strings.ContainsAny(text, ` "=`) {
				value = []byte(text)
			}
			fmt.Fprintf(&line, " %s=%s", name, value)
		}
	}
	for _, name := range []string{"node", "trace_id"} {
		if text := logsearch.TextOf(record, name); text != "" {
			fmt.Fprintf(&line, " %s=%s", name, text)
		}
	}
	return line.String()
}
