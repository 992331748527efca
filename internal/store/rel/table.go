package rel

import (
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/store"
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

// cell reads a column as its field's type.
type cell struct {
	field *template.Field
	value template.Value
}

func (c *cell) Scan(source any) (err error) {
	f := c.field
	switch source := source.(type) {
	case nil:
		c.value = template.Value{}
	case int64:
		c.value = template.IntValue(source)
		if f.Type == template.Object {
			c.value.Int = 0
		} else if f.Type == template.Boolean {
			c.value = template.BoolValue(source != 0)
		}
	case float64:
		c.value = template.Value{Present: true, Float: source}
	case []byte:
		c.value, err = parseColumn(f, source)
	default:
		err = errors.New("has an unexpected type")
	}
	if err != nil {
		return fmt.Errorf("%w: %s %w", store.ErrUnreadable, f.Path, err)
	}
	return nil
}

func parseColumn(f *template.Field, text []byte) (template.Value, error) {
	switch f.Type {
	case template.String, template.Text, template.JSON, template.Binary:
		return template.TextValue(string(text)), nil
	case template.List:
		return f.ParseJSON(text)
	case template.DateTime:
		if at, ok := plainDateTime(text); ok {
			return template.IntValue(at), nil
		}
		return f.ParseText(strings.Replace(string(text), " ", "T", 1) + "Z")
	}
	return f.ParseText(string(text))
}

// plainDateTime reads a DATETIME(3) as Unix milliseconds, several times faster than time.Parse. It reports
// false for a date that may be invalid, such as a zero date, which the caller then parses in full.
func plainDateTime(text []byte) (int64, bool) {
	if len(text) != len(dateTimeLayout) {
		return 0, false
	}
	number := func(from, to int) (n int) {
		for _, digit := range text[from:to] {
			n = 10*n + int(digit-'0')
		}
		return n
	}
	year, month, day := number(0, 4), number(5, 7), number(8, 10)
	at := time.Date(year, time.Month(month), day, number(11, 13), number(14, 16), number(17, 19), 0, time.UTC)
	return at.UnixMilli() + int64(number(20, 23)), year > 0 && month > 0 && at.Day() == day
}
