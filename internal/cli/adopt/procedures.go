package adopt

import (
	"context"
	"database/sql"
	"fmt"
	"regexp"
	"slices"

	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

var (
	// inert matches the SQL text that cannot be a statement: quoted text, and comments other than
	// the executable ones (/*! and /*M!).
	inert = regexp.MustCompile("(?s)/\\*[^!M].*?\\*/|(?:-- |#)[^\n]*|'(?:[^'\\\\]|\\\\.)*'|\"(?:[^\"\\\\]|\\\\.)*\"|`[^`]*`")
	// mayCommit matches the statements that end a transaction, and those that could run one that does.
	mayCommit = regexp.MustCompile(`(?i)\b(COMMIT|ROLLBACK|START\s+TRANSACTION|AUTOCOMMIT|CALL|EXECUTE|ALTER|RENAME|GRANT|REVOKE|FLUSH|` +
		`TRUNCATE\s+[^(\s]|(UN)?LOCK\s+TABLES?|(ANALYZE|CHECK|OPTIMIZE|REPAIR)\s+TABLE|` +
		`(CREATE|DROP)\s+(OR\s+REPLACE\s+)?(UNIQUE\s+)?(TABLE|INDEX|VIEW|DATABASE|SCHEMA|SEQUENCE|USER|ROLE|TRIGGER|EVENT))`)
)

// draftProcedures returns one draft for all the stored procedures, or nil if there are none.
func draftProcedures(ctx context.Context, db *sql.DB) (*Draft, error) {
	names, err := catalog.Procedures(ctx, db)
	if err != nil || len(names) == 0 {
		return nil, err
	}
	d := &Draft{store: template.Rel, about: "The database's stored procedures."}
	d.note("Whoever may call this template can run each of them. Remove those that callers should not.")
	for _, name := range names {
		p, err := catalog.ReadProcedure(ctx, db, name)
		if err != nil {
			return nil, fmt.Errorf("read the procedure %s: %w", catalog.Quote(name), err)
		}
		if p != nil {
			d.describeProcedure(p)
		}
	}
	return d, nil
}

func (d *Draft) describeProcedure(p *catalog.Procedure) {
	if at := slices.IndexFunc(p.Params, func(c catalog.Column) bool { return c.Types() == nil }); at >= 0 {
		d.note("%s is left out: no field can hold its parameter %s, a %s.", p.Name, p.Params[at].Name, p.Params[at].Type)
		return
	}
	head := section{path: "procedures." + tomlKey(p.Name), comments: []string{p.Comment}, alone: true}
	switch {
	case p.Body == "":
		head.entries = []entry{{"commits", "true", "its body cannot be seen; remove this if it never ends a transaction"}}
	case mayCommit.MatchString(inert.ReplaceAllString(p.Body, " x ")):
		head.entries = []entry{{"commits", "true", "it may end a transaction, so it is run at most once"}}
	}
	names := make([]string, len(p.Params))
	for at, c := range p.Params {
		names[at] = c.Name
	}
	params := section{path: head.path + ".params"}
	for at, f := range d.newFields(names) {
		c := &p.Params[at]
		f.kind = c.Types()[0]
		if c.Type == "bit(1)" || c.Type == "tinyint(1)" && c.Mode == template.ModeIn {
			f.kind = template.Boolean
		}
		describeType(c, f)
		if c.Mode != template.ModeIn {
			f.set("mode", string(c.Mode))
		}
		params.entries = append(params.entries, f.entry())
	}
	d.body = append(d.body, head, params)
}
