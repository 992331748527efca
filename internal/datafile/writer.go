package datafile

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// WriteOptions say what a [Writer] writes.
type WriteOptions struct {
	Format    Format
	Delimiter byte // in place of the format's own
	Gzip      bool
	BOM       bool // start a table with a byte-order mark, as Excel needs for UTF-8
	// Select lists the paths that the fetch selected. It is empty if the records are whole.
	Select []string
}

// Writer writes records so that [Open] reads the same ones back.
type Writer struct {
	options WriteOptions
	out     *bufio.Writer
	packer  *gzip.Writer
	schema  *schema
	columns []*field
	count   int
	// reflowed and blank count the records that the format cannot hold exactly.
	reflowed, blank int

	text  []byte
	raws  [][]byte // by field index
	cells []cell
}

// NewWriter returns a writer, which must be closed for the file to be whole.
func NewWriter(to io.Writer, d event.Description, o WriteOptions) *Writer {
	w := &Writer{options: o, schema: newSchema(d)}
	if o.Gzip {
		w.packer = gzip.NewWriter(to)
		to = w.packer
	}
	w.out = bufio.NewWriterSize(to, blockBytes)
	switch o.Format {
	case JSON:
		w.text = []byte("[")
	case TSV:
		w.startTable(d, cmp.Or(o.Delimiter, '\t'))
	case CSV:
		w.startTable(d, cmp.Or(o.Delimiter, ','))
	case JSONLines:
		// It has no heading.
	}
	return w
}

func (w *Writer) startTable(d event.Description, delimiter byte) {
	w.options.Delimiter = delimiter
	w.raws = make([][]byte, len(w.schema.fields))
	w.addColumns(d.Fields, "")
	for _, f := range w.columns {
		w.cells = append(w.cells, cell{text: guard(f.path)})
	}
	if w.options.BOM {
		w.text = []byte(byteOrderMark)
	}
	w.text = appendRow(w.text, w.cells, delimiter)
}

// addColumns adds a column for each selected field and sub-field, and returns how many of fields got
// one and are not objects. An object gets its own column only if it has no such sub-field, whose
// cell could show that the object is not null.
func (w *Writer) addColumns(fields []event.FieldDescription, prefix string) (plain int) {
	for _, d := range fields {
		f := w.schema.exact[prefix+d.Name]
		if f.Hidden || !w.selected(f.path) {
			continue
		}
		if f.Type != "object" {
			w.columns = append(w.columns, f)
			plain++
		} else if w.addColumns(d.Fields, f.path+".") == 0 {
			w.columns = append(w.columns, f)
		}
	}
	return plain
}

func (w *Writer) selected(path string) bool {
	return len(w.options.Select) == 0 || slices.ContainsFunc(w.options.Select, func(chosen string) bool {
		return strings.HasPrefix(path+".", chosen+".") || strings.HasPrefix(chosen, path+".")
	})
}

// Write writes one record, given as BEDS returns it.
func (w *Writer) Write(record []byte) error {
	w.count++
	switch w.options.Format {
	case JSON:
		if w.count > 1 {
			w.text = append(w.text, ',')
		}
		w.text = append(append(w.text, '\n'), record...)
	case JSONLines:
		if bytes.ContainsAny(record, "\r\n") {
			w.reflowed++
		}
		w.text = append(appendOneLine(w.text, record), '\n')
	case CSV, TSV:
		clear(w.raws)
		if err := w.spread(record, ""); err != nil {
			return err
		}
		for at, f := range w.columns {
			w.cells[at] = w.cellOf(f)
		}
		if !slices.ContainsFunc(w.cells, func(c cell) bool { return !c.blank() }) {
			w.blank++
		}
		w.text = appendRow(w.text, w.cells, w.options.Delimiter)
	default:
		return fmt.Errorf("records cannot be written in the format %q", w.options.Format)
	}
	_, err := w.out.Write(w.text)
	w.text = w.text[:0]
	return err
}

// spread stores each value of an object that is not null in w.raws, including those of sub-fields.
func (w *Writer) spread(object []byte, prefix string) error {
	for name, raw := range rawjson.Members(object) {
		f := w.schema.exact[prefix+string(name)]
		if f == nil || f == ignored {
			return fmt.Errorf("a record has the field %q, which the template did not have when the export began", prefix+string(name))
		}
		if rawjson.KindOf(raw) == rawjson.Null {
			continue
		}
		w.raws[f.index] = raw
		if f.Type == "object" {
			if err := w.spread(raw, f.path+"."); err != nil {
				return err
			}
		}
	}
	return nil
}

func (w *Writer) cellOf(f *field) cell {
	raw := w.raws[f.index]
	text, isString := rawjson.Text(raw)
	switch {
	case raw == nil && w.mustMarkNull(f):
		return cell{text: nullMark}
	case raw == nil:
		return cell{}
	case f.Type == "object":
		return cell{text: "{}"}
	case f.Type == "json" || !isString:
		text = string(raw)
	}
	if f.textual() {
		// Quote text that an import would otherwise take for a blank, padding, a header or a row of totals.
		special := text == "" || len(strings.TrimSpace(text)) < len(text) || text == f.path || text == "```" || len(text) < 16 && totalsLabel.MatchString(text)
		return cell{guard(text), special}
	}
	if f.numeric() && w.options.Delimiter != ',' && strings.Contains(text, ".") {
		// In a file that is not comma-separated, 1.234 could mean 1234. 1.2340 cannot.
		n, _ := splitNumber(text)
		if point, comma := n.readings(); point && comma {
			text += "0"
		}
	}
	return cell{text: text}
}

// mustMarkNull reports whether a null field needs nullMark: a blank cell would be imported as the
// field's default, or would make the object around it null.
func (w *Writer) mustMarkNull(f *field) bool {
	if f.parent != nil && w.raws[f.parent.index] == nil {
		return false
	}
	return f.Default != nil || f.ServerDefault || f.parent != nil && !slices.ContainsFunc(w.columns, func(other *field) bool {
		return other.parent == f.parent && w.raws[other.index] != nil
	})
}

// Close ends the file, but does not close what it was written to.
func (w *Writer) Close() error {
	if w.options.Format == JSON {
		w.text = append(w.text, "\n]\n"...)
	}
	_, _ = w.out.Write(w.text) // Flush returns the error.
	if err := w.out.Flush(); err != nil || w.packer == nil {
		return err
	}
	return w.packer.Close()
}

// Notes tell a person what the file does not hold exactly.
func (w *Writer) Notes() (notes []string) {
	var hidden []string
	for _, f := range w.schema.fields {
		if f.Hidden && (f.parent == nil || !f.parent.Hidden) {
			hidden = append(hidden, f.path)
		}
	}
	if len(hidden) > 0 {
		notes = append(notes, "Hidden fields cannot be exported, so the file lacks: "+strings.Join(hidden, ", ")+".")
	}
	if w.reflowed > 0 {
		notes = append(notes, fmt.Sprintf("In %d of the records, line breaks between the tokens of a json value became spaces. The other formats keep them.", w.reflowed))
	}
	if w.blank > 0 {
		notes = append(notes, fmt.Sprintf("%d of the rows are blank, and an import would pass over them. Select the key too, or export JSON.", w.blank))
	}
	return notes
}
