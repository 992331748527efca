package rel

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// MariaDB's numbers for the violations that are explained.
const (
	duplicateEntry = 1062
	stillReferred  = 1451
	missingParent  = 1452
	checkFailed    = 4025
	badGeometry    = 1416
)

// violation returns the server's error and the code to reply with, if the caller's data or rights caused
// it. Otherwise cause is nil. After a violation the server has undone only that statement.
func violation(err error) (cause *mysql.MySQLError, code event.Code) {
	cause, ok := errors.AsType[*mysql.MySQLError](err)
	if !ok {
		return nil, ""
	}
	if signalled(cause) {
		return cause, event.CodeInvalid
	}
	switch cause.Number {
	case duplicateEntry, stillReferred, missingParent, 1216, 1217, 1586, 1761, 1762: // unique and foreign keys
		return cause, event.CodeConflict
	case 1142, 1143, 1370: // no grant on the table, column or procedure
		return cause, event.CodeForbidden
	case 1265, 1364, 1423, 1526, // a value cut; no default; no partition
		1288, 1348, 1393, 1394, 1395, 1471, // a view that cannot take the change
		1644, 1643: // SIGNAL
		return cause, event.CodeInvalid
	}
	// The classes of bad data, broken constraints and a view's CHECK OPTION.
	if slices.Contains([]string{"22", "23", "44"}, string(cause.SQLState[:2])) {
		return cause, event.CodeInvalid
	}
	return nil, ""
}

// managedRefusal returns what to tell the caller whose change to a managed table failed with err. It
// returns nil if err is nil or not the caller's fault. Writes, transactions and imports all use it.
func managedRefusal(t *template.Template, err error) *event.Error {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[*event.Error](err); ok {
		return refusal
	}
	cause, code := violation(err)
	if cause != nil && brokeOwnersRule(cause) {
		return event.Errorf(code, "", "MariaDB refused the change to %s: %s", t.Name, serverMessage(cause))
	}
	if faultOf(err) == takenUniqueValue {
		return store.Duplicate(t, store.NamedIndex(t, err.Error()))
	}
	return nil
}

// brokeOwnersRule reports whether the error comes from a trigger, a foreign key or a check. BEDS makes
// none of these, but a DBA may add them to any table.
func brokeOwnersRule(cause *mysql.MySQLError) bool {
	return signalled(cause) || cause.Number == stillReferred || cause.Number == missingParent || cause.Number == checkFailed
}

// signalled reports whether a trigger or procedure raised the error, with whatever number it chose.
func signalled(cause *mysql.MySQLError) bool {
	return cause.Number == 1644 || string(cause.SQLState[:2]) == "45"
}

func serverMessage(cause *mysql.MySQLError) string {
	return strings.ToValidUTF8(cause.Message, "\uFFFD")
}

// namedField returns the field whose column a server's message quotes, or "".
func namedField(cause *mysql.MySQLError, fields []*template.Field) string {
	for _, f := range fields {
		for _, mention := range []string{"Column '" + f.Column + "' ", "Field '" + f.Column + "' ", "for column '" + f.Column + "' at row", ".`" + f.Column + "` at row"} {
			if strings.Contains(strings.ToLower(cause.Message), strings.ToLower(mention)) {
				return f.Name
			}
		}
	}
	return ""
}

// signalledField returns the field that the SIGNAL just raised gave as its COLUMN_NAME, or "".
func (t *tx) signalledField(ctx context.Context, fields []*template.Field) string {
	var column sql.NullString
	// An error here costs only the field's name.
	_ = t.conn.QueryRowContext(ctx, "GET DIAGNOSTICS CONDITION 1 @beds_column = COLUMN_NAME; SELECT @beds_column").Scan(&column)
	for _, f := range fields {
		if strings.EqualFold(f.Column, column.String) {
			return f.Name
		}
	}
	return ""
}

// explain turns a violation on a DBA's table into a refusal that names the field and the rule. It returns
// any other error as it is.
func (tb *table) explain(ctx context.Context, t *tx, c *template.Change, err error) (*event.Error, error) {
	cause, code := violation(err)
	if cause == nil {
		return nil, err
	}
	name := tb.template.Name
	fields := tb.template.Fields
	message := serverMessage(cause)
	if signalled(cause) {
		return event.Errorf(code, t.signalledField(ctx, fields), "%s", message), nil
	}
	switch cause.Number {
	case duplicateEntry:
		return tb.duplicate(message), nil
	case missingParent:
		for _, key := range tb.adopted.ForeignKeys {
			if strings.Contains(message, "CONSTRAINT "+quote(key.Name)+" ") {
				return event.Errorf(code, tb.blamedField(c, key), "%s refers to a row of %s that does not exist (foreign key %s)", tb.fieldNames(key), key.Detail, key.Name), nil
			}
		}
	case stillReferred:
		_, detail, _ := strings.Cut(message, " (")
		return event.Errorf(code, "key", "other rows still refer to this %s record (%s", name, detail), nil
	case checkFailed:
		for _, check := range tb.adopted.Checks {
			if strings.HasPrefix(message, "CONSTRAINT `"+check.Name+"` ") || strings.HasPrefix(message, "CONSTRAINT `"+tb.template.Table+"."+check.Name+"` ") {
				return event.Errorf(code, tb.blamedField(c, check), "the record fails the check %s of %s: %s", check.Name, name, check.Detail), nil
			}
		}
	case badGeometry:
		spatial := slices.DeleteFunc(slices.Clone(fields), func(f *template.Field) bool { return !c.Names(f) || !tb.adopted.columns[f.Index].Spatial() })
		if len(spatial) == 1 {
			return event.Errorf(code, spatial[0].Name, "%s must be geometry: a 4-byte SRID and then WKB, in base64", spatial[0].Name), nil
		}
	}
	// Cut the row number: it is a position in a statement that other callers' requests share.
	if at := strings.LastIndex(message, " at row "); at >= 0 {
		message = message[:at]
	}
	return event.Errorf(code, namedField(cause, fields), "MariaDB refused the change to %s: %s", name, message), nil
}

// duplicate returns the refusal for a duplicate key. It does not quote the server's message, which could
// show a hidden field's value.
func (tb *table) duplicate(message string) *event.Error {
	name := tb.template.Name
	for _, unique := range tb.adopted.Uniques {
		if !strings.HasSuffix(message, " for key '"+unique.Name+"'") {
			continue
		}
		field := "key"
		note := ""
		if unique.Name != catalog.PrimaryKey {
			field = tb.blamedField(nil, unique)
		}
		for _, column := range unique.Columns {
			if c := tb.adopted.Column(column); c != nil && c.Collation != "" && c.Collation != exactCollation {
				note = ", as the collation " + c.Collation + " compares text"
			}
		}
		return event.Errorf(event.CodeConflict, field, "%s already has a record with the same %s%s", name, tb.fieldNames(unique), note)
	}
	return event.Errorf(event.CodeConflict, "", "%s already has a record with the same values in a unique index", name)
}

// blamedField returns the first of a constraint's fields that the change names, or else its first.
func (tb *table) blamedField(c *template.Change, constraint catalog.Constraint) (first string) {
	for _, column := range constraint.Columns {
		if f := tb.fieldOf(column); f != nil && c != nil && c.Names(f) {
			return f.Name
		} else if f != nil {
			first = cmp.Or(first, f.Name)
		}
	}
	return first
}

func (tb *table) fieldNames(constraint catalog.Constraint) string {
	names := slices.Clone(constraint.Columns)
	for at, column := range names {
		if f := tb.fieldOf(column); f != nil {
			names[at] = f.Name
		}
	}
	return strings.Join(names, ", ")
}
