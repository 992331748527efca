package cli

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/event"
)

func (a *app) routeSetCommand() *cobra.Command {
	var version int64
	command := &cobra.Command{
		Use:   "set FILE|JSON|-",
		Short: "Store a route, or replace the one of that name",
		Long:  "Store a route, or replace the one of that name. It is TOML, with or without [[routes]] tables, or JSON.\nIt is in force on every segundo that answers when this returns.",
		Example: `  beds route set invoices.toml
  beds route set '{"name":"mail","source":{"keys":["app.mail.#"]},"destinations":[{"queue":"outbox","delay":"10s"}]}'`,
		Args: cobra.ExactArgs(1),
	}
	command.Flags().Int64Var(&version, "if-version", 0, "only if the stored route is at version `N`; 0 is only if there is none")
	command.RunE = func(_ *cobra.Command, arguments []string) error {
		routes, err := a.readRoutes(command.Context(), arguments[0])
		if err != nil {
			return err
		}
		var ifVersion *int64
		if command.Flags().Changed("if-version") {
			ifVersion = &version
		}
		var stored []route.Status
		for _, d := range routes {
			found, err := askRoutes[route.Status](command.Context(), a, event.OpRouteSet, d, ifVersion)
			if err != nil && len(stored) > 0 {
				return fmt.Errorf("%s set, and then %s failed: %w", plural(len(stored), "route"), d.Name, err)
			} else if err != nil {
				return err
			}
			stored = append(stored, found...)
		}
		return a.printRoutes(stored)
	}
	return command
}

// readRoutes reads route definitions from a file, inline JSON, or "-". It fails unless there is at
// least one and all of them compile.
func (a *app) readRoutes(ctx context.Context, from string) (routes []route.Definition, err error) {
	var text []byte
	if looksLikeData(from) {
		text, err = a.readData(ctx, []string{from})
		from = "the route"
	} else {
		text, err = tomlfile.ReadFile(from)
	}
	if err == nil {
		routes, err = parseRoutes(from, text)
	}
	if err != nil {
		return nil, err
	} else if len(routes) == 0 {
		return nil, errors.New(from + " has no route")
	}
	for at, d := range routes {
		if _, fault := route.Compile(d); fault != nil && len(routes) > 1 {
			return nil, fmt.Errorf("%s: routes[%d].%w", from, at, fault)
		} else if fault != nil {
			return nil, fmt.Errorf("%s: %w", from, fault)
		}
	}
	return routes, nil
}

func parseRoutes(name string, text []byte) ([]route.Definition, error) {
	var one route.Definition
	if bytes.HasPrefix(bytes.TrimLeft(text, "\ufeff \t\r\n"), []byte("{")) {
		object, err := rawjson.Check(text)
		if err != nil {
			return nil, fmt.Errorf("%s is not JSON: %w", name, err)
		}
		// Accept the output of `beds route show` too, so that it can be edited and set again.
		if shown := rawjson.Member(object, "route"); shown != nil {
			object = shown
		}
		if cause := operator.ReadArgs(&event.Request{Op: event.OpRouteSet, Args: object}, &one); cause != nil {
			return nil, cause
		}
		return []route.Definition{one}, nil
	}
	root, err := tomlfile.Parse(name, text)
	if err != nil {
		return nil, err
	}
	if root.Child("routes") == nil {
		err = tomlfile.Bind(root, &one)
		return []route.Definition{one}, err
	}
	var many []route.Definition
	err = tomlfile.Bind(root.Child("routes"), &many)
	return many, err
}
