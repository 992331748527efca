package rel

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// This file says what a managed column of each field type is: its SQL type, how a value is written and
// read, and how the column's type is recognised. adopted_types.go does the same for a DBA's columns.
// Each switch names every type and fails on any other, so the tests find the ones that lack a new type.

const (
	longestVarchar = 768
	// varcharBudget is how many characters of VARCHAR fit a row's 65,535 bytes beside the rest.
	varcharBudget = 14_000
)

// unmapped is the error for a type that a switch does not handle. A template refuses unknown types,
// so it means a bug in BEDS.
func unmapped(f *template.Field) error {
	return fmt.Errorf("the MariaDB store has no mapping for the field type %q", f.Type)
}

// columnTypes spells each type as information_schema does.
func (tb *table) columnTypes() []string {
	kinds := make([]string, len(tb.columns))
	budget := varcharBudget
	// Indexed strings must be VARCHAR, so they take from the budget first.
	for _, indexed := range []bool{true, false} {
		for at, f := range tb.template.Fields {
			if f.Indexed != indexed {
				continue
			}
			kinds[at] = columnType(f)
			if f.Type == template.String && f.MaxLength <= min(longestVarchar, budget) {
				kinds[at] = "varchar(" + strconv.Itoa(f.MaxLength) + ")"
				budget -= f.MaxLength
			}
		}
	}
	return kinds
}

// columnType returns a field's SQL type. columnTypes narrows a string's to VARCHAR where the row has room.
func columnType(f *template.Field) string {
	switch f.Type {
	case template.Integer:
		return "bigint(20)"
	case template.Float:
		return "double"
	case template.Decimal:
		return fmt.Sprintf("decimal(%d,%d)", template.DecimalDigits, f.Scale)
	case template.Boolean, template.Object:
		return "tinyint(1)"
	case template.DateTime:
		return "datetime(3)"
	case template.Date:
		return "date"
	case template.Binary:
		return "mediumblob"
	case template.String, template.Text, template.JSON, template.List:
		return "mediumtext"
	case template.Time:
		// Only an adopted table has it.
	}
	panic(unmapped(f))
}

// holds reports whether the column can store every value of the field, which wants the SQL type kind.
func (c storedColumn) holds(f *template.Field, kind string) bool {
	if c.collation != "" && c.collation != exactCollation {
		return false
	}
	var length int
	if _, err := fmt.Sscanf(c.kind, "varchar(%d)", &length); err == nil && f.Type == template.String {
		return length >= f.MaxLength
	}
	return c.kind == kind || f.Type == template.String && !f.Indexed && c.kind == "mediumtext"
}

// typeName returns the field type that a column stores. It goes by the comment that BEDS put on the
// column, unless someone has since changed the column's SQL type.
func (c storedColumn) typeName(f *template.Field, kind string) string {
	name, commented := strings.CutPrefix(c.comment, typeComment)
	textual := store.TypeName(f) == string(template.String) && (strings.HasPrefix(c.kind, "varchar") || strings.HasSuffix(c.kind, "text"))
	switch {
	case commented && name != store.TypeName(f):
		return name
	case c.kind == kind || textual:
		return store.TypeName(f)
	}
	return c.kind
}

// addManaged adds a non-null value for a column that BEDS made.
func (s *statement) addManaged(f *template.Field, v template.Value) {
	switch f.Type {
	case template.Integer, template.Decimal:
		s.text = f.AppendText(s.text, v)
	case template.Float:
		// With an exponent it is read as a double, and not as a decimal.
		s.text = strconv.AppendFloat(s.text, v.Float, 'e', -1, 64)
	case template.Boolean:
		s.addInt(int(v.Int))
	case template.Object:
		s.add("1")
	case template.DateTime:
		s.addTime(time.UnixMilli(v.Int))
	case template.Date:
		s.text = append(f.AppendText(append(s.text, '\''), v), '\'')
	case template.Binary:
		s.addBytes([]byte(v.Text))
	case template.List:
		s.addText(string(f.AppendJSON(nil, v)))
	case template.String, template.Text, template.JSON:
		s.addText(v.Text)
	case template.Time:
		// Only an adopted table has it.
		fallthrough
	default:
		panic(unmapped(f))
	}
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
		}
		if f.Type == template.Boolean {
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

// parseColumn reads a value that the driver gives as text.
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
	case template.Integer, template.Float, template.Decimal, template.Boolean, template.Date, template.Object:
		return f.ParseText(string(text))
	case template.Time:
		// Only an adopted table has it.
	}
	return template.Value{}, unmapped(f)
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
