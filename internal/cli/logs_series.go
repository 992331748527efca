package cli

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/logs/logsearch"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

type seriesArgs struct {
	Since   time.Time `json:"since,omitzero"`
	Until   time.Time `json:"until,omitzero"`
	Step    string    `json:"step"`
	Service *string   `json:"service,omitempty"`
	Level   string    `json:"level,omitempty"`
}

func (a *app) logsSeriesCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "series",
		Short: "Count log events over time, by service and level",
		Long: `Show the counts that admin keeps for each minute, which outlast the events themselves. JSON
output is a count a line. A TIME is an age (15m, 7d), a local date (2006-01-02), or RFC 3339.`,
		Example:           "  beds logs series --since 1d --step 1h --level warn",
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	var options logsearch.Options
	flags := command.Flags()
	step := flags.String("step", "1m", "sum over this `DURATION`, in whole minutes")
	flags.StringVar(&options.Level, "level", "", "only this `LEVEL` and above")
	flags.StringVar(&options.Service, "service", "", "only this service")
	flags.StringVar(&options.Since, "since", "", "from this `TIME` on (default: an hour before the end)")
	flags.StringVar(&options.Until, "until", "", "before this `TIME`")
	completeFlag(command, "level", logform.Levels)

	command.RunE = func(command *cobra.Command, _ []string) error {
		filter, err := readFilter(options)
		if err != nil {
			return err
		}
		args := seriesArgs{Since: filter.Since, Until: filter.Until, Step: *step, Level: options.Level}
		if flags.Changed("service") {
			args.Service = &options.Service
		}
		s, err := a.connect(command.Context())
		if err != nil {
			return err
		}
		defer s.Close()
		points, err := s.series(command.Context(), args)
		switch {
		case err != nil:
			return afterRead(err)
		case a.wantsJSON():
			return a.printLogs(points)
		case len(points) == 0:
			a.note("No log events were counted in that time.")
			return nil
		}
		return a.printTable(seriesRows(points, filter.Levels))
	}
	return command
}

func (s *session) series(ctx context.Context, args seriesArgs) (points []json.RawMessage, err error) {
	request := event.Request{Op: event.OpLogSeries, Limit: event.MaxLimit}
	if request.Args, err = json.Marshal(args); err != nil {
		return nil, err
	}
	for {
		page, err := s.Do(ctx, request, client.OnKey(event.KeyAdmin))
		points = append(points, page.Records...)
		if err != nil || page.Cursor == "" {
			return points, err
		}
		request.Cursor = page.Cursor
	}
}

// seriesRows builds a table with a row for each time and service, and a column for each level.
func seriesRows(points []json.RawMessage, levels []string) [][]string {
	if levels == nil {
		levels = logform.Levels
	}
	rows := [][]string{append([]string{"time", "service"}, levels...)}
	previous := ""
	for _, point := range points {
		if place := logsearch.TextOf(point, "time") + logsearch.TextOf(point, "service"); place != previous {
			row := []string{logsearch.TimeOf(point, "time").Local().Format("2006-01-02 15:04"), logsearch.TextOf(point, "service")}
			row = append(row, slices.Repeat([]string{"-"}, len(levels))...)
			rows = append(rows, row)
			previous = place
		}
		if at := slices.Index(levels, logsearch.TextOf(point, "level")); at >= 0 {
			rows[len(rows)-1][2+at] = string(rawjson.Member(point, "count"))
		}
	}
	return rows
}
