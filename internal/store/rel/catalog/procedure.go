package catalog

import (
	"context"
	"database/sql"
	"strings"

	"github.com/beds-go/beds/internal/template"
)

// Procedure is a stored procedure.
type Procedure struct {
	Name, Comment string
	Body          string // "" if the account may not see it
	Params        []Column
}

const ownProcedures = " FROM information_schema.routines WHERE routine_schema = DATABASE() AND routine_type = 'PROCEDURE'"

// Procedures returns the names of the database's procedures, in byte order.
func Procedures(ctx context.Context, db *sql.DB) ([]string, error) {
	rows, err := texts(ctx, db, "SELECT routine_name"+ownProcedures)
	return firstColumn(rows), err
}

// ReadProcedure returns nil if the account sees no such procedure.
func ReadProcedure(ctx context.Context, db *sql.DB, name string) (*Procedure, error) {
	head, err := texts(ctx, db, "SELECT routine_comment, routine_definition"+ownProcedures+" AND routine_name = ?", name)
	if err != nil || len(head) == 0 {
		return nil, err
	}
	p := &Procedure{Name: name, Comment: head[0][0], Body: head[0][1]}
	rows, err := texts(ctx, db, "SELECT parameter_name, dtd_identifier, "+typeColumns+", parameter_mode FROM information_schema.parameters "+
		"WHERE specific_schema = DATABASE() AND routine_type = 'PROCEDURE' AND specific_name = ? ORDER BY ordinal_position", name)
	for _, row := range rows {
		param := newColumn(row)
		param.Nullable = true
		param.Mode = template.Mode(strings.ToLower(row[8]))
		p.Params = append(p.Params, param)
	}
	return p, err
}
