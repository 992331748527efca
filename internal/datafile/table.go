package datafile

import (
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// maxHeaderRows is how many rows are searched for the header.
const maxHeaderRows = 50

var (
	separatorLine = regexp.MustCompile(`^(?i)"?sep=([[:punct:]\t])"?[,;\t ]*$`)
	totalsLabel   = regexp.MustCompile(`^(?i)((grand |sub)?totals?|sum|summe|gesamt|totale|totaal):?$`)
)

// table is the layout of a CSV or TSV file.
type table struct {
	delimiter  byte
	headerLine int // 0 with --columns
	header     []cell
	fields     []*field // by column; nil for one that means no field
	// allQuoted means that the file quotes every cell, so quotes do not tell empty text from a blank.
	allQuoted bool
	// totalsLine is the line of a last row that sums up the others.
	totalsLine int
}

// openCells returns a reader that is past any "sep=" line, and the delimiter that the line names.
func (f *File) openCells(ctx context.Context, delimiter byte) (r *cellReader, declared byte, err error) {
	w, err := f.openWindow(ctx)
	if err != nil {
		return nil, 0, err
	}
	line, length, err := w.peekLine()
	if match := separatorLine.FindStringSubmatch(line); match != nil && match[1] != `"` {
		w.take(length)
		declared = match[1][0]
	}
	return &cellReader{window: w, delimiter: delimiter, noQuotes: f.options.NoQuotes}, declared, err
}

// findTable picks the delimiter and the row that together name the most fields.
func (f *File) findTable(ctx context.Context) error {
	_, declared, err := f.openCells(ctx, ',')
	if err != nil {
		return err
	}
	delimiters := ",;\t|"
	switch {
	case f.options.Delimiter != 0:
		delimiters = string(rune(f.options.Delimiter))
	case declared != 0:
		delimiters = string(rune(declared))
	case f.format == TSV:
		delimiters = "\t,;|"
	}
	var best headerGuess
	for _, delimiter := range []byte(delimiters) {
		guess, err := f.guessHeader(ctx, delimiter)
		if err != nil {
			return err
		}
		if guess.score > best.score || best.table == nil {
			best = guess
		}
	}
	switch {
	case best.table == nil:
		return errors.New("the file has no rows, or none on the line that --header-line names")
	case best.score == 0 && f.options.Columns == nil:
		return fmt.Errorf("no header names a field of %s (%s); line %d starts %q. Give --map COLUMN=FIELD for other names, --columns for a file with no header, or --delimiter",
			f.schema.name, strings.Join(f.schema.paths(), ", "), best.headerLine, excerpt(best.header[0].text))
	case best.above > 0 && f.options.HeaderLine == 0:
		f.notef("The header is line %d, and the text above it is passed over. If that is wrong, give --header-line.", best.headerLine)
	}
	f.table = best.table
	return f.table.matchColumns(f.schema)
}

// headerGuess is a candidate header. score counts the fields that it names, and above the rows before it.
type headerGuess struct {
	*table
	score, above int
}

func (f *File) guessHeader(ctx context.Context, delimiter byte) (best headerGuess, err error) {
	r, _, err := f.openCells(ctx, delimiter)
	for above := 0; err == nil && (above < maxHeaderRows || f.options.HeaderLine > 0); above++ {
		var row rawRow
		if row, err = r.next(); err != nil || f.options.HeaderLine > 0 && row.line > f.options.HeaderLine {
			break
		}
		if f.options.Columns != nil {
			return f.givenHeader(delimiter, row), nil
		}
		if row.line < f.options.HeaderLine {
			continue
		}
		named := map[*field]bool{}
		for _, c := range row.cells {
			named[f.schema.find(c.text)] = true
		}
		delete(named, nil)
		if len(named) > best.score || best.table == nil {
			best = headerGuess{&table{delimiter: delimiter, headerLine: row.line, header: slices.Clone(row.cells)}, len(named), above}
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return best, err
}

func (f *File) givenHeader(delimiter byte, first rawRow) headerGuess {
	guess := headerGuess{table: &table{delimiter: delimiter}, score: min(len(first.cells), len(f.options.Columns))}
	for _, name := range f.options.Columns {
		guess.header = append(guess.header, cell{text: name})
	}
	return guess
}

func (t *table) matchColumns(s *schema) error {
	for len(t.header) > 1 && t.header[len(t.header)-1].blank() {
		t.header = t.header[:len(t.header)-1]
	}
	t.allQuoted = !slices.ContainsFunc(t.header, func(c cell) bool { return !c.quoted })
	for at := range t.header {
		f := s.find(t.columnName(at))
		if other := slices.Index(t.fields, f); other >= 0 && f != nil && f != ignored {
			return fmt.Errorf("columns %d and %d (%q and %q) both mean the field %s; rename or remove one",
				other+1, at+1, excerpt(t.columnName(other)), excerpt(t.columnName(at)), f.path)
		}
		t.fields = append(t.fields, f)
	}
	return nil
}

func (t *table) columnName(at int) string {
	if t.header[at].blank() {
		return "column " + strconv.Itoa(at+1)
	}
	return unguard(strings.TrimSpace(t.header[at].text))
}

// openTable returns a reader that is past the header.
func (f *File) openTable(ctx context.Context) (rowReader, error) {
	r, _, err := f.openCells(ctx, f.table.delimiter)
	for row := (rawRow{}); err == nil && row.line < f.table.headerLine; {
		row, err = r.next()
	}
	return r, err
}

// checkShape refuses a row that has too many or too few cells, is a row of totals, or repeats the header.
func (t *table) checkShape(row rawRow) *Fault {
	width := len(row.cells)
	for width > len(t.header) && row.cells[width-1].blank() {
		width--
	}
	switch {
	case width > len(t.header):
		return faultf("", "the row has %d cells and the header %d; a value that holds %q needs quotes around it", width, len(t.header), t.delimiter)
	case width < len(t.header):
		return faultf(t.columnName(width), "the row ends after %d of the header's %d cells", width, len(t.header))
	case row.line == t.totalsLine:
		return faultf("", "the last row looks like a row of totals; if it is a record, import it from the file of rejected rows")
	case width > 1 && slices.Equal(row.cells[:width], t.header):
		return faultf("", "the row repeats the header")
	}
	return nil
}

func (t *table) looksLikeTotals(row rawRow) bool {
	first := slices.IndexFunc(row.cells, func(c cell) bool { return !c.blank() })
	c := row.cells[first]
	return len(c.text) < 16 && (!c.quoted || t.allQuoted) && totalsLabel.MatchString(strings.TrimSpace(c.text))
}
