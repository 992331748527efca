package rel

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Shares reports whether two stores use the same database, even under different addresses. It writes a row
// through one and looks for it through the other.
func (s *Store) Shares(ctx context.Context, other *Store) (bool, error) {
	err := s.ensure(ctx, stepsTable, createSteps)
	name := ids.New()
	if err == nil {
		_, err = s.primary.ExecContext(ctx, "INSERT INTO "+stepsTable+" (name) VALUES (?)", name)
	}
	if err != nil {
		return false, s.primary.unusable(err)
	}
	columns, err := other.columns(ctx, stepsTable)
	var found []string
	if err == nil && len(columns) > 0 {
		found, err = other.texts(ctx, "SELECT name FROM "+stepsTable+" WHERE name = ?", name)
	}
	if err != nil {
		return false, other.primary.classifyError(ctx, err)
	}
	_, err = s.primary.ExecContext(ctx, "DELETE FROM "+stepsTable+" WHERE name = ?", name)
	return len(found) > 0, s.primary.classifyError(ctx, err)
}

// Transactional reports whether the template's table has transactions. Records can only have been
// warehoused from one that does.
func (s *Store) Transactional(t *template.Template) bool {
	adopted := s.tables[t].adopted
	return adopted == nil || !adopted.View && adopted.Transactional
}

// Mirror creates or updates the cool table for a DBA's table in the live store. The copy has the same
// columns and indexes, but nothing that would refuse or alter a row: no constraint except the key, no
// default, and no generated column.
func (s *Store) Mirror(ctx context.Context, cool *template.Template, live *Store, t *template.Template, allowDataLoss bool) error {
	from := live.tables[t]
	existing, err := catalog.ReadTable(ctx, s.primary.DB, cool.Table)
	if err != nil {
		return s.primary.classifyError(ctx, err)
	}
	var parts, keys []string
	for _, f := range t.Keys {
		keys = append(keys, quote(f.Column))
	}
	for _, f := range t.Fields {
		c := from.adopted.columns[f.Index]
		switch definition := coolColumn(c, f.Keyed); {
		case existing == nil:
			parts = append(parts, definition)
		case existing.Column(c.Name) == nil:
			parts = append(parts, "ADD COLUMN IF NOT EXISTS "+definition)
		case coolColumn(existing.Column(c.Name), f.Keyed) == definition:
		case !allowDataLoss && mayRound(existing.Column(c.Name), c):
			return event.Errorf(event.CodeConflict, "", "%s is %s in the warehouse and now %s, which may round or cut its values; a warehouse job with --allow-data-loss changes it", c.Name, existing.Column(c.Name).Type, c.Type)
		default:
			parts = append(parts, "MODIFY "+definition)
		}
	}
	indexes, err := live.readIndexes(ctx, from)
	if err != nil {
		return live.primary.classifyError(ctx, err)
	}
	for _, index := range indexes {
		if existing != nil {
			parts = append(parts, "ADD KEY IF NOT EXISTS "+index)
		} else {
			parts = append(parts, "KEY "+index)
		}
	}
	text := "ALTER TABLE " + quote(cool.Table) + " " + strings.Join(parts, ", ")
	if existing == nil {
		text = "CREATE TABLE IF NOT EXISTS " + quote(cool.Table) + " (" + strings.Join(parts, ", ") + ", PRIMARY KEY (" + strings.Join(keys, ",") + "))" + tableOptions
	}
	if _, err := s.primary.ExecContext(ctx, text); err != nil {
		return s.primary.classifyError(ctx, fmt.Errorf("make the cool table %s: %w", cool.Table, err))
	}
	return nil
}

func coolColumn(c *catalog.Column, keyed bool) string {
	definition := quote(c.Name) + " " + c.Type
	if c.Collation != "" {
		definition += " COLLATE " + quote(c.Collation)
	}
	if keyed {
		return definition + " NOT NULL"
	}
	return definition + " NULL"
}

// mayRound reports whether changing a column's type could round or cut values with no error, even in
// strict mode.
func mayRound(from, to *catalog.Column) bool {
	family := func(c *catalog.Column) template.Type { return append(c.Types(), "")[0] }
	textual := func(c *catalog.Column) bool { return c.Charset != "" }
	return to.Scale < from.Scale || to.Kind == "float" && from.Kind != "float" || family(from) != family(to) && (!textual(from) || !textual(to))
}

// readIndexes returns the definitions of the table's B-tree indexes, as non-unique ones. It leaves out an
// index on a column that has no field.
func (s *Store) readIndexes(ctx context.Context, tb *table) (indexes []string, err error) {
	rows, err := s.texts(ctx, "SELECT CONCAT_WS('\\0', index_name, column_name, IFNULL(CONCAT('(', sub_part, ')'), ''), IF(collation = 'D', ' DESC', '')) "+
		"FROM information_schema.statistics WHERE table_schema = DATABASE() AND table_name = ? AND index_type = 'BTREE' AND index_name <> 'PRIMARY' "+
		"ORDER BY index_name, seq_in_index", tb.template.Table)
	columns := map[string][]string{}
	var names, partial []string
	for _, row := range rows {
		parts := strings.Split(row, "\x00")
		columns[parts[0]] = append(columns[parts[0]], quote(parts[1])+parts[2]+parts[3])
		if len(columns[parts[0]]) == 1 {
			names = append(names, parts[0])
		}
		if tb.fieldOf(parts[1]) == nil {
			partial = append(partial, parts[0])
		}
	}
	for _, name := range names {
		if !slices.Contains(partial, name) {
			indexes = append(indexes, quote(name)+" ("+strings.Join(columns[name], ",")+")")
		}
	}
	return indexes, err
}

// Has reports whether the database has a table.
func (s *Store) Has(ctx context.Context, table string) (bool, error) {
	columns, err := s.columns(ctx, table)
	return len(columns) > 0, s.primary.classifyError(ctx, err)
}
