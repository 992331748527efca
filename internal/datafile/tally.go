package datafile

import (
	"fmt"
	"slices"
	"strings"
)

// tableTally is what the rows of a table show beyond their values. For JSON it does nothing.
type tableTally struct {
	*table
	filled []bool // by column
	padded sighting
	// quotedEmpty is a line where "" stands in a text column.
	quotedEmpty int
	// last is the latest row, less its cells after the first that is not blank.
	last rawRow
}

func newTableTally(t *table) *tableTally {
	if t == nil {
		return &tableTally{}
	}
	return &tableTally{table: t, filled: make([]bool, len(t.header))}
}

func (t *tableTally) observe(row rawRow, keepSpaces bool) {
	if t.table == nil {
		return
	}
	t.last.line, t.last.cells = row.line, t.last.cells[:0]
	for at, c := range row.cells {
		blank := c.blank()
		if !blank && len(t.last.cells) == 0 {
			t.last.cells = append(t.last.cells, c)
		}
		if at >= len(t.header) || row.broken != "" {
			continue
		}
		t.filled[at], t.allQuoted = t.filled[at] || !blank, t.allQuoted && c.quoted
		switch target := t.fields[at]; {
		case target == nil || !target.textual():
		case c.quoted && blank && t.quotedEmpty == 0:
			t.quotedEmpty = row.line
		case !c.quoted && !blank && !keepSpaces && len(strings.TrimSpace(c.text)) < len(c.text):
			t.padded.note(row.line, c.text)
		}
	}
}

// conclude returns an error for each column that holds values and may have been meant for a field.
func (t *tableTally) conclude(f *File) (unknown []error) {
	if t.table == nil {
		return nil
	}
	hasNumbers := false
	for _, target := range t.fields {
		if target != nil && target != ignored {
			f.columns[target.index].given, hasNumbers = true, hasNumbers || target.numeric()
		}
	}
	isRejects := slices.ContainsFunc(t.header, func(c cell) bool { return c.text == reasonColumn })
	if f.Count > 2 && hasNumbers && !isRejects && t.looksLikeTotals(t.last) {
		t.totalsLine = t.last.line
	}
	if t.allQuoted && t.quotedEmpty > 0 {
		f.notef(`Every cell is in quotes, so "" (as on line %d) is read as a blank cell, not as empty text.`, t.quotedEmpty)
	}
	if t.padded.seen() {
		f.notef("Spaces around text that is not in quotes are dropped, as in %v; --keep-spaces keeps them.", t.padded)
	}
	for at, target := range t.fields {
		switch name := t.columnName(at); {
		case target != nil || !t.filled[at]:
		case len(f.Missing()) == 0:
			f.notef("The column %q is left out: %s has no such field, and each of its fields has another column.", excerpt(name), f.schema.name)
		default:
			unknown = append(unknown, fmt.Errorf("%s; give --map %q or --ignore %q", f.schema.noField(name), excerpt(name)+"=FIELD", excerpt(name)))
		}
	}
	return unknown
}
