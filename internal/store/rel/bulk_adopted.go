package rel

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// referencePasses bounds the tries at rows that refer to later rows of their own chunk.
const referencePasses = 8

// storeAdopted decides and writes rows of a DBA's table whose keys differ.
func (l *loading) storeAdopted(ctx context.Context, rows []*store.ImportRow) error {
	if err := l.decideAdopted(ctx, rows); err != nil {
		return err
	}
	tb := l.table
	refersToItself := slices.ContainsFunc(tb.adopted.ForeignKeys, func(key catalog.Constraint) bool { return strings.EqualFold(key.Detail, tb.template.Table) })
	var pending []*adoptedRow
	for _, row := range rows {
		if row.Verdict == store.Create || row.Verdict == store.Replace {
			pending = append(pending, &adoptedRow{ImportRow: row})
		}
	}
	written := slices.Clone(pending)
	for range referencePasses {
		if err := l.writeAdopted(ctx, pending); err != nil {
			return err
		}
		before := len(pending)
		pending = slices.DeleteFunc(pending, func(r *adoptedRow) bool { return r.refusal == nil || r.refusal.Code != event.CodeConflict })
		if !refersToItself || len(pending) == before {
			break
		}
	}
	made := map[string]string{}
	for _, r := range written {
		if r.refusal != nil {
			r.Refuse(r.refusal)
		} else if r.Mark != "" {
			made[r.Mark] = r.key
		}
	}
	return l.writeMarks(ctx, made)
}

// adoptedRow is a row that is to be written. key is the one that the server gave a marked row.
type adoptedRow struct {
	*store.ImportRow
	edit
	key string
}

// decideAdopted locks the rows' records, and holds one at a time.
func (l *loading) decideAdopted(ctx context.Context, rows []*store.ImportRow) error {
	tb := l.table
	marked, err := l.readMarks(ctx, rows)
	if err != nil {
		return err
	}
	byKey := map[string][]*store.ImportRow{}
	for _, row := range rows {
		if l.Decide(row, nil); row.Change.Key != "" {
			byKey[row.Change.Key] = append(byKey[row.Change.Key], row)
		} else if key := marked[row.Mark]; key != "" {
			byKey[key] = append(byKey[key], row)
		}
	}
	if len(byKey) == 0 {
		return nil
	}
	var query statement
	query.add(tb.selectAll)
	tb.addWhere(&query, tb.template.KeyFilter(slices.Sorted(maps.Keys(byKey))...))
	query.add(" FOR UPDATE")
	found, err := l.tx.query(ctx, &query)
	if err != nil {
		return err
	}
	return tb.scan(found, func(old template.Record) bool {
		for _, row := range byKey[tb.template.KeyOf(old)] {
			l.Decide(row, old)
		}
		return true
	})
}

// writeAdopted keeps the rows' order. New rows that follow each other share a statement.
func (l *loading) writeAdopted(ctx context.Context, rows []*adoptedRow) error {
	tb, rollsBack := l.table, l.tx.store.rollsBack(l.Template)
	var creates []*adoptedRow
	for _, r := range rows {
		r.edit = edit{change: r.Change}
		if r.Verdict == store.Replace {
			r.change = r.Change.Replacing()
		}
		var err error
		switch {
		case l.DryRun && !rollsBack:
			tb.plan(&r.edit, r.change.Key)
		case r.Verdict == store.Replace:
			if err, creates = l.insertAdopted(ctx, creates), nil; err == nil {
				err = tb.editByKey(ctx, l.tx, &r.edit)
			}
			if err == nil {
				err = l.tx.track(ctx, &r.edit)
			}
			r.old, r.next = nil, nil
		case !tb.plan(&r.edit, r.change.Key):
		case rollsBack:
			creates = append(creates, r)
		default:
			// A statement that such a table refuses is not undone, so it must hold one row.
			err = l.insertAdopted(ctx, []*adoptedRow{r})
		}
		if err != nil {
			return err
		}
	}
	return l.insertAdopted(ctx, creates)
}

// insertAdopted inserts new rows. It splits a statement that is too large or that the server refuses,
// so that only the rows at fault get a refusal.
func (l *loading) insertAdopted(ctx context.Context, rows []*adoptedRow) error {
	return store.Split(rows, func(part []*adoptedRow) (failed bool, err error) {
		s := l.insertStatement(part)
		if len(part) > 1 && s.packetSize() > l.tx.store.packetTarget() {
			return true, nil
		}
		err = l.runInsert(ctx, s, part)
		if err == nil {
			return false, l.trackInserted(ctx, part)
		}
		if len(part) > 1 {
			return splitOnViolation(err)
		}
		if tooLarge, ok := errors.AsType[*event.Error](err); ok {
			part[0].refusal = tooLarge
			return true, nil
		}
		part[0].refusal, err = l.table.explain(ctx, l.tx, part[0].change, err)
		return true, err
	})
}

// insertStatement writes DEFAULT for what a row leaves out, so that rows of any shape can share it.
func (l *loading) insertStatement(rows []*adoptedRow) *statement {
	tb, s := l.table, &statement{}
	fields := slices.DeleteFunc(slices.Clone(tb.template.Fields), func(f *template.Field) bool {
		return !slices.ContainsFunc(rows, func(r *adoptedRow) bool { return r.inserts(f) })
	})
	s.add("INSERT INTO ", tb.name, " (")
	for at, f := range fields {
		s.separate(at, ",")
		s.add(tb.columns[f.Index])
	}
	s.add(") VALUES ")
	for row, r := range rows {
		s.separate(row, ",")
		s.add("(")
		for at, f := range fields {
			if s.separate(at, ","); r.inserts(f) {
				s.addValue(f, r.next[f.Index])
			} else {
				s.add("DEFAULT")
			}
		}
		s.add(")")
	}
	s.add(" RETURNING ")
	for at, f := range tb.template.Keys {
		s.separate(at, ",")
		s.add(readColumn(f, tb.columns[f.Index]))
	}
	return s
}

func (l *loading) runInsert(ctx context.Context, s *statement, rows []*adoptedRow) error {
	made, err := l.tx.query(ctx, s)
	if err != nil {
		return err
	}
	t, at := l.Template, 0
	return scanAdopted(made, t.Keys, len(t.Fields), func(record template.Record) bool {
		if rows[at].Mark != "" || t.Tracked() {
			rows[at].key = t.KeyOf(record)
		}
		at++
		return true
	})
}
