package rel

import (
	"context"

	"github.com/beds-go/beds/internal/template"
)

// Fill implements [store.Mover].
func (s *Store) Fill(ctx context.Context, t *template.Template, records []template.Record) error {
	tb := s.tables[t]
	addRow := func(s *statement, at int) { tb.addRow(s, records[at]) }
	err := s.runOnce(ctx, workTimeout+s.lockWait, attempt{}, func(ctx context.Context, t *tx) error {
		if err := t.insertRows(ctx, tb.insertAll, "", len(records), addRow); err != nil {
			return err
		}
		return t.commit(ctx)
	})
	return s.primary.classifyError(ctx, err)
}

// Clear implements [store.Mover].
func (s *Store) Clear(ctx context.Context, t *template.Template, where *template.Filter) error {
	tb := s.tables[t]
	var query statement
	query.add("DELETE FROM ", tb.name)
	tb.addWhere(&query, where)
	_, err := s.primary.ExecContext(ctx, string(query.text), query.arguments...)
	return s.primary.classifyError(ctx, err)
}
