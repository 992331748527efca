package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) routeTestCommand() *cobra.Command {
	var sample route.Sample
	var file string
	var headers []string
	command := &cobra.Command{
		Use:   "test NAME [BODY|-]",
		Short: "Show what a route would do with a message, and send nothing",
		Long:  "Show what a route would do with a message, and send nothing. A route in config or in --file needs no server.\nIt fails if a selector does.",
		Example: `  beds route test invoice-paid-orders '{"record":{"status":"paid"},"before":{"status":"new"}}'
  beds route test mail --file routes.toml --key app.mail.sent --header tenant=acme < message.json`,
		Args: cobra.RangeArgs(1, 2),
	}
	flags := command.Flags()
	flags.StringVar(&file, "file", "", "take the route from `FILE`")
	flags.StringVar(&sample.Key, "key", "", "the message's routing `KEY` (default: the source's, if it has just one)")
	flags.StringVar(&sample.ID, "id", "sample", "its message_id")
	flags.StringArrayVar(&headers, "header", nil, "a header, as `NAME=VALUE`; a value that looks like a number or a boolean is one, unless it is in double quotes")
	command.RunE = func(_ *cobra.Command, arguments []string) (err error) {
		ctx := command.Context()
		if sample.Headers, err = parseHeaders(headers); err != nil {
			return err
		}
		r, err := a.findRoute(ctx, arguments[0], file)
		if err != nil {
			return err
		}
		body, err := a.readData(ctx, arguments[1:])
		if err != nil {
			return err
		}
		if sample.Body, err = rawjson.Check(body); err != nil {
			sample.Text = string(body)
		}
		now := time.Now()
		trial, cause := r.Try(sample, now)
		if cause != nil {
			return errors.New(cause.Message)
		}
		if err := a.printTrial(r, trial, now); err != nil || trial.Error == nil {
			return err
		}
		return trial.Error
	}
	return command
}

func parseHeaders(pairs []string) ([]byte, error) {
	object := []byte{'{'}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		if name == "" || name == pair {
			return nil, fmt.Errorf("--header takes a name and a value, like tenant=acme, not %q", fitCell(pair))
		}
		object = rawjson.AppendName(object, name)
		if text, err := rawjson.Check([]byte(value)); err == nil && !looksLikeData(value) {
			object = append(object, text...)
		} else {
			object = rawjson.AppendString(object, value)
		}
	}
	return append(object, '}'), nil
}

// findRoute looks a route up in file, if one is given. Otherwise it looks in the configuration, and
// then asks admin.
func (a *app) findRoute(ctx context.Context, name, file string) (*route.Route, error) {
	var known []route.Definition
	if file != "" {
		var err error
		if known, err = a.readRoutes(ctx, file); err != nil {
			return nil, err
		}
	} else if settings, err := a.settings(); err == nil {
		known = settings.Routes
	}
	at := slices.IndexFunc(known, func(d route.Definition) bool { return d.Name == name })
	if at < 0 && file != "" {
		return nil, fmt.Errorf("%s has no route %q", fitCell(file), fitCell(name))
	} else if at < 0 {
		found, err := askRoutes[route.Status](ctx, a, event.OpRouteShow, route.Named{Name: name}, nil)
		if err != nil {
			return nil, err
		}
		at = 0
		known = []route.Definition{found[0].Route}
	}
	r, fault := route.Compile(known[at])
	if fault != nil {
		return nil, fault
	}
	return r, nil
}

func (a *app) printTrial(r *route.Route, trial route.Trial, now time.Time) error {
	if a.wantsJSON() {
		return a.printJSON(trial)
	}
	verdicts := map[route.Verdict]string{
		route.Unmatched:   "The route would not get the message: its source takes only " + routeSource(r.Source) + ".",
		route.NoRoute:     "No destination takes the message. It would go to the queue " + route.NoRouteKey(r.Name) + ".",
		route.Dropped:     "No destination takes the message. It would be dropped.",
		route.TooManyHops: "The message is past max_hops. It would go to the queue " + route.TooManyHopsKey(r.Name) + ".",
		route.Failed:      "No destination would get the message. It would end as a dead letter.",
	}
	if verdict := verdicts[trial.Verdict]; verdict != "" {
		return a.printTable([][]string{{verdict}})
	}
	var rows [][]string
	for _, to := range trial.Destinations {
		if !to.Takes {
			rows = append(rows, []string{to.Name, "does not take it"})
			continue
		}
		when := "at once"
		body := "unchanged"
		if !to.Due.IsZero() {
			when = fmt.Sprintf("in %s, at %s", to.Due.Sub(now).Round(time.Millisecond), to.Due.Format(time.RFC3339))
		}
		if to.Rewritten {
			body = cmp.Or(string(to.Message.Body), to.Message.Text)
		}
		rows = append(rows, []string{to.Name, "takes it, " + when}, []string{"  id", cmp.Or(to.Message.ID, "-")},
			[]string{"  headers", string(to.Message.Headers)}, []string{"  body", body})
	}
	return a.printTable(rows)
}
