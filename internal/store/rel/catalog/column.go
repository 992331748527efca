package catalog

import (
	"context"
	"database/sql"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/template"
)

// Column is a column, or a procedure's parameter.
type Column struct {
	Name               string
	Kind               string // like "int"
	Type               string // like "int(10) unsigned"
	Charset, Collation string
	Length             int // of a string, in characters; of a binary, in bytes
	Precision, Scale   int // Scale is also the digits of a time's seconds
	Nullable, JSON     bool
	Default            string // as SQL; "" if it has none
	Extra, Comment     string
	Expression         string // of a generated column
	Generated          bool
	Mode               template.Mode // of a parameter
}

// typeColumns are those that columns and parameters share, as newColumn reads them.
const typeColumns = "data_type, character_set_name, collation_name, character_maximum_length, numeric_precision, IFNULL(numeric_scale, datetime_precision)"

func newColumn(row []string) Column {
	c := Column{Name: row[0], Type: row[1], Kind: row[2], Charset: row[3], Collation: row[4]}
	for at, number := range []*int{&c.Length, &c.Precision, &c.Scale} {
		*number, _ = strconv.Atoi(row[5+at]) // A type that has no such number gives null.
	}
	return c
}

func readColumns(ctx context.Context, db *sql.DB, table string) (columns []Column, err error) {
	rows, err := texts(ctx, db, "SELECT column_name, column_type, "+typeColumns+", is_nullable, column_default, extra, column_comment, generation_expression, is_generated "+
		"FROM information_schema.columns WHERE table_schema = DATABASE() AND table_name = ? ORDER BY ordinal_position", table)
	for _, row := range rows {
		c := newColumn(row)
		c.Nullable = row[8] == "YES"
		c.Extra = row[10]
		c.Comment = row[11]
		c.Expression = row[12]
		c.Generated = row[13] == "ALWAYS"
		if row[9] != "NULL" {
			c.Default = row[9]
		}
		columns = append(columns, c)
	}
	return columns, err
}

// AutoIncrement reports whether the server numbers the column.
func (c *Column) AutoIncrement() bool { return strings.Contains(c.Extra, "auto_increment") }

// OnUpdate reports whether the server stamps the column when its row changes.
func (c *Column) OnUpdate() bool { return strings.Contains(c.Extra, "on update") }

// kinds lists, for each of MariaDB's types, the field types that hold its values exactly. The usual one is
// first.
var kinds = []struct {
	names string
	types []template.Type
}{
	{"tinyint smallint mediumint int bigint bit", []template.Type{template.Integer, template.Boolean}},
	{"year", []template.Type{template.Integer}},
	{"decimal", []template.Type{template.Decimal}},
	{"float double", []template.Type{template.Float}},
	{"date", []template.Type{template.Date}},
	{"datetime timestamp", []template.Type{template.DateTime}},
	{"time", []template.Type{template.Time}},
	{"char varchar", []template.Type{template.String, template.Text, template.JSON}},
	{"tinytext text mediumtext longtext", []template.Type{template.Text, template.String, template.JSON}},
	{"enum uuid inet4 inet6", []template.Type{template.String, template.Text}},
	{"set", []template.Type{template.List, template.String, template.Text}},
	{"binary varbinary tinyblob blob mediumblob longblob", []template.Type{template.Binary}},
	{spatialKinds, []template.Type{template.Binary}},
}

const spatialKinds = "geometry point linestring polygon multipoint multilinestring multipolygon geometrycollection"

// Is reports whether the column's kind is in a list that is separated by spaces.
func (c *Column) Is(kinds string) bool { return slices.Contains(strings.Fields(kinds), c.Kind) }

// Spatial reports whether the column holds geometry.
func (c *Column) Spatial() bool { return c.Is(spatialKinds) }

// Types returns the field types that can serve the column, the usual one first. It may be none.
func (c *Column) Types() []template.Type {
	for _, kind := range kinds {
		if c.Is(kind.names) {
			return kind.types
		}
	}
	return nil
}

var (
	choiceForm    = regexp.MustCompile(`'((?:[^']|'')*)'`)
	choiceEscapes = strings.NewReplacer(`''`, `'`, `\\`, `\`, `\n`, "\n", `\r`, "\r", `\0`, "\x00")
)

// Choices returns the members of an ENUM or SET, or nil if they cannot be known: the server shows
// "?" for a character past U+FFFF.
func (c *Column) Choices() (choices []string) {
	if !c.Is("enum set") || strings.Contains(c.Type, "?") || c.Charset == "binary" {
		return nil
	}
	for _, match := range choiceForm.FindAllStringSubmatch(c.Type, -1) {
		choices = append(choices, choiceEscapes.Replace(match[1]))
	}
	return choices
}
