package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) routeCommand() *cobra.Command {
	return group("route", "Wire events to queues and requests",
		&cobra.Command{
			Use: "list", Short: "List the routes, and how each is doing", Args: cobra.NoArgs,
			RunE: func(command *cobra.Command, _ []string) error { return a.listRoutes(command.Context()) },
		},
		&cobra.Command{
			Use: "show NAME", Short: "Show a route, with each destination's counts and times", Args: cobra.ExactArgs(1),
			RunE: func(command *cobra.Command, names []string) error { return a.showRoute(command.Context(), names[0]) },
		},
		a.routeSetCommand(),
		&cobra.Command{
			Use: "delete NAME", Short: "Delete a stored route", Args: cobra.ExactArgs(1),
			Long: "Delete a stored route. Messages that wait in its own queue become dead letters, those in a source queue\n" +
				"stay there, and copies that are delayed or staged are still delivered.",
			RunE: func(command *cobra.Command, names []string) error { return a.deleteRoute(command.Context(), names[0]) },
		},
		a.routeTestCommand(),
		a.routeKeptCommand(),
	)
}

// askRoutes connects, sends one route.* request, and returns its records. Every op but route.list
// must return exactly one.
func askRoutes[T any](ctx context.Context, a *app, op event.Op, args any, ifVersion *int64) ([]T, error) {
	request, err := operatorRequest(op, args)
	if err != nil {
		return nil, err
	}
	s, err := a.connect(ctx)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	request.IfVersion = ifVersion
	reply, err := a.askAdmin(ctx, s, request)
	if err != nil {
		return nil, err
	} else if op != event.OpRouteList && len(reply.Records) != 1 {
		return nil, errors.New("admin's answer holds no route")
	}
	return decodeAll[T](reply)
}

func (a *app) listRoutes(ctx context.Context) error {
	routes, err := askRoutes[route.Status](ctx, a, event.OpRouteList, struct{}{}, nil)
	if err != nil {
		return err
	}
	return a.printRoutes(routes)
}

func (a *app) printRoutes(routes []route.Status) error {
	if a.wantsJSON() {
		return a.printJSON(routes)
	} else if len(routes) == 0 {
		return a.printTable([][]string{{"No routes."}})
	}
	rows := [][]string{{"route", "origin", "state", "source", "destinations", "waiting", "routed", "no route", "dead"}}
	var warnings [][]string
	for _, s := range routes {
		var targets []string
		for _, to := range s.Route.Destinations {
			targets = append(targets, to.Target().String())
		}
		row := []string{s.Name, string(s.Origin), string(s.State), fitCell(routeSource(s.Route.Source)), fitCell(strings.Join(targets, ", "))}
		rows = append(rows, append(row, numerals(int64(s.Waiting), s.Counts.Routed, s.Counts.NoRoute+s.Counts.Dropped, s.Counts.DeadLettered)...))
		warnings = append(warnings, routeWarnings(s)...)
	}
	return cmp.Or(a.printTable(rows), a.printTable(warnings))
}

func routeSource(s route.Source) string {
	if s.Queue != "" {
		return "queue " + s.Queue
	}
	return strings.Join(s.Keys, ", ")
}

func routeWarnings(s route.Status) (rows [][]string) {
	if s.State == route.Unserved {
		rows = append(rows, []string{"warning: " + s.Name + ": no segundo runs it"})
	}
	for _, problem := range s.Problems {
		rows = append(rows, []string{"warning: " + s.Name + ": " + problem})
	}
	return rows
}

func numerals(counts ...int64) (cells []string) {
	for _, count := range counts {
		cells = append(cells, strconv.FormatInt(count, 10))
	}
	return cells
}

func (a *app) showRoute(ctx context.Context, name string) error {
	found, err := askRoutes[route.Status](ctx, a, event.OpRouteShow, route.Named{Name: name}, nil)
	if err != nil {
		return err
	}
	s := found[0]
	c := found[0].Counts
	if a.wantsJSON() {
		return a.printJSON(s)
	}
	origin := string(s.Origin)
	if s.Origin == route.FromStore {
		origin = fmt.Sprintf("stored, version %d, set %s ago by %s", s.Version, roughly(time.Since(s.Updated)), cmp.Or(s.UpdatedBy, "a service"))
	}
	about := [][]string{
		{"route", s.Name}, {"origin", origin}, {"state", string(s.State)}, {"nodes", cmp.Or(strings.Join(s.Nodes, ", "), "-")}, {"source", routeSource(s.Route.Source)},
	}
	if r, fault := route.Compile(s.Route); fault == nil {
		about = append(about, []string{"settings", fmt.Sprintf("workers %d, window %d, max_hops %d, no_route %s", r.Workers, r.Window, r.MaxHops, r.NoRoute)})
		for _, to := range r.Destinations {
			name := to.Name
			to.Name = ""
			text, _ := operator.Encode(to) // A destination holds only strings, so this cannot fail.
			about = append(about, []string{"to " + name, string(text)})
		}
	}
	outcomes := [][]string{
		{"waiting", "routed", "no route", "dropped", "too many hops", "retried", "dead"},
		numerals(int64(s.Waiting), c.Routed, c.NoRoute, c.Dropped, c.TooManyHops, c.Retried, c.DeadLettered), nil,
	}
	destinations := [][]string{{"destination", "passed", "delivered", "skipped", "failed", "evaluation (mean, max)", "push (mean, max)"}}
	for _, d := range c.Destinations {
		row := append([]string{d.Name}, numerals(d.Passed, d.Delivered, d.Skipped, d.Failed)...)
		destinations = append(destinations, append(row, meanAndMax(d.Evaluation), meanAndMax(d.Push)))
	}
	return cmp.Or(a.printTable(append(about, nil)), a.printTable(outcomes), a.printTable(destinations), a.printTable(routeWarnings(s)))
}

func meanAndMax(t route.Timing) string {
	if t.Count == 0 {
		return "-"
	}
	return fmt.Sprintf("%s, %s", t.Mean().Round(time.Microsecond), time.Duration(t.MaxNanos).Round(time.Microsecond))
}

func (a *app) deleteRoute(ctx context.Context, name string) error {
	found, err := askRoutes[route.Status](ctx, a, event.OpRouteDelete, route.Named{Name: name}, nil)
	if err != nil {
		return err
	}
	s := found[0]
	if a.wantsJSON() {
		return a.printJSON(s)
	}
	rows := [][]string{{"Deleted the route " + s.Name + "."}}
	if queue := s.Route.Source.Queue; s.Waiting > 0 && queue != "" {
		rows = append(rows, []string{fmt.Sprintf("It had %s waiting. Those in the queue %s stay there; any in its retry lanes become dead letters.", plural(s.Waiting, "message"), queue)})
	} else if s.Waiting > 0 {
		rows = append(rows, []string{fmt.Sprintf("It had %s waiting; see `beds dlq --key %s`.", plural(s.Waiting, "message"), route.QueueKey(s.Name))})
	}
	return a.printTable(append(rows, routeWarnings(s)...))
}
