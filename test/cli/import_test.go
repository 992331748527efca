package cli_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

type importSummary struct {
	Rows, Created, Replaced, Skipped, Rejected int
	RejectedFile                               string `json:"rejected_file"`
	SkippedFile                                string `json:"skipped_file"`
}

// imports returns the summary and the notes of an import that must exit with status.
func (u user) imports(t *testing.T, status int, arguments ...string) (importSummary, string) {
	t.Helper()
	stdout, stderr, err := u.run(append([]string{"import"}, arguments...)...)
	if exit, _ := errors.AsType[*exec.ExitError](err); err == nil && status != 0 || err != nil && (exit == nil || exit.ExitCode() != status) {
		t.Fatalf("beds import %q: %v, not status %d\n%s", arguments, err, status, stderr)
	}
	return decode[importSummary](t, stdout), stderr
}

func fileText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

func TestImport_WritesRejectedRowsToAFileThatCanBeFixed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	file := writeFile(t, dir, "orders.csv", "Customer;Total\r\nmend;1,5\r\nmend;\x1b[31m\r\n")
	summary, notes := shared.imports(t, 3, "Orders", file, "--dry-run")
	same(t, summary, importSummary{Rows: 2, Created: 1, Rejected: 1, RejectedFile: filepath.Join(dir, "orders.rejected.csv")})
	holds(t, notes, `line 3: total: "\x1b[31m" is not a number`)
	same(t, shared.reply(t, "fetch", "Orders", "customer=eq.mend").Count, 0)

	summary, _ = shared.imports(t, 3, "Orders", file)
	same(t, summary.RejectedFile, filepath.Join(dir, "orders.rejected-2.csv"))
	rejected := fileText(t, summary.RejectedFile)
	holds(t, rejected, "_line;_field;_reason;Customer;Total\n3;total;")
	summary, _ = shared.typing(strings.ReplaceAll(rejected, "\x1b[31m", "2")).imports(t, 0, "Orders")
	same(t, summary, importSummary{Rows: 1, Created: 1})
	same(t, shared.reply(t, "fetch", "Orders", "customer=eq.mend", "order=total").column("total"), "1.50 2.00")
	shared.fails(t, "being imported", "import", "Orders", file, "--rejects", file)
}

func TestImport_SaysWhatItSkipped(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	january := writeFile(t, dir, "january.csv", "customer,quantity\nskip,1\n")
	shared.imports(t, 0, "Orders", january)
	summary, notes := shared.imports(t, 0, "Orders", january)
	same(t, summary, importSummary{Rows: 1, Skipped: 1})
	holds(t, notes, "an earlier import stored the same values", "--again")

	summary, notes = shared.imports(t, 0, "Orders", writeFile(t, dir, "february.csv", "customer,quantity\nskip,2\nskip,1\n"))
	holds(t, notes, "february.skipped.csv with --again")
	_, notes = shared.imports(t, 0, "Orders", summary.SkippedFile, "--again")
	holds(t, notes, "--batch ")
	same(t, shared.reply(t, "fetch", "Orders", "customer=eq.skip", "order=quantity").column("quantity"), "1 1 2")
}

func TestImport_StoresNothingFromAnAmbiguousFile(t *testing.T) {
	t.Parallel()
	u := shared.typing("customer,quantity\nunsure,1\nunsure,\"1,234\"\n")
	u.fails(t, `quantity: "1,234" on line 3 could have a decimal or a thousands mark; give --decimal-mark`, "import", "Orders", "-")
	same(t, shared.reply(t, "fetch", "Orders", "customer=eq.unsure").Count, 0)
	u.imports(t, 0, "Orders", "--decimal-mark", "point")
	same(t, shared.reply(t, "fetch", "Orders", "customer=eq.unsure", "order=quantity").column("quantity"), "1 1234")
	u.fails(t, `did you mean "Orders"`, "import", "Ordrs")
	u.fails(t, "--timezone takes", "import", "Orders", "--timezone", "Mars")
}

func TestExport_FiltersAndReplacesAFileOnlyWhenComplete(t *testing.T) {
	t.Parallel()
	shared.typing("id,title,body\nex1,=cmd,exported\nex2,b,exported\nex3,c\x1b,exported\n").imports(t, 0, "Notes")
	shared.ok(t, "delete", "Notes", "ex2")
	same(t, shared.ok(t, "export", "Notes", "body=eq.exported", "select=id,title", "limit=1"), "id,title\nex1,'=cmd\n")
	same(t, strings.Count(shared.ok(t, "export", "Notes", "body=eq.exported", "--format", "jsonl", "--live"), "\n"), 2)
	holds(t, shared.onTerminal(t, "export", "Notes", "--key", "ex3"), `c\x1b`)

	dir := t.TempDir()
	file := writeFile(t, dir, "notes.json.gz", "old")
	shared.fails(t, "no field", "export", "Notes", file, "nope=eq.1")
	same(t, fileText(t, file), "old")
	_, notes, err := shared.run("export", "Notes", file, "body=eq.exported")
	must(t, err)
	holds(t, notes, "1 soft-deleted record")
	entries, err := os.ReadDir(dir)
	must(t, err)
	same(t, len(entries), 1)

	summary, notes := shared.imports(t, 0, "Notes", file)
	same(t, summary, importSummary{Rows: 3, Skipped: 3})
	same(t, strings.Contains(notes, "Importing"), false)
	holds(t, shared.onTerminal(t, "import", "Notes", file), "Importing", "Notes: 3 rows; 0 created, 0 replaced, 3 skipped, 0 rejected")
}
