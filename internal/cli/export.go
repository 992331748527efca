package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/cli/importer"
	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/internal/protocol/urlquery"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

// exportRun holds the state of one run of `beds export`.
type exportRun struct {
	*app
	request event.Request
	path    string // "" is standard output
	options datafile.WriteOptions
	live    bool

	count, deleted int
}

func (a *app) exportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "export TEMPLATE [FILE] [FILTER...]",
		Short: "Write records to CSV, TSV, JSON or JSON Lines",
		Long: `Write records to a file, or to standard output. FILE ends in .csv, .tsv, .json or .jsonl, and
may have .gz after that; give any other name with --out. The file appears only when it is whole.
Filters are those of "beds fetch"; limit= bounds the whole export. Importing the file gives the
same records, soft-deleted ones too, but without their hidden fields.`,
		Example: `  beds export Orders orders.csv
  beds export Orders paid.jsonl.gz status=eq.paid total=gte.10
  beds export Orders select=customer,total order=total.desc --format tsv`,
		Args:              needsTemplate,
		ValidArgsFunction: a.completeTemplate,
	}
	run := &exportRun{app: a}
	flags := command.Flags()
	addKeyFlag(command)
	flags.StringVarP(&run.path, "out", "o", "", "the `FILE` to write, whatever its name")
	format := flags.String("format", "", "csv, tsv, json or jsonl (default: by the file's name, or csv)")
	delimiter := flags.String("delimiter", "", "the character between cells, such as ';'")
	flags.BoolVar(&run.options.Gzip, "gzip", false, "compress (the default for a name that ends in .gz)")
	flags.BoolVar(&run.options.BOM, "bom", false, "start CSV or TSV with a byte-order mark, which Excel needs to read UTF-8")
	flags.BoolVar(&run.live, "live", false, "leave soft-deleted records out")

	command.RunE = func(command *cobra.Command, arguments []string) (err error) {
		run.request = event.Request{Op: event.OpBulkExport, Template: arguments[0]}
		if err := run.readArguments(keyFlag(command), arguments[1:]); err != nil {
			return err
		}
		if run.options.Format, err = datafile.ParseFormat(*format); err != nil {
			return err
		}
		if run.options.Delimiter, err = parseDelimiter(*delimiter); err != nil {
			return err
		}
		_, named, gzipped := datafile.SplitName(run.path)
		if a.json && run.path == "" {
			named = datafile.JSON
		}
		run.options.Format = cmp.Or(run.options.Format, named, datafile.CSV)
		run.options.Gzip = run.options.Gzip || gzipped
		return run.execute(command.Context())
	}
	return command
}

// readArguments reads the file's name and the filters. The first argument is the file if it is "-"
// or ends in a format's extension.
func (r *exportRun) readArguments(key *string, arguments []string) error {
	if len(arguments) > 0 && r.path == "" {
		if _, format, _ := datafile.SplitName(arguments[0]); (format != "" || arguments[0] == "-") && !isParam(arguments[0]) {
			r.path = arguments[0]
			arguments = arguments[1:]
		}
	}
	if r.path == "-" {
		r.path = ""
	}
	if at := slices.IndexFunc(arguments, func(argument string) bool { return !isParam(argument) }); at >= 0 {
		return fmt.Errorf("%q is no filter, like total=gte.10; a file comes first and ends in .csv, .tsv, .json or .jsonl, or is given with --out, and a key with --key", fitCell(arguments[at]))
	}
	if err := target(&r.request, key, arguments); err != nil {
		return err
	}
	r.options.Select = r.request.Select
	return nil
}

func isParam(argument string) bool { return slices.Contains([]byte(argument), '=') }

func (r *exportRun) execute(ctx context.Context) error {
	if r.path == "" && r.options.Gzip && isTerminal(r.stdout) {
		return errors.New("--gzip needs a file or a pipe")
	}
	s, err := r.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	d, err := s.describeOne(ctx, r.request.Template)
	if err != nil {
		return err
	}
	urlquery.MixedOf(d).Retype(&r.request)
	// Include soft-deleted records only if "deleted" is exported too. Without it they would look live.
	marked := len(r.request.Select) == 0 || slices.Contains(r.request.Select, "deleted")
	if d.SoftDelete && !r.live && marked {
		r.request.Deleted = cmp.Or(r.request.Deleted, "include")
	}
	var file *output
	to := r.stdout
	if r.path != "" {
		if file, err = createOutput(r.path); err != nil {
			return err
		}
		defer file.discard()
		to = file
	} else if isTerminal(to) {
		to = &screenWriter{to: to}
	}
	w := datafile.NewWriter(to, d, r.options)
	if err = r.copyPages(ctx, s, d, w); err == nil {
		err = w.Close()
	}
	if err == nil && file != nil {
		err = file.commit()
	}
	if ctx.Err() != nil && err != nil {
		return errors.New("interrupted; the export is incomplete, and no file was written")
	} else if err != nil {
		return afterRead(err)
	}
	return r.report(d, w.Notes())
}

// copyPages fetches the matching records a page at a time, and writes them to w.
func (r *exportRun) copyPages(ctx context.Context, s *session, d event.Description, w *datafile.Writer) error {
	request := r.request
	limit := r.request.Limit
	// The total is only needed for the progress bar.
	request.Count = isTerminal(r.stderr) && (r.path != "" || !isTerminal(r.stdout))
	var bar progress
	defer func() { bar.end() }()
	for {
		request.Limit = event.MaxLimit
		if limit > 0 {
			request.Limit = min(limit-r.count, event.MaxLimit)
		}
		page, err := r.fetchPage(ctx, s, d, request)
		if err != nil {
			return err
		}
		if page.Total != nil {
			bar = r.newProgress("Exporting", min(int(*page.Total), cmp.Or(limit, int(*page.Total))))
		}
		for _, record := range page.Records {
			if err := w.Write(record); err != nil {
				return err
			}
			r.count++
			if request.Deleted != "" && isDeleted(record) {
				r.deleted++
			}
		}
		bar.add(len(page.Records))
		if page.Cursor == "" || r.count == limit {
			return nil
		}
		request.Cursor = page.Cursor
		request.Count = false
	}
}

func (r *exportRun) fetchPage(ctx context.Context, s *session, d event.Description, request event.Request) (event.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, r.timeoutOr(bulkTimeout))
	defer cancel()
	if d.ReadKey == event.KeyAdmin {
		// Only admin reads the log events.
		request.Op = event.OpFetch
		return s.Do(ctx, request)
	}
	return s.Do(ctx, request, client.OnKey(importer.ObjectKey(d)))
}

func (r *exportRun) report(d event.Description, notes []string) error {
	for _, note := range notes {
		r.note("%s", note)
	}
	if r.deleted > 0 {
		r.note(`The export has %s, with "deleted" set; --live leaves such records out.`, plural(r.deleted, "soft-deleted record"))
	}
	if r.path == "" {
		return nil
	}
	if r.wantsJSON() {
		return r.printJSON(map[string]any{"template": d.Name, "records": r.count, "file": r.path})
	}
	_, err := fmt.Fprintf(r.stdout, "%s: %s written to %s\n", d.Name, plural(r.count, "record"), printable(r.path))
	return err
}
