package tiers

import (
	"context"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/store/rel"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Table is a template's records in one tier. It has its own connections, so that a faulty table
// does not stop work on the others. Whoever opens it must close it.
type Table struct {
	store.Mover
	Template *template.Template
}

// Live opens a template's live table.
func (s Site) Live(ctx context.Context, t *template.Template) (*Table, error) {
	if cause := s.WhyNoLive(t); cause != nil {
		return nil, cause
	}
	table, err := s.open(t)
	if err != nil {
		return nil, err
	}
	if err := table.Probe(ctx); err != nil {
		table.Close()
		return nil, err
	}
	return table, nil
}

func (s Site) open(t *template.Template) (table *Table, err error) {
	if t.Cool {
		s.rec, s.rel = s.coolRec, s.coolRel
	}
	table = &Table{Template: t}
	if t.Store == template.Rec {
		table.Mover, err = rec.Open(s.rec, []*template.Template{t})
	} else {
		table.Mover, err = rel.Open(s.rel, []*template.Template{t}, nil)
	}
	return table, err
}

// Review returns an error if a managed table's schema differs from its template.
func (t *Table) Review(ctx context.Context) error {
	if !t.Template.Managed {
		return nil
	}
	why, err := store.Disagreement(ctx, t, t.Template)
	if err == nil && why != "" {
		return event.Errorf(event.CodeConflict, "template", "%s", why)
	}
	return err
}

// Estimate counts the records that match. It returns 0 if the count fails or times out, because the
// figure is only used to show progress.
func (t *Table) Estimate(ctx context.Context, where *template.Filter) int64 {
	count, _ := t.Count(ctx, &template.Query{Template: t.Template, Where: where})
	return count
}

// CountAll counts a tenant's records exactly, or all records if tenant is "". If one query cannot
// count them, it counts page by page.
func (t *Table) CountAll(ctx context.Context, tenant string) (int64, error) {
	all, cause := t.Template.Sweeping(tenant, nil)
	if cause != nil {
		return 0, cause
	}
	if count, err := t.Count(ctx, &template.Query{Template: t.Template, Where: all}); err == nil {
		return count, nil
	}
	count := 0
	cursor := ""
	for {
		records, next, err := t.PageAfter(ctx, tenant, cursor, event.MaxLimit)
		count += len(records)
		cursor = next
		if next == "" {
			return int64(count), err
		}
	}
}

// Page returns a query's records and the cursor after them, which is "" at the end. A page ends
// early once it holds [store.ItemBytes].
func (t *Table) Page(ctx context.Context, q *template.Query) (records []template.Record, next string, err error) {
	place := q.Start()
	size := 0
	err = t.Find(ctx, q, func(r template.Record) bool {
		if len(records) == q.Limit || size >= store.ItemBytes {
			next = place.Cursor(r)
			return false
		}
		records = append(records, r)
		size += r.Size()
		place.Pass(r)
		return true
	})
	return records, next, err
}

// PageAfter returns the records after a cursor, soft-deleted ones too, and the cursor after them, or "" at the end.
func (t *Table) PageAfter(ctx context.Context, tenant, cursor string, limit int) (_ []template.Record, next string, _ error) {
	r := event.Request{Op: event.OpFetch, Tenant: tenant, Cursor: cursor, Limit: limit}
	if t.Template.Deleted != nil {
		r.Deleted = "include"
	}
	q, cause := t.Template.NewSurvey(&r)
	if cause != nil {
		return nil, "", cause
	}
	return t.Page(ctx, q)
}
