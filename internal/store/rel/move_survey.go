package rel

import (
	"context"
	"database/sql"
	"regexp"
	"slices"

	"github.com/beds-go/beds/pkg/event"
)

// survey is what a move must know of a table before it deletes from it.
type survey struct {
	shape      shape
	references []reference
	// unseen is the error that stops a move if a delete could change tables that the account cannot see.
	unseen error
}

// shape is a cheap summary of a table. If it changes, the survey is out of date.
type shape struct {
	columns int
	// openedTables counts the tables that a delete opens: this one, and those of its cascades and triggers.
	openedTables int
}

type querier interface {
	QueryContext(ctx context.Context, query string, arguments ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, arguments ...any) *sql.Row
}

// measure returns the table's shape, and needs no privilege on other tables. The catalog hides the foreign
// keys of tables that the account cannot see. But the server opens every table that a delete may change,
// even a delete of no rows, and its status counters show how many.
func (tb *table) measure(ctx context.Context, on querier) (measured shape, _ error) {
	const opened = "(SELECT CAST(SUM(variable_value) AS SIGNED) FROM information_schema.session_status " +
		"WHERE variable_name IN ('TABLE_OPEN_CACHE_HITS', 'TABLE_OPEN_CACHE_MISSES'))"
	// The first delete may also open the server's own tables, for statistics and routines.
	deleteNone := "DELETE FROM " + tb.name + " WHERE FALSE; "
	if err := on.QueryRowContext(ctx, deleteNone+"SET @beds_opened = "+opened+"; "+deleteNone+"SELECT IFNULL("+opened+" - @beds_opened, 0)").Scan(&measured.openedTables); err != nil {
		return measured, err
	}
	rows, err := on.QueryContext(ctx, "SELECT * FROM "+tb.name+" LIMIT 0")
	if err != nil {
		return measured, err
	}
	defer rows.Close()
	names, err := rows.Columns()
	measured.columns = len(names)
	if err != nil {
		return measured, err
	}
	return measured, rows.Err()
}

// survey finds the foreign keys that refer to a table. That searches every database, so it is skipped
// for a managed table from which nothing cascades.
func (s *Store) survey(ctx context.Context, tb *table) (found survey, err error) {
	if found.shape, err = tb.measure(ctx, s.primary); err != nil {
		return found, err
	}
	cascades := found.shape.openedTables != 1
	if tb.adopted == nil && !cascades {
		return found, nil
	}
	if found.references, err = s.readReferences(ctx, tb); err != nil || !cascades {
		return found, err
	}
	seesAll, err := s.seesEveryTable(ctx)
	if !seesAll {
		found.unseen = event.Errorf(event.CodeForbidden, "template", "%s cannot be warehoused: a delete from %s changes other tables, by a foreign key or a trigger, "+
			"and segundo's MariaDB account may not see them all; grant it REFERENCES ON *.*, which opens no row", tb.template.Name, tb.name)
	}
	return found, err
}

var globalGrant = regexp.MustCompile(`^GRANT ([A-Z_ ]+, )*(ALL PRIVILEGES|SELECT|REFERENCES)(, [A-Z_ ]+)* ON \*\.\* `)

// seesEveryTable reports whether the catalog shows the account, or its role, every foreign key.
func (s *Store) seesEveryTable(ctx context.Context) (bool, error) {
	rows, err := s.primary.QueryContext(ctx, "SHOW GRANTS")
	if err != nil {
		return false, err
	}
	grants, err := scanTexts(rows)
	return slices.ContainsFunc(grants, globalGrant.MatchString), err
}
