package rel

import (
	"database/sql"
	"strings"

	"github.com/beds-go/beds/internal/template"
)

// table is a template's table, with one column for each field. An object's own column says only whether it
// is null, and its sub-fields follow in columns named object_field.
type table struct {
	template *template.Template
	name     string   // quoted
	columns  []string // quoted, by field index
	key      string
	survey   // set by Movable

	selectAll, insertAll, replaceAll string

	adopted *adoptedTable // set for a DBA's table, which has no key, insertAll or replaceAll
}

func newTable(t *template.Template) *table {
	tb := &table{template: t, name: quote(t.Table)}
	var assignments []string
	for _, f := range t.Fields {
		column := quote(columnName(f))
		tb.columns = append(tb.columns, column)
		if f != t.Key {
			assignments = append(assignments, column+"=VALUES("+column+")")
		}
	}
	list := strings.Join(tb.columns, ",")
	tb.key = tb.columns[t.Key.Index]
	tb.selectAll = "SELECT " + list + " FROM " + tb.name
	tb.insertAll = "INSERT INTO " + tb.name + " (" + list + ") VALUES "
	tb.replaceAll = " ON DUPLICATE KEY UPDATE " + strings.Join(assignments, ",")
	return tb
}

func columnName(f *template.Field) string { return f.StoredPath("_") }

func (tb *table) addRow(s *statement, record template.Record) {
	s.add("(")
	for at, f := range tb.template.Fields {
		s.separate(at, ",")
		s.addValue(f, record[at])
	}
	s.add(")")
}

// scan yields the rows of a selectAll, and closes them.
func (tb *table) scan(rows *sql.Rows, yield func(template.Record) bool) error {
	if tb.adopted != nil {
		fields := tb.adoptedFields()
		return scanAdopted(rows, fields, len(fields), yield)
	}
	defer rows.Close()
	cells := make([]cell, len(tb.columns))
	targets := make([]any, len(cells))
	for at := range cells {
		cells[at].field = tb.template.Fields[at]
		targets[at] = &cells[at]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		record := tb.template.NewRecord()
		for at := range cells {
			record[at] = cells[at].value
		}
		if !yield(record) {
			return rows.Close()
		}
	}
	return rows.Err()
}
