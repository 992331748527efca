package rel

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
)

// This file says how each field type is selected, read and written in a DBA's table. Which types may
// serve which columns is in catalog/column.go. No column can serve an object.

// readColumn returns the expression that selects a column. It turns a BIT into a number, and casts a
// FLOAT, which the server would otherwise round to six digits.
func readColumn(f *template.Field, column string) string {
	switch f.Type {
	case template.Integer, template.Boolean:
		return column + "+0"
	case template.Float:
		return "CAST(" + column + " AS DOUBLE)"
	case template.String, template.Text, template.Decimal, template.DateTime, template.Date, template.Time,
		template.Binary, template.JSON, template.List, template.Object:
		return column
	}
	panic(unmapped(f))
}

// parseAdopted reads the text of a non-null column or procedure parameter that a DBA defined.
func parseAdopted(f *template.Field, text string) (template.Value, error) {
	switch f.Type {
	case template.Binary:
		return template.TextValue(text), nil
	case template.Boolean:
		if text != "0" && text != "1" {
			return template.Value{}, fmt.Errorf(`holds %s, which is no boolean; make its type "integer"`, text)
		}
		return template.BoolValue(text == "1"), nil
	case template.DateTime:
		return f.ParseText(strings.Replace(text, " ", "T", 1) + "Z")
	case template.JSON:
		value, err := rawjson.Check([]byte(text))
		if err != nil {
			return template.Value{}, fmt.Errorf(`is not JSON (%w); make its type "text"`, err)
		}
		return f.ParseJSON(value)
	case template.List:
		list := template.Value{Present: true}
		for member := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
			list.List = append(list.List, template.TextValue(member))
		}
		return list, nil
	case template.String, template.Text, template.Integer, template.Float, template.Decimal, template.Date,
		template.Time, template.Object:
		if !utf8.ValidString(text) {
			return template.Value{}, errors.New("is not valid Unicode")
		}
		return f.ParseText(text)
	}
	return template.Value{}, unmapped(f)
}

// addAdopted adds a non-null value for a column or procedure parameter that a DBA defined.
func (s *statement) addAdopted(f *template.Field, v template.Value) {
	switch f.Type {
	case template.Integer, template.Decimal:
		s.text = f.AppendText(s.text, v)
	case template.Float:
		s.text = strconv.AppendFloat(s.text, v.Float, 'e', -1, 64)
	case template.Boolean:
		s.addInt(int(v.Int))
	case template.Time:
		s.addText(string(f.AppendText(nil, v)))
	case template.Binary:
		s.addBytes([]byte(v.Text))
	case template.List:
		members := make([]string, len(v.List))
		for at, member := range v.List {
			members[at] = member.Text
		}
		s.addText(strings.Join(members, ","))
	case template.String, template.Text, template.JSON, template.DateTime, template.Date, template.Object:
		// An adopted date or datetime is held as MariaDB spells it.
		s.addText(v.Text)
	default:
		panic(unmapped(f))
	}
}
