package rel

import (
	"context"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// reference is a foreign key that points at a table. A row that is referred to is not moved, even if the
// key cascades or sets null, because a move must change no other table.
type reference struct {
	name, table, quoted string
	// joins are the conditions that match the referring table, aliased beds_child, to this one.
	joins []string
}

func (s *Store) readReferences(ctx context.Context, tb *table) (references []reference, err error) {
	rows, err := s.texts(ctx, "SELECT CONCAT_WS('\\0', constraint_name, table_schema, table_name, column_name, referenced_column_name) "+
		"FROM information_schema.key_column_usage WHERE referenced_table_schema = DATABASE() AND BINARY referenced_table_name = ? "+
		"ORDER BY table_schema, table_name, constraint_name", tb.template.Table)
	for _, row := range rows {
		parts := strings.Split(row, "\x00")
		ref := reference{name: parts[0], table: parts[2], quoted: quote(parts[1]) + "." + quote(parts[2])}
		if last := len(references) - 1; last < 0 || references[last].name != ref.name || references[last].quoted != ref.quoted {
			references = append(references, ref)
		}
		last := &references[len(references)-1]
		last.joins = append(last.joins, "beds_child."+quote(parts[3])+" = "+tb.name+"."+quote(parts[4]))
	}
	return references, err
}

// findReferenced adds to skipped each item that another row refers to. If the items' rows are locked, no
// new reference can appear afterwards.
func (tb *table) findReferenced(ctx context.Context, t *tx, items []store.Item, skipped store.Skipped) error {
	if len(items) == 0 {
		return nil
	}
	for _, ref := range slices.Backward(tb.references) {
		referenced, err := tb.readItems(ctx, t, items, " AND EXISTS (SELECT 1 FROM "+ref.quoted+" beds_child WHERE "+strings.Join(ref.joins, " AND ")+")")
		if err != nil {
			return err
		}
		for _, item := range items {
			if referenced[item.Key].Record != nil {
				skipped[item.Key] = "rows of " + ref.table + " refer to it (foreign key " + ref.name + ")"
			}
		}
	}
	return nil
}

// Referenced implements [store.Mover].
func (s *Store) Referenced(ctx context.Context, t *template.Template, items []store.Item) (store.Skipped, error) {
	tb := s.tables[t]
	skipped := store.Skipped{}
	if tb.unseen != nil || len(tb.references) == 0 {
		return skipped, tb.unseen
	}
	err := s.runOnce(ctx, workTimeout, attempt{}, func(ctx context.Context, t *tx) error {
		return tb.findReferenced(ctx, t, items, skipped)
	})
	return skipped, s.primary.classifyError(ctx, err)
}
