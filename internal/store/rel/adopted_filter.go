package rel

import (
	"context"
	"database/sql"
	"slices"

	"github.com/beds-go/beds/internal/template"
)

// exact returns an expression that compares as the field's values do: text by code point whatever
// its collation, and a YEAR as the number it is, since the server takes 24 for 2024.
func (tb *table) exact(f *template.Field) string {
	if f == tb.template.RowDigest {
		return tb.adopted.digest
	}
	switch column, c := tb.columns[f.Index], tb.adopted.columns[f.Index]; {
	case c.Is("year bit"):
		return "(" + column + "+0)"
	case c.Spatial():
		return "CAST(" + column + " AS BINARY)"
	case !holdsText(f), c.Collation == exactCollation && !c.Is("enum set"):
		return column
	default:
		return "(CONVERT(" + column + " USING utf8mb4) COLLATE " + exactCollation + ")"
	}
}

func holdsText(f *template.Field) bool {
	return f.Type == template.String || f.Type == template.Text || f.Type == template.List
}

// collates reports whether the column itself sorts as it compares. An ENUM sorts by position.
func (tb *table) collates(f *template.Field) bool {
	return f != tb.template.RowDigest && !tb.adopted.columns[f.Index].Is("enum set") && !tb.adopted.columns[f.Index].Spatial()
}

// addCollated adds a value in the column's own character set, which lets an index find it. A
// character that the set lacks becomes "?" and not an error, and then fails the exact test.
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
		if s.add(")"); !collated {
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

// findKeyless numbers rows that are equal in every field, so that a cursor can stand between them.
func (s *Store) findKeyless(ctx context.Context, q *template.Query, query *statement, yield func(template.Record) bool) error {
	tb := s.tables[q.Template]
	query.addInt(q.Limit + 1 + q.TiesSeen)
	return s.read(ctx, q.Replica, query, func(rows *sql.Rows) error {
		var before template.Value
		left := q.Limit + 1
		return tb.scan(rows, func(record template.Record) bool {
			digest := &record[q.Template.RowDigest.Index]
			if digest.Int = 1; digest.Text == before.Text {
				digest.Int = before.Int + 1
			}
			before = *digest
			if digest.Int <= int64(q.TiesSeen) && digest.Text == q.After[q.Template.RowDigest.Index].Text {
				return true
			}
			left--
			return yield(record) && left > 0
		})
	})
}
