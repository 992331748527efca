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
func (j *importJob) report(ctx context.Context) error {
	summary := importSummary{
		Template: j.Template.Name, DryRun: j.DryRun, Rows: j.File.Count, Batch: j.Batch,
		Created: j.Created, Replaced: j.Replaced, Skipped: j.Skipped, Rejected: j.Rejected,
	}
	var rejectedErr, skippedErr error
	if j.Rejected > 0 || j.rejects != "" {
		summary.RejectedFile, rejectedErr = j.writeRows(ctx, j.rejects, "rejected", j.WriteRejected)
	}
	// If only some keyless rows were skipped, write them to a file of their own. Importing the whole
	// input with --again would duplicate the others.
	if j.SkippedKeyless > 0 && j.SkippedKeyless < j.File.Count-j.Rejected {
		summary.SkippedFile, skippedErr = j.writeRows(ctx, "", "skipped", j.WriteSkipped)
	}
	j.noteSkipped(summary.SkippedFile)
	if j.Upsert && j.Keyless > 0 {
		j.note("--upsert finds records by %s, and there is none in %s.", strings.Join(j.Template.PrimaryKey, ", "), plural(j.Keyless, "row"))
	}
	for _, r := range j.FirstRejections {
		j.note("line %d: %s", r.Line, r.Reason)
	}
	if err := errors.Join(j.printSummary(summary), rejectedErr, skippedErr); err != nil || j.Rejected == 0 {
		return err
	}
	return statusError{fmt.Errorf("rejected %s; mend and import %s, which gives each line, field and reason", plural(j.Rejected, "row"), summary.RejectedFile), exitRejected}
}

func (j *importJob) printSummary(s importSummary) error {
	if j.wantsJSON() {
		return j.printJSON(s)
	}
	line := fmt.Sprintf("%s: %s; %d created, %d replaced, %d skipped, %d rejected", s.Template, plural(s.Rows, "row"), s.Created, s.Replaced, s.Skipped, s.Rejected)
	if s.DryRun {
		line += " (a dry run: nothing was stored)"
	}
	_, err := fmt.Fprintln(j.stdout, line)
	return err
}

func (j *importJob) noteSkipped(file string) {
	if keyed := j.Skipped - j.SkippedKeyless; keyed > 0 {
		j.note("Skipped %s whose key and values are stored already.", plural(keyed, "row"))
	}
	if j.SkippedKeyless == 0 {
		return
	}
	advice := "give --again"
	if file != "" {
		advice = "import " + file + " with --again"
	}
	j.note("Skipped %s without a key: an earlier import stored the same values. If they are new records all the same, %s.", plural(j.SkippedKeyless, "row"), advice)
}

// stopped explains an import that did not reach the end of its file.
func (j *importJob) stopped(ctx context.Context, err error) error {
	cause := explain(err)
	switch {
	case ctx.Err() != nil:
		cause = "interrupted"
	case errors.Is(err, event.CodeTimeout):
		cause = "no answer in time; `beds ping " + j.Template.Store + ".obj` shows whether mBroker answers, and --timeout waits longer"
	}
	if j.DryRun {
		return fmt.Errorf("%s; the dry run stored nothing", cause)
	}
	again := "Run the same command again"
	if j.again {
		again = "Run it again with --batch " + j.Batch + " in place of --again"
	}
	return fmt.Errorf("%s\nAt least %d of %s are stored. %s: it skips those, and doubles nothing", cause, j.Created+j.Replaced+j.Skipped, plural(j.File.Count, "row"), again)
}

// checkRejectsPath checks that --rejects can be written, so that a bad path fails before any row is stored.
func (j *importJob) checkRejectsPath() error {
	if j.rejects == "" {
		return nil
	}
	input, _ := os.Stat(j.path)
	if output, err := os.Stat(j.rejects); err == nil && os.SameFile(input, output) {
		return errors.New("--rejects names the file that is being imported")
	}
	out, err := createOutput(j.rejects)
	if err != nil {
		return fmt.Errorf("--rejects: %w", err)
	}
	out.discard()
	return nil
}

// writeRows writes rows to path, and returns the name it used. Without a path it picks an unused name,
// because a file from an earlier run may hold the user's corrections. It tries the input's folder,
// then the current one, then the temporary one.
func (j *importJob) writeRows(ctx context.Context, path, kind string, write func(context.Context, io.Writer) error) (string, error) {
	choices := []string{path}
	if path == "" {
		stem, _, _ := datafile.SplitName(j.path)
		if info, err := os.Stat(j.path); err != nil || !info.Mode().IsRegular() || strings.HasPrefix(j.path, "/dev/") {
			stem = j.Template.Name
		}
		stem += "." + kind
		extension := "." + string(j.File.CopyFormat())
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
