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

// referencePasses limits how often refused rows are tried again in a table that refers to itself, where a
// row may need a later row of the same chunk.
const referencePasses = 8

// storeAdopted decides and writes rows of a DBA's table. Their keys must differ.
func (im *chunkImport) storeAdopted(ctx context.Context, rows []*store.ImportRow) error {
	if err := im.decideAdopted(ctx, rows); err != nil {
		return err
	}
	tb := im.table
	refersToItself := slices.ContainsFunc(tb.adopted.ForeignKeys, func(key catalog.Constraint) bool { return strings.EqualFold(key.Detail, tb.template.Table) })
	var pending []*adoptedRow
	for _, row := range rows {
		if row.Verdict == store.Create || row.Verdict == store.Replace {
			pending = append(pending, &adoptedRow{ImportRow: row})
		}
	}
	written := slices.Clone(pending)
	for range referencePasses {
		if err := im.writeAdopted(ctx, pending); err != nil {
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
	return im.writeMarks(ctx, made)
}

// adoptedRow is a row that is to be written. key is the one that the server gave a marked row.
type adoptedRow struct {
	*store.ImportRow
	edit
	key string
}

// decideAdopted locks the records that the rows name, and gives each row its verdict. It keeps only one
// record in memory at a time.
func (im *chunkImport) decideAdopted(ctx context.Context, rows []*store.ImportRow) error {
	tb := im.table
	marked, err := im.readMarks(ctx, rows)
	if err != nil {
		return err
	}
	byKey := map[string][]*store.ImportRow{}
	for _, row := range rows {
		im.Decide(row, nil)
		if row.Change.Key != "" {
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
	found, err := im.tx.query(ctx, &query)
	if err != nil {
		return err
	}
	return tb.scan(found, func(old template.Record) bool {
		for _, row := range byKey[tb.template.KeyOf(old)] {
			im.Decide(row, old)
		}
		return true
	})
}

// writeAdopted writes the rows in their order. Consecutive new rows share a statement.
func (im *chunkImport) writeAdopted(ctx context.Context, rows []*adoptedRow) error {
	tb := im.table
	rollsBack := im.tx.store.rollsBack(im.Template)
	var creates []*adoptedRow
	for _, r := range rows {
		r.edit = edit{change: r.Change}
		if r.Verdict == store.Replace {
			r.change = r.Change.Replacing()
		}
		var err error
		switch {
		case im.DryRun && !rollsBack:
			tb.plan(&r.edit, r.change.Key)
		case r.Verdict == store.Replace:
			err = im.insertAdopted(ctx, creates)
			creates = nil
			if err == nil {
				err = tb.editByKey(ctx, im.tx, &r.edit)
			}
			if err == nil {
				err = im.tx.track(ctx, &r.edit)
			}
			r.old, r.next = nil, nil
		case !tb.plan(&r.edit, r.change.Key):
			// The row has its refusal.
		case rollsBack:
			creates = append(creates, r)
		case !rollsBack:
			// Such a table keeps the first rows of a statement that fails, so each row goes alone.
			err = im.insertAdopted(ctx, []*adoptedRow{r})
		}
		if err != nil {
			return err
		}
	}
	return im.insertAdopted(ctx, creates)
}

// insertAdopted inserts new rows. It splits a statement that is too large or that the server refuses,
// so that only the rows at fault get a refusal.
func (im *chunkImport) insertAdopted(ctx context.Context, rows []*adoptedRow) error {
	return store.Split(rows, func(part []*adoptedRow) (failed bool, err error) {
		s := im.insertStatement(part)
		if len(part) > 1 && s.packetSize() > im.tx.store.packetTarget() {
			return true, nil
		}
		err = im.runInsert(ctx, s, part)
		if err == nil {
			return false, im.trackInserted(ctx, part)
		}
		if len(part) > 1 {
			return splitOnViolation(err)
		}
		if tooLarge, ok := errors.AsType[*event.Error](err); ok {
			part[0].refusal = tooLarge
			return true, nil
		}
		part[0].refusal, err = im.table.explain(ctx, im.tx, part[0].change, err)
		return true, err
	})
}

// insertStatement writes DEFAULT for what a row leaves out, so that rows of any shape can share it.
func (im *chunkImport) insertStatement(rows []*adoptedRow) *statement {
	tb := im.table
	s := &statement{}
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
			s.separate(at, ",")
			if r.inserts(f) {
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

func (im *chunkImport) runInsert(ctx context.Context, s *statement, rows []*adoptedRow) error {
	made, err := im.tx.query(ctx, s)
	if err != nil {
		return err
	}
	t := im.Template
	at := 0
	return scanAdopted(made, t.Keys, len(t.Fields), func(record template.Record) bool {
		if rows[at].Mark != "" || t.Tracked() {
			rows[at].key = t.KeyOf(record)
		}
		at++
		return true
	})
}
