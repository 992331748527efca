package adopt

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/internal/template"
)

// Result is what became of a draft.
type Result string

// The results.
const (
	Written   Result = "written"
	Unchanged Result = "unchanged"
	Kept      Result = "kept" // its file differs, and was left as it is
	Skipped   Result = "skipped"
)

// Outcome reports on one table, view or collection, or on the procedures.
type Outcome struct {
	Source   string   `json:"source"`
	Result   Result   `json:"result"`
	Template string   `json:"template,omitempty"`
	File     string   `json:"file,omitempty"`
	Notes    []string `json:"notes,omitempty"`
}

// Folder is where templates are written.
type Folder struct {
	Dir  string
	WBID string
	// Served holds the templates that are in use on the database, by file name. It may be nil.
	Served map[string]string
	// Force replaces a file that differs.
	Force bool
}

// Write writes a file for each draft. If the folder already has a template for a draft's table, the
// draft takes that template's name and file.
func (f Folder) Write(drafts []*Draft) ([]Outcome, error) {
	if err := os.MkdirAll(f.Dir, 0o755); err != nil {
		return nil, err
	}
	existing, err := template.ReadFiles(os.DirFS(f.Dir), f.Dir)
	if err != nil {
		return nil, err
	}
	heads := readHeads(existing, f.WBID)
	taken := map[string]bool{}
	files := map[*Draft]string{}
	for _, h := range heads {
		stem := strings.TrimSuffix(h.file, filepath.Ext(h.file))
		taken[strings.ToLower(h.name)] = true
		taken[strings.ToLower(stem)] = true
	}
	everyHead := append(readHeads(f.Served, f.WBID), heads...)
	var wanted []*Draft
	for _, d := range drafts {
		if slices.ContainsFunc(everyHead, func(h head) bool { return h.managed && h.covers(d) }) {
			d.skipped = "BEDS manages it"
		}
		if at := slices.IndexFunc(heads, func(h head) bool { return h.covers(d) }); at >= 0 {
			d.name = heads[at].name
			files[d] = heads[at].file
		}
		if d.skipped == "" {
			wanted = append(wanted, d)
		}
	}
	nameDrafts(wanted, taken)
	var outcomes []Outcome
	for _, d := range drafts {
		outcome, err := f.write(d, cmp.Or(files[d], d.name+".toml"), existing)
		if err != nil {
			return outcomes, err
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes, nil
}

func (f Folder) write(d *Draft, file string, existing map[string]string) (Outcome, error) {
	text := d.render()
	if d.skipped == "" {
		if _, err := template.Parse(map[string]string{file: text}, f.WBID); err != nil {
			d.skipped = "no template can describe it: " + err.Error()
		}
	}
	if d.skipped != "" {
		return Outcome{Source: d.source(), Result: Skipped, Notes: []string{d.skipped}}, nil
	}
	o := Outcome{Source: d.source(), Result: Written, Template: d.name, File: filepath.Join(f.Dir, file), Notes: d.notes}
	if strings.ReplaceAll(existing[file], "\r\n", "\n") == text {
		o.Result = Unchanged
		return o, nil
	}
	if _, err := os.Lstat(o.File); !f.Force && !errors.Is(err, fs.ErrNotExist) {
		o.Result = Kept
		return o, err
	}
	// Start the temporary name with a dot, so that a node that reloads meanwhile ignores the file.
	partial := filepath.Join(f.Dir, "."+file+".new")
	if err := os.WriteFile(partial, []byte(text), 0o644); err != nil {
		return o, err
	}
	return o, os.Rename(partial, o.File)
}

// head holds the keys of a template file that say which table it describes. They are read without
// checking the rest of the file, which may be half edited.
type head struct {
	file, name, store, table string
	managed                  bool
}

func (h head) covers(d *Draft) bool { return h.store == string(d.store) && h.table == d.table }

func readHeads(files map[string]string, wbid string) (heads []head) {
	for _, file := range slices.Sorted(maps.Keys(files)) {
		root, err := tomlfile.Parse(file, []byte(files[file]))
		if err != nil {
			continue
		}
		text := func(key string) string { return cmp.Or(root.Child(key), &tomlfile.Node{}).Text }
		h := head{file: file, name: text("name"), store: text("store"), table: text("table"), managed: text("managed") != "false"}
		if h.managed {
			h.table = cmp.Or(h.table, wbid+h.name)
		} else if root.Child("fields") != nil {
			h.table = cmp.Or(h.table, h.name)
		}
		heads = append(heads, h)
	}
	return heads
}

// choose returns the names listed in only, or all of them if only is empty. It fails on an unknown name.
func choose(names, only []string, what string) ([]string, error) {
	for _, name := range only {
		if !slices.Contains(names, name) {
			return nil, fmt.Errorf("the database has no %s %q%s", what, name, suggest.Hint(name, names))
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return len(only) > 0 && !slices.Contains(only, name) }), nil
}
