package rel

import (
	"context"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// holder is a foreign key that refers to a table. One that cascades or sets null holds a row like
// any other, since a move must change no other table.
type holder struct {
	name, table, quoted string
	// joins are the conditions on beds_child and the table.
	joins []string
}

func (s *Store) readHolders(ctx context.Context, tb *table) (holders []holder, err error) {
	rows, err := s.texts(ctx, "SELECT CONCAT_WS('\\0', constraint_name, table_schema, table_name, column_name, referenced_column_name) "+
		"FROM information_schema.key_column_usage WHERE referenced_table_schema = DATABASE() AND BINARY referenced_table_name = ? "+
		"ORDER BY table_schema, table_name, constraint_name", tb.template.Table)
	for _, row := range rows {
		parts := strings.Split(row, "\x00")
		h := holder{name: parts[0], table: parts[2], quoted: quote(parts[1]) + "." + quote(parts[2])}
		if last := len(holders) - 1; last < 0 || holders[last].name != h.name || holders[last].quoted != h.quoted {
			holders = append(holders, h)
		}
		last := &holders[len(holders)-1]
		last.joins = append(last.joins, "beds_child."+quote(parts[3])+" = "+tb.name+"."+quote(parts[4]))
	}
	return holders, err
}

// findHeld adds the items that are held to left. No row can come to refer to one that is locked.
func (tb *table) findHeld(ctx context.Context, t *tx, items []store.Item, left store.Skipped) error {
	if len(items) == 0 {
		return nil
	}
	for _, h := range slices.Backward(tb.holders) {
		held, err := tb.readItems(ctx, t, items, " AND EXISTS (SELECT 1 FROM "+h.quoted+" beds_child WHERE "+strings.Join(h.joins, " AND ")+")")
		if err != nil {
			return err
		}
		for _, item := range items {
			if held[item.Key].Record != nil {
				left[item.Key] = "rows of " + h.table + " refer to it (foreign key " + h.name + ")"
			}
		}
	}
	return nil
}

// Referenced implements [store.Mover].
func (s *Store) Referenced(ctx context.Context, t *template.Template, items []store.Item) (store.Skipped, error) {
	tb, left := s.tables[t], store.Skipped{}
	if tb.unseen != nil || len(tb.holders) == 0 {
		return left, tb.unseen
	}
	err := s.runOnce(ctx, workTimeout, attempt{}, func(ctx context.Context, t *tx) error {
		return tb.findHeld(ctx, t, items, left)
	})
	return left, s.primary.classifyError(ctx, err)
}
