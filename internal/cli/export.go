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

// exportJob holds the state of one run of `beds export`.
type exportJob struct {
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
	job := &exportJob{app: a}
	flags := command.Flags()
	addKeyFlag(command)
	flags.StringVarP(&job.path, "out", "o", "", "the `FILE` to write, whatever its name")
	format := flags.String("format", "", "csv, tsv, json or jsonl (default: by the file's name, or csv)")
	delimiter := flags.String("delimiter", "", "the character between cells, such as ';'")
	flags.BoolVar(&job.options.Gzip, "gzip", false, "compress (the default for a name that ends in .gz)")
	flags.BoolVar(&job.options.BOM, "bom", false, "start CSV or TSV with a byte-order mark, which Excel needs to read UTF-8")
	flags.BoolVar(&job.live, "live", false, "leave soft-deleted records out")

	command.RunE = func(command *cobra.Command, arguments []string) (err error) {
		job.request = event.Request{Op: event.OpBulkExport, Template: arguments[0]}
		if err := job.readArguments(keyFlag(command), arguments[1:]); err != nil {
			return err
		}
		if job.options.Format, err = datafile.ParseFormat(*format); err != nil {
			return err
		}
		if job.options.Delimiter, err = parseDelimiter(*delimiter); err != nil {
			return err
		}
		_, named, gzipped := datafile.SplitName(job.path)
		if a.json && job.path == "" {
			named = datafile.JSON
		}
		job.options.Format = cmp.Or(job.options.Format, named, datafile.CSV)
		job.options.Gzip = job.options.Gzip || gzipped
		return job.run(command.Context())
	}
	return command
}

// readArguments reads the file's name and the filters. The first argument is the file if it is "-"
// or ends in a format's extension.
func (j *exportJob) readArguments(key *string, arguments []string) error {
	if len(arguments) > 0 && j.path == "" {
		if _, format, _ := datafile.SplitName(arguments[0]); (format != "" || arguments[0] == "-") && !isParam(arguments[0]) {
			j.path = arguments[0]
			arguments = arguments[1:]
		}
	}
	if j.path == "-" {
		j.path = ""
	}
	if at := slices.IndexFunc(arguments, func(argument string) bool { return !isParam(argument) }); at >= 0 {
		return fmt.Errorf("%q is no filter, like total=gte.10; a file comes first and ends in .csv, .tsv, .json or .jsonl, or is given with --out, and a key with --key", fitCell(arguments[at]))
	}
	if err := target(&j.request, key, arguments); err != nil {
		return err
	}
	j.options.Select = j.request.Select
	return nil
}

func isParam(argument string) bool { return slices.Contains([]byte(argument), '=') }

func (j *exportJob) run(ctx context.Context) error {
	if j.path == "" && j.options.Gzip && isTerminal(j.stdout) {
		return errors.New("--gzip needs a file or a pipe")
	}
	s, err := j.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	d, err := s.describeOne(ctx, j.request.Template)
	if err != nil {
		return err
	}
	urlquery.MixedOf(d).Retype(&j.request)
	// Include soft-deleted records only if "deleted" is exported too. Without it they would look live.
	marked := len(j.request.Select) == 0 || slices.Contains(j.request.Select, "deleted")
	if d.SoftDelete && !j.live && marked {
		j.request.Deleted = cmp.Or(j.request.Deleted, "include")
	}
	var file *output
	to := j.stdout
	if j.path != "" {
		if file, err = createOutput(j.path); err != nil {
			return err
		}
		defer file.discard()
		to = file
	} else if isTerminal(to) {
		to = &screenWriter{to: to}
	}
	w := datafile.NewWriter(to, d, j.options)
	if err = j.copyPages(ctx, s, d, w); err == nil {
		err = w.Close()
	}
	if err == nil && file != nil {
		err = file.commit()
	}
	if ctx.Err() != nil && err != nil {
		return errors.New("interrupted; the export is not whole, and no file was written")
	} else if err != nil {
		return afterRead(err)
	}
	return j.report(d, w.Notes())
}

// copyPages fetches the matching records a page at a time, and writes them to w.
func (j *exportJob) copyPages(ctx context.Context, s *session, d event.Description, w *datafile.Writer) error {
	request := j.request
	limit := j.request.Limit
	// The total is only needed for the progress bar.
	request.Count = isTerminal(j.stderr) && (j.path != "" || !isTerminal(j.stdout))
	var bar progress
	defer func() { bar.end() }()
	for {
		request.Limit = event.MaxLimit
		if limit > 0 {
			request.Limit = min(limit-j.count, event.MaxLimit)
		}
		page, err := j.fetchPage(ctx, s, d, request)
		if err != nil {
			return err
		}
		if page.Total != nil {
			bar = j.newProgress("Exporting", min(int(*page.Total), cmp.Or(limit, int(*page.Total))))
		}
		for _, record := range page.Records {
			if err := w.Write(record); err != nil {
				return err
			}
			j.count++
			if request.Deleted != "" && isDeleted(record) {
				j.deleted++
			}
		}
		bar.add(len(page.Records))
		if page.Cursor == "" || j.count == limit {
			return nil
		}
		request.Cursor = page.Cursor
		request.Count = false
	}
}

func (j *exportJob) fetchPage(ctx context.Context, s *session, d event.Description, request event.Request) (event.Reply, error) {
	ctx, cancel := context.WithTimeout(ctx, j.patience(bulkPatience))
	defer cancel()
	if d.ReadKey == event.KeyAdmin {
		// Only admin reads the log events.
		request.Op = event.OpFetch
		return s.Do(ctx, request)
	}
	return s.Do(ctx, request, client.OnKey(importer.ObjectKey(d)))
}

func (j *exportJob) report(d event.Description, notes []string) error {
	for _, note := range notes {
		j.note("%s", note)
	}
	if j.deleted > 0 {
		j.note(`The export has %s, with "deleted" set; --live leaves such records out.`, plural(j.deleted, "soft-deleted record"))
	}
	if j.path == "" {
		return nil
	}
	if j.wantsJSON() {
		return j.printJSON(map[string]any{"template": d.Name, "records": j.count, "file": j.path})
	}
	_, err := fmt.Fprintf(j.stdout, "%s: %s written to %s\n", d.Name, plural(j.count, "record"), printable(j.path))
	return err
}
