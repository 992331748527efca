package datafile

import (
	"fmt"
	"slices"
	"strings"
)

// tableSurvey collects what a table's rows show about its layout. For JSON it does nothing.
type tableSurvey struct {
	*table
	filled []bool // by column
	padded sighting
	// quotedEmpty is a line where "" stands in a text column.
	quotedEmpty int
	// last is the latest row, with only its first cell that is not blank.
	last rawRow
}

func newTableSurvey(t *table) *tableSurvey {
	if t == nil {
		return &tableSurvey{}
	}
	return &tableSurvey{table: t, filled: make([]bool, len(t.header))}
}

func (t *tableSurvey) observe(row rawRow, keepSpaces bool) {
	if t.table == nil {
		return
	}
	t.last.line = row.line
	t.last.cells = t.last.cells[:0]
	for at, c := range row.cells {
		blank := c.blank()
		if !blank && len(t.last.cells) == 0 {
			t.last.cells = append(t.last.cells, c)
		}
		if at >= len(t.header) || row.broken != "" {
			continue
		}
		t.filled[at] = t.filled[at] || !blank
		t.allQuoted = t.allQuoted && c.quoted
		target := t.fields[at]
		switch {
		case target == nil || !target.textual():
		case c.quoted && blank && t.quotedEmpty == 0:
			t.quotedEmpty = row.line
		case !c.quoted && !blank && !keepSpaces && len(strings.TrimSpace(c.text)) < len(c.text):
			t.padded.note(row.line, c.text)
		}
	}
}

// conclude adds the table's notes to f. It returns an error for each unknown column that holds values
// and may have been meant for a field.
func (t *tableSurvey) conclude(f *File) (unknown []error) {
	if t.table == nil {
		return nil
	}
	hasNumbers := false
	for _, target := range t.fields {
		if target != nil && target != ignored {
			f.columns[target.index].given = true
			hasNumbers = hasNumbers || target.numeric()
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
		if target != nil || !t.filled[at] {
			continue
		}
		name := t.columnName(at)
		if len(f.Missing()) == 0 {
			f.notef("The column %q is left out: %s has no such field, and each of its fields has another column.", excerpt(name), f.schema.name)
			continue
		}
		unknown = append(unknown, fmt.Errorf("%s; give --map %q or --ignore %q", f.schema.noField(name), excerpt(name)+"=FIELD", excerpt(name)))
	}
	return unknown
}
