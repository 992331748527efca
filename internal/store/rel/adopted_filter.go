package rel

import (
	"context"
	"database/sql"
	"slices"

	"github.com/beds-go/beds/internal/template"
)

// exact returns an expression for the column that compares the way BEDS compares the field's values. Text
// compares by code point, whatever its collation. A YEAR compares as a plain number, since the server
// would take 24 for 2024.
func (tb *table) exact(f *template.Field) string {
	if f == tb.template.RowDigest {
		return tb.adopted.digest
	}
	column := tb.columns[f.Index]
	c := tb.adopted.columns[f.Index]
	switch {
	case c.Is("year bit"):
		return "(" + column + "+0)"
	case c.Spatial():
		return "CAST(" + column + " AS BINARY)"
	case !holdsText(f), c.Collation == exactCollation && !c.Is("enum set"):
		return column
	}
	return "(CONVERT(" + column + " USING utf8mb4) COLLATE " + exactCollation + ")"
}

func holdsText(f *template.Field) bool {
	return f.Textual() || f.Type == template.List
}

// collates reports whether the column sorts in the same order as it compares. An ENUM does not: it sorts
// by position.
func (tb *table) collates(f *template.Field) bool {
	return f != tb.template.RowDigest && !tb.adopted.columns[f.Index].Is("enum set") && !tb.adopted.columns[f.Index].Spatial()
}

// addCollated adds a value in the column's own character set, so that an index can find it. A character
// that the set lacks becomes "?" instead of an error, and the exact comparison then rules the row out.
func (tb *table) addCollated(s *statement, f *template.Field, v template.Value) {
	c := tb.adopted.columns[f.Index]
	if c.Charset == "" {
		s.addValue(f, v)
		return
	}
	s.add("CONVERT(")
	s.addValue(f, v)
	s.add(" USING ", quote(c.Charset), ") COLLATE ", quote(c.Collation))
}

func (tb *table) addAdoptedTest(s *statement, f *template.Filter) {
	exact := tb.exact(f.Field)
	collated := f.Collated && tb.collates(f.Field)
	switch {
	case f.Op == template.Null:
		// IS NULL would also match a zero date in a NOT NULL column.
		s.add(exact, " <=> NULL")
	case f.Op == template.Contains:
		s.add("FIND_IN_SET(")
		s.addText(f.Values[0].Text)
		s.add(", ", exact, ") > 0")
	case f.Op != template.In && collated:
		s.add(tb.columns[f.Field.Index], comparisons[f.Op])
		tb.addCollated(s, f.Field, f.Values[0])
	case f.Op != template.In, f.Field == tb.template.RowDigest, exact == tb.columns[f.Field.Index], tb.adopted.columns[f.Field.Index].Spatial():
		tb.addTest(s, f, exact)
	default:
		s.add("(", tb.columns[f.Field.Index], " IN (")
		for at, v := range f.Values {
			s.separate(at, ",")
			tb.addCollated(s, f.Field, v)
		}
		s.add(")")
		if !collated {
			s.add(" AND ")
			tb.addTest(s, f, exact)
		}
		s.add(")")
	}
}

func (tb *table) addAdoptedSort(s *statement, sort template.Sort, direction string) {
	f := sort.Field
	switch {
	case sort.Collated && tb.collates(f):
		s.add(tb.columns[f.Index], direction)
	case holdsText(f) && f != tb.template.RowDigest:
		s.add(tb.exact(f), direction, ", CHAR_LENGTH(", tb.columns[f.Index], ")", direction)
	default:
		s.add(tb.exact(f), direction)
	}
}

// adoptedFields returns what selectAll reads.
func (tb *table) adoptedFields() []*template.Field {
	if t := tb.template; t.RowDigest != nil {
		return append(slices.Clip(t.Fields), t.RowDigest)
	}
	return tb.template.Fields
}

// findKeyless is Find for a table with no key. It numbers the rows that are equal in every field, so that
// a cursor can point between two of them.
func (s *Store) findKeyless(ctx context.Context, q *template.Query, query *statement, yield func(template.Record) bool) error {
	tb := s.tables[q.Template]
	query.addInt(q.Limit + 1 + q.TiesSeen)
	return s.read(ctx, q.Replica, query, func(rows *sql.Rows) error {
		var before template.Value
		remaining := q.Limit + 1
		return tb.scan(rows, func(record template.Record) bool {
			digest := &record[q.Template.RowDigest.Index]
			digest.Int = 1
			if digest.Text == before.Text {
				digest.Int = before.Int + 1
			}
			before = *digest
			if digest.Int <= int64(q.TiesSeen) && digest.Text == q.After[q.Template.RowDigest.Index].Text {
				return true
			}
			remaining--
			return yield(record) && remaining > 0
		})
	})
}
