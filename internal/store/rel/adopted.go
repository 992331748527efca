package rel

import (
	"database/sql"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

// adoptedTable is what the catalog says of a DBA's table, beyond its template. It is empty until the first
// Probe.
type adoptedTable struct {
	*catalog.Table
	columns []*catalog.Column // by field index
	// reads is the select list of every field. digest is an expression that hashes a row, and stands in
	// for the key of a table that has none.
	reads, digest string
}

func newAdoptedTable(t *template.Template) *table {
	tb := &table{template: t, name: quote(t.Table), adopted: &adoptedTable{Table: &catalog.Table{}}}
	var reads, sums []string
	for _, f := range t.Fields {
		column := quote(f.Column)
		tb.columns = append(tb.columns, column)
		tb.adopted.columns = append(tb.adopted.columns, &catalog.Column{})
		reads = append(reads, readColumn(f, column))
		if !f.Hidden {
			sums = append(sums, "IFNULL(SHA1(CAST("+readColumn(f, column)+" AS BINARY)), '')")
		}
	}
	if t.RowDigest != nil {
		tb.adopted.digest = "SHA1(CONCAT_WS(','," + strings.Join(append(sums, "''"), ",") + "))"
		reads = append(reads, tb.adopted.digest)
	}
	tb.adopted.reads = strings.Join(reads, ",")
	tb.selectAll = "SELECT " + tb.adopted.reads + " FROM " + tb.name
	return tb
}

// scanAdopted yields each row as a record of size values, and closes the rows. Their columns are the given
// fields, in order.
func scanAdopted(rows *sql.Rows, fields []*template.Field, size int, yield func(template.Record) bool) error {
	defer rows.Close()
	cells := make([]sql.RawBytes, len(fields))
	targets := make([]any, len(fields))
	for at := range cells {
		// A nil cell means NULL, so each starts non-nil: an empty string would otherwise leave it nil.
		cells[at] = sql.RawBytes{}
		targets[at] = &cells[at]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		record := make(template.Record, size)
		for at, f := range fields {
			if cells[at] == nil {
				continue
			}
			var err error
			if record[f.Index], err = parseAdopted(f, string(cells[at])); err != nil {
				return fmt.Errorf("%w: %s %w", store.ErrUnreadable, f.Path, err)
			}
		}
		if !yield(record) {
			return rows.Close()
		}
	}
	return rows.Err()
}

// misfit says why a column would silently alter a value, or returns "" if it fits. It covers the cases
// that MariaDB accepts even in strict mode.
func misfit(c *catalog.Column, v template.Value) string {
	switch {
	case !v.Present:
	case c.Kind == "year" && v.Int != 0 && (v.Int < 1901 || v.Int > 2155):
		return "must be a year from 1901 to 2155, or 0"
	case c.Kind == "binary" && len(v.Text) != c.Length:
		return fmt.Sprintf("is %d bytes; it must be exactly %d", len(v.Text), c.Length)
	case c.Kind == "bit" && v.Int < 0:
		return "must not be negative"
	case (c.Kind == "char" || c.Kind == "enum") && strings.HasSuffix(v.Text, " "):
		return "ends in a space, which its column would drop"
	case c.Charset != "" && c.Kind != "set" && len(v.Text) > c.Length && utf8.RuneCountInString(v.Text) > c.Length:
		return fmt.Sprintf("is %d characters; its column holds %d", utf8.RuneCountInString(v.Text), c.Length)
	}
	for _, member := range v.List {
		if strings.Contains(member.Text, ",") {
			return "has an element with a comma, which a SET cannot hold"
		}
	}
	return ""
}
