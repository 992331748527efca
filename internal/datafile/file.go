package datafile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/beds-go/beds/pkg/event"
)

// File is a file of one template's records that has been read once and found unambiguous.
type File struct {
	// Notes tell a person what was inferred or left out, and why.
	Notes []string
	// Count is the number of rows, including faulty ones.
	Count int

	source  source
	schema  *schema
	options Options
	format  Format
	table   *table // nil for JSON
	// arrayOffset is where a wrapped array starts in the decoded text, or 0.
	arrayOffset int64
	columns     []column // by field index
}

// Open reads the whole content once. name only hints at the format, and may be empty. The content
// must stay open and unchanged while the File is used.
func Open(ctx context.Context, content *io.SectionReader, name string, d event.Description, o Options) (*File, error) {
	f := &File{source: source{content: content}, schema: newSchema(d), options: o}
	if unknown := f.schema.rename(o); unknown != "" {
		return nil, errors.New("--map: " + f.schema.noField(unknown))
	}
	note, err := f.source.findEncoding(ctx, o.Encoding)
	if err != nil {
		return nil, err
	}
	if note != "" {
		f.Notes = append(f.Notes, note)
	}
	_, named, _ := SplitName(name)
	if err := f.findLayout(ctx, cmp.Or(o.Format, named)); err != nil {
		return nil, err
	}
	if err := f.survey(ctx); err != nil {
		return nil, err
	}
	return f, nil
}

func (f *File) notef(format string, args ...any) {
	f.Notes = append(f.Notes, fmt.Sprintf(format, args...))
}

// rawRows yields the file's unconverted rows. An error is the last thing that it yields.
func (f *File) rawRows(ctx context.Context) iter.Seq2[rawRow, error] {
	return func(yield func(rawRow, error) bool) {
		r, err := f.openRows(ctx)
		for err == nil {
			var row rawRow
			if row, err = r.next(); err != nil {
				break
			}
			// Skip the closing fence of a table that was copied from Markdown.
			fence := len(row.cells) == 1 && row.cells[0] == (cell{text: "```"})
			if !fence && !yield(row, nil) {
				return
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(rawRow{}, err)
		}
	}
}

// Rows yields the rows in order, reusing one Row. It stops after an error.
func (f *File) Rows(ctx context.Context) iter.Seq2[*Row, error] {
	return func(yield func(*Row, error) bool) {
		var row Row
		values := make([]value, len(f.schema.fields))
		for raw, err := range f.rawRows(ctx) {
			if err != nil {
				yield(nil, err)
				return
			}
			row.Number++
			row.Line = raw.line
			if row.Fault = f.split(raw, values); row.Fault == nil {
				row.Fault = f.convert(values, &row)
			}
			if !yield(&row, nil) {
				return
			}
		}
		if row.Number != f.Count {
			yield(nil, errors.New("the file changed while it was being read"))
		}
	}
}

// Missing lists the fields that no row gives. It omits keys, objects, and hidden or read-only fields.
func (f *File) Missing() (paths []string) {
	for at, target := range f.schema.fields {
		if !f.columns[at].given && !target.ReadOnly && !target.Hidden && !target.isKey && target.Type != "object" {
			paths = append(paths, target.path)
		}
	}
	return paths
}

func (f *File) elements(list string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for element := range strings.SplitSeq(list, f.options.ListSeparator) {
			if element = strings.TrimSpace(element); element != "" && !yield(element) {
				return
			}
		}
	}
}

// survey reads every row, to count them and to decide how their values are to be read.
func (f *File) survey(ctx context.Context) error {
	f.columns = make([]column, len(f.schema.fields))
	values := make([]value, len(f.schema.fields))
	layout := newTableSurvey(f.table)
	for row, err := range f.rawRows(ctx) {
		if err != nil {
			return err
		}
		f.Count++
		layout.observe(row, f.options.KeepSpaces)
		if f.split(row, values) != nil {
			continue
		}
		for at, v := range values {
			c := &f.columns[at]
			target := f.schema.fields[at]
			c.given = c.given || v.kind != absent
			if v.kind != spelled {
				continue
			}
			if target.Type == "list" && f.options.ListSeparator != "" {
				for element := range f.elements(v.text) {
					c.observe(target.elementSyntax, element, row.line)
				}
			} else {
				c.observe(target.syntax, v.text, row.line)
			}
		}
	}
	if f.Count == 0 {
		f.notef("The file has no rows.")
	}
	return errors.Join(slices.Concat(layout.conclude(f), f.settle())...)
}
