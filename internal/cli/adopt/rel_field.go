package adopt

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

// scanTimeLimit is a prefix that limits the time of each query on a table's values.
const scanTimeLimit = "SET STATEMENT max_statement_time = 5 FOR "

// chooseType sets a field's type. It chooses boolean or json only after checking that the type can
// hold every stored value unchanged.
func (d *Draft) chooseType(ctx context.Context, db *sql.DB, t *catalog.Table, c *catalog.Column, f *field) error {
	f.kind = c.Types()[0]
	column := catalog.Quote(c.Name)
	keyed := slices.ContainsFunc(t.Uniques, func(unique catalog.Constraint) bool { return slices.Contains(unique.Columns, c.Name) })
	var better template.Type
	var misfits, what string
	switch {
	case c.Type == "bit(1)":
		f.kind = template.Boolean
		return nil
	case strings.HasPrefix(c.Type, "tinyint(1)"):
		better = template.Boolean
		misfits = column + " NOT IN (0, 1)"
		what = "numbers other than 0 and 1"
	case c.JSON && !keyed && slices.Contains(c.Types(), template.JSON):
		better = template.JSON
		misfits = column + ` REGEXP '\\A(\\s|null\\z)|\\s\\z' OR NOT JSON_VALID(` + column + ")"
		what = "a JSON null, or space around a value"
	default:
		return nil
	}
	var found bool
	err := db.QueryRowContext(ctx, scanTimeLimit+"SELECT EXISTS (SELECT 1 FROM "+catalog.Quote(t.Name)+" WHERE "+misfits+")").Scan(&found)
	_, refused := errors.AsType[*mysql.MySQLError](err)
	switch {
	case refused:
		d.note("%s is %s, since its values could not all be looked at. Make it %s unless it holds %s.", f.name, f.kind, better, what)
	case err != nil:
		return err
	case found:
		d.note("%s is %s and not %s, since it holds %s.", f.name, f.kind, better, what)
	default:
		f.kind = better
	}
	return nil
}

// describeType adds the options, such as length and scale, that make a field match its column exactly.
func describeType(c *catalog.Column, f *field) {
	choices := c.Choices()
	if f.kind == template.List && (choices == nil || slices.Contains(choices, "")) {
		f.kind = template.Text
		choices = nil
	}
	if choices == nil {
		f.remark(c.Type)
	}
	switch {
	case f.kind == template.JSON || f.kind == template.Boolean:
	case f.kind == template.List:
		f.set("of", string(template.String))
		f.set("enum", choices)
	case choices != nil:
		f.set("enum", choices)
	case c.Kind == "uuid":
		f.set("format", string(template.UUID))
	case c.Is("char varchar binary varbinary") && c.Length > 0:
		f.set("max_length", c.Length)
	case c.Kind == "bigint" && strings.Contains(c.Type, "unsigned"), c.Type == "bit(64)":
		f.set("unsigned", true)
	case c.Kind == "float":
		f.set("bits", 32)
	case c.Kind == "decimal":
		f.set("precision", c.Precision)
		f.set("scale", c.Scale)
	case c.Is("datetime timestamp time") && c.Scale > 0:
		f.set("scale", c.Scale)
	case c.Spatial():
		f.remark("a 4-byte SRID and then WKB")
	}
	if c.Charset != "" && !strings.HasPrefix(c.Charset, "utf8mb4") {
		f.remark(c.Charset)
	}
	if strings.Contains(c.Extra, "INVISIBLE") {
		f.remark("invisible")
	}
}

// describeSource adds the options that say where a column's value comes from: the caller or the server.
func describeSource(c *catalog.Column, f *field, byTrigger bool) {
	if c.Generated {
		f.set("read_only", true)
		f.remark("generated as " + c.Expression)
		return
	}
	if !c.Nullable {
		f.set("required", true)
	}
	if c.AutoIncrement() || c.Default != "" || byTrigger {
		f.set("server_default", true)
	}
	switch {
	case c.AutoIncrement():
		f.remark("auto-increment")
	case c.Default != "":
		f.remark("default " + c.Default)
	case byTrigger:
		f.remark("a trigger may set it")
	}
	if c.OnUpdate() {
		f.remark("stamped on update")
	}
}
