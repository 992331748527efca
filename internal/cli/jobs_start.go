package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/pkg/event"
)

// startCommand adds the shared flags and RunE to a command that starts a job. The command's arguments
// are a fixed number of names, then filters. args receives the names and returns the request's args.
func (a *app) startCommand(command *cobra.Command, op event.Op, common *event.JobArgs, names int, args func(names []string) (any, error)) *cobra.Command {
	flags := command.Flags()
	flags.IntVar(&common.Rate, "rate", 0, "work on at most this many records a second")
	flags.BoolVar(&common.DryRun, "dry-run", false, "count what would be done, and change no record")
	noWait := flags.Bool("no-wait", false, "print the ticket, and leave the job to run")
	id := flags.String("id", "", "an idempotency `KEY`: repeating the command with it starts no second job")
	command.ValidArgsFunction = a.completeTemplate
	command.RunE = func(command *cobra.Command, arguments []string) error {
		ctx := command.Context()
		if len(arguments) < names {
			return fmt.Errorf("usage: %s", command.UseLine())
		}
		request := event.Request{ID: *id, Op: op, Template: arguments[0]}
		if err := target(&request, nil, arguments[names:]); err != nil {
			return err
		}
		if request.Key != nil {
			return fmt.Errorf("%s is no filter; one looks like status=eq.paid", request.Key)
		}
		given, err := args(arguments[:names])
		if err != nil {
			return err
		}
		s, err := a.connect(ctx)
		if err != nil {
			return err
		}
		defer s.Close()
		a.retype(ctx, s, &request)
		job, err := s.doJob(ctx, request, given)
		switch {
		case err != nil:
			return err
		case *noWait:
			return a.printJob(job)
		}
		return a.awaitJob(ctx, s, job)
	}
	return command
}

func (a *app) warehouseCommand() *cobra.Command {
	var run event.WarehouseArgs
	move := a.startCommand(&cobra.Command{
		Use:   "run TEMPLATE [FILTER...]",
		Short: "Move old records to cool storage, or to cold files",
		Long:  "Move records out of live storage. What the flags leave out comes from the template's [warehouse].\nFilters are those of \"beds fetch\", and narrow the job further.",
		Example: `  beds warehouse run Orders --older-than 90d --dry-run
  beds warehouse run Orders status=eq.shipped --before 2030-01-01 --to cold
  beds fetch Orders tier=cool`,
	}, event.OpWarehouseRun, &run.JobArgs, 1, func([]string) (any, error) { return run, nil })
	flags := move.Flags()
	flags.StringVar(&run.OlderThan, "older-than", "", "move the records past this `AGE`, like 90d")
	flags.StringVar(&run.Before, "before", "", "move those from before this `TIME`: a date, or RFC 3339")
	flags.StringVar(&run.AgeField, "age-field", "", "the `FIELD` that tells a record's age (default: created)")
	flags.StringVar((*string)(&run.To), "to", "", "the `TIER` to move to: cool (the default) or cold")
	flags.StringVar((*string)(&run.From), "from", "", "with --to cold, take only from this `TIER`: live or cool")
	const lossy = "let the cool table follow a change of the template that may lose data"
	flags.BoolVar(&run.AllowDataLoss, "allow-data-loss", false, lossy)

	var back event.RestoreArgs
	restore := a.startCommand(&cobra.Command{
		Use:     "restore TEMPLATE [FILTER...]",
		Short:   "Move warehoused records back to live storage",
		Example: "  beds warehouse restore Orders customer=eq.Ada\n  beds warehouse restore Orders --from cold",
	}, event.OpWarehouseRestore, &back.JobArgs, 1, func([]string) (any, error) { return back, nil })
	restore.Flags().StringVar((*string)(&back.From), "from", "", "take only from this `TIER`: cool or cold")
	restore.Flags().BoolVar(&back.AllowDataLoss, "allow-data-loss", false, lossy)
	return group("warehouse", "Move records between live, cool and cold storage", move, restore)
}

func (a *app) migrateCommand() *cobra.Command {
	var args event.MigrateArgs
	var pairs, skipped []string
	command := a.startCommand(&cobra.Command{
		Use:   "migrate SOURCE TARGET [FILTER...]",
		Short: "Copy one template's records into another, and compare the two",
		Long:  "Copy records between templates, on one store or across both. Fields go by their names unless mapped.\nThe source is not changed, and a second run copies only what differs.",
		Example: `  beds migrate Orders OrderDocuments
  beds migrate Track Songs GenreId=eq.1 --map Name=title --skip Bytes`,
	}, event.OpMigrateRun, &args.JobArgs, 2, func(names []string) (any, error) {
		args.To = names[1]
		args.Map = map[string]string{}
		for _, field := range skipped {
			pairs = append(pairs, field+"=")
		}
		for _, pair := range pairs {
			from, to, paired := strings.Cut(pair, "=")
			if _, twice := args.Map[from]; twice || !paired {
				return nil, fmt.Errorf("--map takes SOURCE=TARGET, once for a field, not %q", fitCell(pair))
			}
			args.Map[from] = to
		}
		return args, nil
	})
	start := command.RunE
	command.RunE = func(command *cobra.Command, names []string) error {
		err := start(command, names)
		if cause, ok := errors.AsType[*event.Error](err); ok && cause.Field == "args.map" {
			return fmt.Errorf("%w; use --map SOURCE=TARGET or --skip FIELD", err)
		}
		return err
	}
	command.Flags().StringSliceVar(&pairs, "map", nil, "send a field to one of another name: `SOURCE=TARGET`")
	command.Flags().StringSliceVar(&skipped, "skip", nil, "leave a source `FIELD` out")
	return command
}

func (a *app) consolidateCommand() *cobra.Command {
	var args event.JobArgs
	return a.startCommand(&cobra.Command{
		Use:     "consolidate ROLLUP",
		Short:   "Compute a rollup now",
		Example: "  beds consolidate SalesByMonth\n  beds fetch SalesByMonth",
	}, event.OpConsolidateRun, &args, 1, func([]string) (any, error) { return args, nil })
}
