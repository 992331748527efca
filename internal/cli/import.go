package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/cli/importer"
	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/pkg/event"
)

// bulkTimeout is the wait for one import chunk or export page. It is long because the request may
// queue behind other bulk work.
const bulkTimeout = 2 * time.Minute

// importRun holds the state of one run of `beds import`.
type importRun struct {
	*app
	importer.Import
	path    string // "" is standard input
	rejects string
	again   bool
}

func (a *app) importCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import TEMPLATE [FILE]",
		Short: "Load records from CSV, TSV, JSON or JSON Lines",
		Long: `Load records from a file, gzipped or not; without FILE, or with "-", from standard input.
The whole file is read first: if anything in it is ambiguous, nothing is stored and the message
names the flag that settles it. Running an import again doubles nothing.

Rows that cannot be stored go to a file, with line, field and reason, and the exit status is 3.`,
		Example: `  beds import Orders orders.csv --dry-run
  beds import Orders orders.csv --date-order dmy --timezone Europe/Berlin
  beds import Orders backup.jsonl.gz --upsert`,
		Args: cobra.MatchAll(needsTemplate, cobra.MaximumNArgs(2)),
		ValidArgsFunction: func(command *cobra.Command, arguments []string, start string) ([]string, cobra.ShellCompDirective) {
			if len(arguments) == 1 {
				return nil, cobra.ShellCompDirectiveDefault
			}
			return a.completeTemplate(command, arguments, start)
		},
	}
	run := &importRun{app: a}
	flags := command.Flags()
	flags.SortFlags = false
	flags.BoolVar(&run.DryRun, "dry-run", false, "check every row, and store nothing")
	flags.BoolVar(&run.Upsert, "upsert", false, "replace the record whole if a row's key is taken")
	flags.StringVar(&run.rejects, "rejects", "", "write rejected rows to `FILE` (default: NAME.rejected.csv or .jsonl, beside the input)")
	flags.StringVar(&run.Batch, "batch", "", "rows without a key are skipped only if an import with this `NAME` stored them")
	flags.BoolVar(&run.again, "again", false, "store rows without a key even if an earlier import stored the same")
	command.MarkFlagsMutuallyExclusive("batch", "again")
	readOptions := addReadFlags(command)

	command.RunE = func(command *cobra.Command, arguments []string) error {
		options, err := readOptions()
		if err != nil {
			return err
		}
		if len(arguments) == 2 && arguments[1] != "-" {
			if run.path = arguments[1]; run.path == "" {
				return errors.New("the file's name is empty")
			}
		} else if len(arguments) == 1 && isTerminal(a.stdin) {
			return errors.New("import takes a template and a file, like `beds import Orders orders.csv`; the file may be piped in")
		}
		return run.execute(command.Context(), arguments[0], options)
	}
	return command
}

func (r *importRun) execute(ctx context.Context, template string, options datafile.Options) error {
	if err := r.checkRejectsPath(); err != nil {
		return err
	}
	s, err := r.connect(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	if r.Template, err = s.describeOne(ctx, template); err != nil {
		return err
	}
	if r.Template.Name == "Logger" || !slices.Contains(r.Template.Operations, event.OpWrite) {
		return fmt.Errorf("%s cannot be imported into; see `beds template list`", r.Template.Name)
	}
	file, size, err := r.openInput(ctx)
	if err != nil {
		return err
	}
	defer file.Close()

	reading := r.newProgress("Reading", -1)
	r.File, err = datafile.Open(ctx, io.NewSectionReader(file, 0, size), r.path, r.Template, options)
	reading.end()
	if ctx.Err() != nil {
		return errors.New("interrupted; nothing was stored")
	} else if err != nil {
		return fmt.Errorf("nothing was stored from %s:\n\t%s", r.inputName(), strings.ReplaceAll(err.Error(), "\n", "\n\t"))
	}
	r.noteBeforehand()

	sending := r.newProgress("Importing", r.File.Count)
	r.Client = s.Client
	r.Timeout = r.timeoutOr(bulkTimeout)
	r.Progress = sending.add
	defer r.Close()
	err = r.Run(ctx)
	sending.end()
	if err != nil {
		return r.stopped(ctx, err)
	}
	return r.report(ctx)
}

// noteBeforehand prints what the user should know before any row is sent. For --again, it also
// chooses the batch's name.
func (r *importRun) noteBeforehand() {
	for _, note := range r.File.Notes {
		r.note("%s", note)
	}
	if missing := r.File.Missing(); r.Upsert && len(missing) > 0 && r.File.Count > 0 {
		r.note("--upsert replaces records whole, so what the file lacks becomes null or its default: %s.", strings.Join(missing, ", "))
	}
	if r.again {
		r.Batch = ids.New()
		if !r.DryRun {
			r.note("To run this import again without storing rows twice, give --batch %s in place of --again.", r.Batch)
		}
	}
}

func (r *importRun) inputName() string {
	if r.path == "" {
		return "standard input"
	}
	return r.path
}

// openInput returns the input as a file, and its size. It copies a pipe to a temporary file,
// because the input is read more than once.
func (r *importRun) openInput(ctx context.Context) (*os.File, int64, error) {
	in := r.stdin
	if r.path != "" {
		file, err := os.Open(r.path)
		if err != nil {
			return nil, 0, err
		}
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return file, info.Size(), nil
		}
		defer file.Close()
		in = file
	}
	spool, err := importer.TempFile()
	if err != nil {
		return nil, 0, err
	}
	var size int64
	copied := make(chan error, 1)
	go func() {
		var err error
		size, err = io.Copy(spool, struct{ io.Reader }{in})
		copied <- err
	}()
	select {
	case <-ctx.Done():
		err = errors.New("interrupted; nothing was stored")
	case err = <-copied:
	}
	if err != nil {
		_ = spool.Close()
		return nil, 0, err
	}
	return spool, size, nil
}

// describeOne finds a template by its name in any letter case.
func (s *session) describeOne(ctx context.Context, name string) (event.Description, error) {
	descriptions, err := s.Describe(ctx)
	if err != nil {
		return event.Description{}, afterRead(err)
	}
	var names []string
	for _, d := range descriptions {
		names = append(names, d.Name)
		if strings.EqualFold(d.Name, name) {
			return d, nil
		}
	}
	return event.Description{}, event.Errorf(event.CodeNotFound, "template", "there is no template %q%s", fitCell(name), suggest.Hint(name, names))
}
