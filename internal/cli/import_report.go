package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/pkg/event"
)

// exitRejected is the exit status of an import that finished its file but rejected some rows.
const exitRejected = 3

// statusError is a failure with an exit status of its own.
type statusError struct {
	error
	status int
}

func exitStatus(err error) int {
	if failure, ok := errors.AsType[statusError](err); ok {
		return failure.status
	}
	return 1
}

type importSummary struct {
	Template     string `json:"template"`
	DryRun       bool   `json:"dry_run,omitempty"`
	Rows         int    `json:"rows"`
	Created      int    `json:"created"`
	Replaced     int    `json:"replaced"`
	Skipped      int    `json:"skipped"`
	Rejected     int    `json:"rejected"`
	RejectedFile string `json:"rejected_file,omitempty"`
	SkippedFile  string `json:"skipped_file,omitempty"`
	Batch        string `json:"batch,omitempty"`
}

// report writes the rejected and skipped rows to files, and prints the summary.
func (r *importRun) report(ctx context.Context) error {
	summary := importSummary{
		Template: r.Template.Name, DryRun: r.DryRun, Rows: r.File.Count, Batch: r.Batch,
		Created: r.Created, Replaced: r.Replaced, Skipped: r.Skipped, Rejected: r.Rejected,
	}
	var rejectedErr, skippedErr error
	if r.Rejected > 0 || r.rejects != "" {
		summary.RejectedFile, rejectedErr = r.writeRows(ctx, r.rejects, "rejected", r.WriteRejected)
	}
	// If only some keyless rows were skipped, write them to a file of their own. Importing the whole
	// input with --again would duplicate the others.
	if r.SkippedKeyless > 0 && r.SkippedKeyless < r.File.Count-r.Rejected {
		summary.SkippedFile, skippedErr = r.writeRows(ctx, "", "skipped", r.WriteSkipped)
	}
	r.noteSkipped(summary.SkippedFile)
	if r.Upsert && r.Keyless > 0 {
		r.note("--upsert finds records by %s, and there is none in %s.", strings.Join(r.Template.PrimaryKey, ", "), plural(r.Keyless, "row"))
	}
	for _, rejection := range r.FirstRejections {
		r.note("line %d: %s", rejection.Line, rejection.Reason)
	}
	if err := errors.Join(r.printSummary(summary), rejectedErr, skippedErr); err != nil || r.Rejected == 0 {
		return err
	}
	return statusError{fmt.Errorf("rejected %s; correct and import %s, which gives each line, field and reason", plural(r.Rejected, "row"), summary.RejectedFile), exitRejected}
}

func (r *importRun) printSummary(s importSummary) error {
	if r.wantsJSON() {
		return r.printJSON(s)
	}
	line := fmt.Sprintf("%s: %s; %d created, %d replaced, %d skipped, %d rejected", s.Template, plural(s.Rows, "row"), s.Created, s.Replaced, s.Skipped, s.Rejected)
	if s.DryRun {
		line += " (a dry run: nothing was stored)"
	}
	_, err := fmt.Fprintln(r.stdout, line)
	return err
}

func (r *importRun) noteSkipped(file string) {
	if keyed := r.Skipped - r.SkippedKeyless; keyed > 0 {
		r.note("Skipped %s whose key and values are stored already.", plural(keyed, "row"))
	}
	if r.SkippedKeyless == 0 {
		return
	}
	advice := "give --again"
	if file != "" {
		advice = "import " + file + " with --again"
	}
	r.note("Skipped %s without a key: an earlier import stored the same values. If they are new records all the same, %s.", plural(r.SkippedKeyless, "row"), advice)
}

// stopped explains an import that did not reach the end of its file.
func (r *importRun) stopped(ctx context.Context, err error) error {
	cause := explain(err)
	switch {
	case ctx.Err() != nil:
		cause = "interrupted"
	case errors.Is(err, event.CodeTimeout):
		cause = "no answer in time; `beds ping " + r.Template.Store + ".obj` shows whether mBroker answers, and --timeout waits longer"
	}
	if r.DryRun {
		return fmt.Errorf("%s; the dry run stored nothing", cause)
	}
	again := "Run the same command again"
	if r.again {
		again = "Run it again with --batch " + r.Batch + " in place of --again"
	}
	return fmt.Errorf("%s\nAt least %d of %s are stored. %s: it skips those, and doubles nothing", cause, r.Created+r.Replaced+r.Skipped, plural(r.File.Count, "row"), again)
}

// checkRejectsPath checks that --rejects can be written, so that a bad path fails before any row is stored.
func (r *importRun) checkRejectsPath() error {
	if r.rejects == "" {
		return nil
	}
	input, _ := os.Stat(r.path)
	if output, err := os.Stat(r.rejects); err == nil && os.SameFile(input, output) {
		return errors.New("--rejects names the file that is being imported")
	}
	out, err := createOutput(r.rejects)
	if err != nil {
		return fmt.Errorf("--rejects: %w", err)
	}
	out.discard()
	return nil
}

// writeRows writes rows to path, and returns the name it used. Without a path it picks an unused name,
// because a file from an earlier run may hold the user's corrections. It tries the input's folder,
// then the current one, then the temporary one.
func (r *importRun) writeRows(ctx context.Context, path, kind string, write func(context.Context, io.Writer) error) (string, error) {
	choices := []string{path}
	if path == "" {
		stem, _, _ := datafile.SplitName(r.path)
		if info, err := os.Stat(r.path); err != nil || !info.Mode().IsRegular() || strings.HasPrefix(r.path, "/dev/") {
			stem = r.Template.Name
		}
		stem += "." + kind
		extension := "." + string(r.File.CopyFormat())
		choices = []string{freeName(stem, extension), freeName(filepath.Base(stem), extension), freeName(filepath.Join(os.TempDir(), filepath.Base(stem)), extension)}
	}
	var err error
	for _, path := range choices {
		var out *output
		if out, err = createOutput(path); err != nil {
			continue
		}
		defer out.discard()
		if err = write(ctx, out); err == nil {
			return path, out.commit()
		}
		break
	}
	return "", fmt.Errorf("the %s rows could not be written to a file: %w", kind, err)
}

// freeName returns the first of stem.ext, stem-2.ext, stem-3.ext and so on that does not exist.
func freeName(stem, extension string) string {
	path := stem + extension
	for number := 2; ; number++ {
		if _, err := os.Lstat(path); err != nil {
			return path
		}
		path = stem + "-" + strconv.Itoa(number) + extension
	}
}
