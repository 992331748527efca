// Package catalog reads what MariaDB says of the tables, views and procedures in a database.
// Adoption writes templates from it, and the store checks those templates against it.
package catalog

import (
	"context"
	"database/sql"
	"regexp"
	"slices"
	"strings"
)

// PrimaryKey is the name of a table's primary key among its indexes.
const PrimaryKey = "PRIMARY"

// Table is a table or a view.
type Table struct {
	Name, Comment, Engine string
	View, Updatable       bool
	// Transactional means that a change can be rolled back: for a view, in every table under it.
	Transactional bool
	Columns       []Column
	Uniques       []Constraint // the primary key first
	ForeignKeys   []Constraint
	Checks        []Constraint
}

// Constraint is a unique index, a foreign key or a check.
type Constraint struct {
	Name    string
	Columns []string
	// Detail is the table that a foreign key refers to, or a check's clause.
	Detail string
}

// Tables returns the names of the database's tables and views, in byte order.
func Tables(ctx context.Context, db *sql.DB) ([]string, error) {
	rows, err := texts(ctx, db, "SELECT table_name FROM information_schema.tables WHERE table_schema = DATABASE() AND table_type NOT IN ('SEQUENCE', 'TEMPORARY')")
	return firstColumn(rows), err
}

func firstColumn(rows [][]string) (names []string) {
	for _, row := range rows {
		names = append(names, row[0])
	}
	slices.Sort(names)
	return names
}

// ReadTable returns nil if the account sees no such table. A view that is broken has no Columns.
func ReadTable(ctx context.Context, db *sql.DB, name string) (*Table, error) {
	const this = " WHERE table_schema = DATABASE() AND table_name = ?"
	head, err := texts(ctx, db, "SELECT table_type, engine, table_comment, DATABASE() FROM information_schema.tables"+this, name)
	if err != nil || len(head) == 0 {
		return nil, err
	}
	t := &Table{Name: name, View: head[0][0] == "VIEW", Engine: head[0][1], Comment: head[0][2], Updatable: true}
	if t.Columns, err = readColumns(ctx, db, name); err != nil {
		return nil, err
	}
	if t.Transactional, err = transactional(ctx, db, head[0][3], name, map[[2]string]bool{}); err != nil {
		return nil, err
	}
	if t.View {
		view, err := texts(ctx, db, "SELECT is_updatable FROM information_schema.views"+this, name)
		t.Updatable = len(view) > 0 && view[0][0] == "YES"
		t.Comment = ""
		return t, err
	}
	if t.Uniques, err = constraints(ctx, db, "SELECT index_name, column_name, '' FROM information_schema.statistics"+this+
		" AND non_unique = 0 ORDER BY index_name <> 'PRIMARY', index_name, seq_in_index", name); err != nil {
		return nil, err
	}
	for at, unique := range t.Uniques {
		// A system-versioned table adds its ROW END column to each unique key. Current rows are unique without it.
		t.Uniques[at].Columns = slices.DeleteFunc(unique.Columns, func(name string) bool {
			return t.Column(name) != nil && t.Column(name).Expression == "ROW END"
		})
	}
	if t.ForeignKeys, err = constraints(ctx, db, "SELECT constraint_name, column_name, referenced_table_name FROM information_schema.key_column_usage"+this+
		" AND referenced_table_name IS NOT NULL ORDER BY constraint_name, ordinal_position", name); err != nil {
		return nil, err
	}
	return t, t.readChecks(ctx, db)
}

func (t *Table) readChecks(ctx context.Context, db *sql.DB) error {
	rows, err := texts(ctx, db, "SELECT constraint_name, check_clause FROM information_schema.check_constraints WHERE constraint_schema = DATABASE() AND table_name = ?", t.Name)
	for _, row := range rows {
		check := Constraint{Name: row[0], Detail: row[1]}
		for _, quoted := range quotedName.FindAllString(check.Detail, -1) {
			if c := t.Column(unquote(quoted)); c != nil && !slices.Contains(check.Columns, c.Name) {
				check.Columns = append(check.Columns, c.Name)
				c.JSON = c.JSON || check.Detail == "json_valid("+quoted+")"
			}
		}
		t.Checks = append(t.Checks, check)
	}
	return err
}

// Column returns the column of that name in any letter case, or nil.
func (t *Table) Column(name string) *Column {
	if at := slices.IndexFunc(t.Columns, func(c Column) bool { return strings.EqualFold(c.Name, name) }); at >= 0 {
		return &t.Columns[at]
	}
	return nil
}

// FilledByTrigger returns the columns that a trigger may set before a row is inserted.
func (t *Table) FilledByTrigger(ctx context.Context, db *sql.DB) (columns []string, err error) {
	rows, err := texts(ctx, db, "SELECT action_statement FROM information_schema.triggers WHERE event_object_schema = DATABASE() "+
		"AND event_object_table = ? AND event_manipulation = 'INSERT' AND action_timing = 'BEFORE'", t.Name)
	for _, row := range rows {
		for _, match := range assignedColumn.FindAllStringSubmatch(row[0], -1) {
			if c := t.Column(unquote(match[1])); c != nil {
				columns = append(columns, c.Name)
			}
		}
	}
	return columns, err
}

const quotedForm = "`(?:[^`]|``)+`"

var (
	quotedName     = regexp.MustCompile(quotedForm)
	qualifiedName  = regexp.MustCompile("(" + quotedForm + `)\.(` + quotedForm + ")")
	assignedColumn = regexp.MustCompile(`(?i)(?:\bSET\s|,)\s*NEW\.(` + quotedForm + `|[\pL\pN_$]+)\s*:?=`)
)

// Quote quotes an identifier for use in a statement.
func Quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

func unquote(name string) string {
	if !strings.HasPrefix(name, "`") {
		return name
	}
	return strings.ReplaceAll(name[1:len(name)-1], "``", "`")
}

// transactional reports whether changes to a table can be rolled back. For a view it checks every table
// under it, which it finds as the schema.table names in the definition. It is false if the account may not
// see that definition. known holds the tables and views met so far.
func transactional(ctx context.Context, db *sql.DB, schema, name string, known map[[2]string]bool) (bool, error) {
	const this = " WHERE table_schema = ? AND table_name = ?"
	head, err := texts(ctx, db, "SELECT table_type, transactions FROM information_schema.tables LEFT JOIN information_schema.engines USING (engine)"+this, schema, name)
	if err != nil || len(head) == 0 {
		return false, err
	}
	known[[2]string{schema, name}] = true
	if head[0][0] != "VIEW" {
		return head[0][1] == "YES", nil
	}
	view, err := texts(ctx, db, "SELECT view_definition FROM information_schema.views"+this, schema, name)
	if err != nil || len(view) == 0 {
		return false, err
	}
	found := false
	for _, match := range qualifiedName.FindAllStringSubmatch(view[0][0], -1) {
		inner := [2]string{unquote(match[1]), unquote(match[2])}
		if !known[inner] {
			// A pair that names no table is an alias and its column.
			if safe, err := transactional(ctx, db, inner[0], inner[1], known); err != nil || known[inner] && !safe {
				return false, err
			}
		}
		found = found || known[inner]
	}
	return found, nil
}

// constraints gathers rows of a name, a column and a detail, which come ordered by name.
func constraints(ctx context.Context, db *sql.DB, query, table string) (all []Constraint, err error) {
	rows, err := texts(ctx, db, query, table)
	for _, row := range rows {
		if len(all) == 0 || all[len(all)-1].Name != row[0] {
			all = append(all, Constraint{Name: row[0], Detail: row[2]})
		}
		last := &all[len(all)-1]
		last.Columns = append(last.Columns, row[1])
	}
	return all, err
}

// texts returns a query's rows, with "" for null.
func texts(ctx context.Context, db *sql.DB, query string, arguments ...any) (all [][]string, err error) {
	rows, err := db.QueryContext(ctx, query, arguments...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	names, err := rows.Columns()
	if err != nil {
		return nil, err
	}
	cells := make([]sql.NullString, len(names))
	targets := make([]any, len(names))
	for at := range cells {
		targets[at] = &cells[at]
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		row := make([]string, len(cells))
		for at, cell := range cells {
			row[at] = cell.String
		}
		all = append(all, row)
	}
	return all, rows.Err()
}
