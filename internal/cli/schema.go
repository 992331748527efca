package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

// applyTimeout is long enough to build an index on a large table.
const applyTimeout = 6 * time.Hour

type schemaRun struct {
	op   event.Op
	dir  string
	args event.SchemaArgs
}

func (a *app) schemaCommand() *cobra.Command {
	var run schemaRun
	command := func(name string, op event.Op, short string) *cobra.Command {
		c := &cobra.Command{
			Use: name + " [TEMPLATE]", Short: short, Args: cobra.MaximumNArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
			Long: short + ".\nThe templates are the files in --templates or the configuration's folder, and else the node's own.",
			RunE: func(command *cobra.Command, names []string) error {
				run.op = op
				return a.runSchema(command.Context(), run, cmp.Or(names...))
			},
		}
		c.Flags().StringVar(&run.dir, "templates", "", "read the templates from `DIR`")
		return c
	}
	apply := command("apply", event.OpSchemaApply, "Change the tables and collections to match their templates")
	apply.Flags().BoolVar(&run.args.AllowDataLoss, "allow-data-loss", false, "also drop and convert")
	return group("schema", "Keep tables in step with managed templates",
		command("plan", event.OpSchemaPlan, "Show how the tables and collections differ from their templates"), apply)
}

func (a *app) runSchema(ctx context.Context, run schemaRun, name string) error {
	s, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	keys, err := run.prepare(ctx, s, name, a.timeout)
	if err != nil {
		return err
	}
	args, err := json.Marshal(run.args)
	if err != nil {
		return err
	}
	if keys, err = a.servedKeys(ctx, s, keys); err != nil {
		return err
	}
	defer a.noteOtherDatabases(s)
	changes := []event.SchemaChange{}
	for _, key := range keys {
		waiting, cancel := context.WithTimeout(ctx, a.timeoutOr(applyTimeout))
		reply, err := s.Do(waiting, event.Request{Op: run.op, Template: name, Args: args, Actor: operatorActor()}, client.OnKey(key))
		cancel()
		if err != nil {
			return err
		}
		for _, record := range reply.Records {
			var change event.SchemaChange
			if err := json.Unmarshal(record, &change); err != nil {
				return err
			}
			changes = append(changes, change)
		}
	}
	if len(changes) == 0 && !a.wantsJSON() {
		a.note("Every table matches its template.")
		return nil
	}
	return a.printChanges(run.op, changes)
}

// servedKeys returns the routing keys to send to, which for a dedicated tenant are its own. It pings
// each first: without a worker, an apply would wait in the queue and run at some unexpected later time.
func (a *app) servedKeys(ctx context.Context, s *session, keys []string) (served []string, err error) {
	_, dedicated := s.settings.Tenants[a.tenant]
	_, _, ownDatabases := s.settings.ForTenant(a.tenant)
	var absent []error
	for _, key := range keys {
		if dedicated {
			key = event.TenantKey(key, a.tenant)
		}
		waiting, cancel := context.WithTimeout(ctx, a.timeout)
		result := s.ping(waiting, key)
		cancel()
		if result.OK {
			served = append(served, key)
			continue
		}
		failure := fmt.Errorf("mBroker on %s: %w", key, result.Error)
		// A tenant with its own databases may have only one of the two stores. The other has no queue.
		if !ownDatabases || result.Error.Code != event.CodeUnavailable {
			return nil, failure
		}
		absent = append(absent, failure)
	}
	if len(served) == 0 {
		return nil, errors.Join(absent...)
	}
	for _, failure := range absent {
		a.note("Skipped: %v", failure)
	}
	return served, nil
}

// noteOtherDatabases names the tenants with databases of their own, which a run without --tenant does not cover.
func (a *app) noteOtherDatabases(s *session) {
	for _, tenant := range s.settings.DedicatedTenants() {
		if _, _, own := s.settings.ForTenant(tenant); own && a.tenant == "" {
			a.note("The tenant %[1]s has databases of its own; for those, add --tenant %[1]s.", tenant)
		}
	}
}

// prepare reads the template files into run.args. It returns the routing key of the named template's
// store or, if there is no such template, those of all stores that have templates.
func (run *schemaRun) prepare(ctx context.Context, s *session, name string, timeout time.Duration) (keys []string, err error) {
	var descriptions []event.Description
	if dir := cmp.Or(run.dir, s.settings.Templates.Dir); dir != "" {
		var set *template.Set
		if run.args.Files, err = template.ReadFiles(os.DirFS(dir), dir); err == nil {
			set, err = template.Load(os.DirFS(dir), dir, s.settings.ID.WBID)
		}
		if err != nil {
			return nil, err
		}
		for _, t := range set.All() {
			descriptions = append(descriptions, t.Describe())
		}
	} else {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		if descriptions, err = s.Describe(ctx); err != nil {
			return nil, afterRead(err)
		}
	}
	if at := slices.IndexFunc(descriptions, func(d event.Description) bool { return strings.EqualFold(d.Name, name) }); at >= 0 {
		return []string{template.Store(descriptions[at].Store).ObjectKey()}, nil
	}
	for _, d := range descriptions {
		if key := template.Store(d.Store).ObjectKey(); d.Name != template.Logger.Name && !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// printChanges prints a plan, or what an apply did. It fails if an apply could not make every change.
func (a *app) printChanges(op event.Op, changes []event.SchemaChange) error {
	rows := [][]string{{"template", "change", "state"}}
	unmade := 0
	for _, change := range changes {
		state := "safe"
		switch {
		case change.Applied:
			state = "done"
		case change.Obstacle != "":
			state = "not made: " + change.Obstacle
			unmade++
		case change.Lossy:
			state = "needs --allow-data-loss"
		}
		rows = append(rows, []string{change.Template, change.Change, state})
	}
	var err error
	if a.wantsJSON() {
		err = a.printJSON(changes)
	} else if len(changes) > 0 {
		err = a.printTable(rows)
	}
	if op == event.OpSchemaApply && unmade > 0 {
		return errors.Join(err, fmt.Errorf("%s not made", plural(unmade, "change")))
	}
	return err
}
