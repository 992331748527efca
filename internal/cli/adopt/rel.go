package adopt

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

// Rel proposes a template for each table and view of a MariaDB database, and one for its
// procedures. If only names some tables, it proposes for those alone.
func Rel(ctx context.Context, db *sql.DB, only []string) ([]*Draft, error) {
	var database sql.NullString
	if err := db.QueryRowContext(ctx, "SELECT DATABASE()").Scan(&database); err != nil {
		return nil, err
	} else if !database.Valid {
		return nil, errors.New("the DSN names no database; end it with one, like /shop")
	}
	names, err := catalog.Tables(ctx, db)
	if err == nil {
		names, err = choose(names, only, "table or view")
	}
	if err != nil {
		return nil, err
	}
	var drafts []*Draft
	for _, name := range names {
		d := &Draft{store: template.Rel, table: name}
		if err := d.readTable(ctx, db); err != nil {
			return nil, fmt.Errorf("read %s: %w", catalog.Quote(name), err)
		}
		drafts = append(drafts, d)
	}
	if len(only) > 0 {
		return drafts, nil
	}
	procedures, err := draftProcedures(ctx, db)
	if procedures != nil {
		drafts = append(drafts, procedures)
	}
	return drafts, err
}

func (d *Draft) readTable(ctx context.Context, db *sql.DB) error {
	t, err := catalog.ReadTable(ctx, db, d.table)
	switch {
	case err != nil:
		return err
	case template.OwnTable(d.table):
		d.skipped = "it is BEDS's own"
	case t == nil || len(t.Columns) == 0:
		d.skipped = "its columns cannot be read: a view may refer to something that is gone"
	case looksManaged(t):
		d.skipped = "BEDS manages it"
	default:
		return d.describeTable(ctx, db, t)
	}
	return nil
}

// looksManaged recognizes a table that BEDS created by its columns, since its template may not be at hand.
func looksManaged(t *catalog.Table) bool {
	for name, kind := range map[string]string{"id": "varchar(128)", "version": "bigint(20)", "created": "datetime(3)", "updated": "datetime(3)"} {
		if c := t.Column(name); c == nil || c.Type != kind {
			return false
		}
	}
	return !t.View && t.Column("id").Collation == "utf8mb4_nopad_bin"
}

func (d *Draft) describeTable(ctx context.Context, db *sql.DB, t *catalog.Table) error {
	d.about = fmt.Sprintf("The %s table %s. %s", t.Engine, t.Name, t.Comment)
	if t.View {
		d.about = "The view " + t.Name + "."
	}
	filled, err := t.FilledByTrigger(ctx, db)
	if err != nil {
		return err
	}
	var columns []catalog.Column
	var names []string
	for _, c := range t.Columns {
		if c.Types() == nil {
			d.note("%s is left out: no field can hold a %s.", c.Name, c.Type)
		} else {
			columns = append(columns, c)
			names = append(names, c.Name)
		}
	}
	fields := d.newFields(names)
	body := section{path: "fields"}
	for at, c := range columns {
		f := fields[at]
		if err := d.chooseType(ctx, db, t, &c, f); err != nil {
			return err
		}
		describeType(&c, f)
		describeSource(&c, f, slices.Contains(filled, c.Name))
		for _, key := range t.ForeignKeys {
			if slices.Contains(key.Columns, c.Name) {
				f.remark("refers to " + key.Detail)
			}
		}
		if c.Comment != "" {
			f.remark(c.Comment)
		}
		body.entries = append(body.entries, f.entry())
	}
	d.body = []section{body}
	d.describeWrites(t, d.chooseKey(t, names, fields))
	return nil
}

// chooseKey returns the fields of the primary key, or else of the first unique index with no nullable column.
func (d *Draft) chooseKey(t *catalog.Table, columns []string, fields []*field) (key []string) {
	for _, unique := range t.Uniques {
		key = nil
		for _, column := range unique.Columns {
			if at := slices.Index(columns, column); at >= 0 && !t.Column(column).Nullable {
				key = append(key, fields[at].name)
			}
		}
		if len(key) == len(unique.Columns) {
			if unique.Name != catalog.PrimaryKey {
				d.note("The table has no primary key, so its unique index %s serves as one.", unique.Name)
			}
			return key
		}
	}
	return nil
}

func (d *Draft) describeWrites(t *catalog.Table, key []string) {
	if key != nil {
		d.head = append(d.head, entry{key: "primary_key", value: quoteAll(key)})
	}
	switch {
	case t.View && !t.Updatable:
		d.head = append(d.head, entry{key: "read_only", value: "true"})
		d.note("Read-only: MariaDB cannot update this view. To fetch by key, add a primary_key of fields that tell its rows apart.")
		return
	case t.View:
		d.note("Read-only: a view has no key. To write through it, add a primary_key of fields that tell its rows apart.")
	case key == nil:
		d.note("Read-only: the table has no primary key, and no unique index that rules out null.")
	}
	if !t.Transactional {
		d.head = append(d.head, entry{key: "transactional", value: "false"})
		d.note("Read-only: a change here cannot be rolled back, so a write could be applied twice. To accept that, add at_least_once = true below.")
	}
}
