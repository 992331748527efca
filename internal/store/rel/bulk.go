package rel

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// loading is one try at committing a chunk.
type loading struct {
	*store.Import
	tx    *tx
	table *table
	now   time.Time
	// marked holds the key that each of the current rows' marks had, in a DBA's table.
	marked map[string]string
}

// planned is a record to write for a row.
type planned struct {
	row    *store.ImportRow
	record template.Record
}

// Import implements [store.Importer]. A chunk is one transaction, with one receipt.
func (s *Store) Import(ctx context.Context, chunk *store.Import) error {
	l := loading{Import: chunk, table: s.tables[chunk.Template]}
	if chunk.Template.Adopted {
		if refusal := s.whyReadOnly(chunk.Template); refusal != nil {
			return refusal
		}
		if len(marksOf(chunk.Rows)) > 0 {
			if err := s.ensure(ctx, marksTable, createMarks); err != nil {
				return s.primary.classifyError(ctx, err)
			}
		}
	}
	// A try that does not check first sends all the rows at once, since most chunks are new and sound.
	// If the server refuses any, the next try finds out which.
	willRefuse := func(err error, failed attempt) bool {
		return !failed.checkFirst && l.isRowFault(err)
	}
	options := attempt{checkFirst: chunk.DryRun || chunk.Template.Adopted}
	err := s.runTx(ctx, &options, l.run, willRefuse)
	if refusal, ok := errors.AsType[*event.Error](err); ok {
		return refusal
	}
	return err
}

// run is the chunk's transaction. A dry run ends without a commit, so it is rolled back.
func (l *loading) run(ctx context.Context, t *tx) error {
	l.tx = t
	l.now = time.Now()
	l.marked = nil
	t.origin = l.Origin
	request := []*store.Write{&l.Write}
	if !l.DryRun {
		fresh, err := t.replayKnown(ctx, request)
		if err != nil {
			return err
		}
		if len(fresh) == 0 {
			return l.Err
		}
	}
	storeRows := l.storeManaged
	if l.Template.Adopted {
		storeRows = l.storeAdopted
	}
	for rows := range l.Stretches() {
		if err := storeRows(ctx, rows); err != nil {
			return err
		}
	}
	l.Conclude()
	if l.DryRun {
		return nil
	}
	return t.commitWithReceipts(ctx, request, l.now)
}

// storeManaged decides and writes rows of a managed table. Their keys must differ. It splits the rows
// if the records that they name are too large to hold in memory together.
func (l *loading) storeManaged(ctx context.Context, rows []*store.ImportRow) error {
	return store.Split(rows, func(part []*store.ImportRow) (tooLarge bool, err error) {
		stored := newRowSet(l.table)
		keys := store.Keys(part)
		if l.tx.checkFirst && len(keys) > 0 {
			covered, err := stored.lock(ctx, l.tx, keys)
			if err != nil {
				return false, err
			}
			if covered < len(keys) {
				return true, nil
			}
		}
		return false, l.decideAndWrite(ctx, part, stored)
	})
}

// decideAndWrite gives each row its verdict against the stored records, and writes those that it should.
func (l *loading) decideAndWrite(ctx context.Context, rows []*store.ImportRow, stored *rowSet) error {
	var creates, replacements []planned
	for _, row := range rows {
		var old template.Record
		if found := stored.rows[row.Change.Key]; found != nil {
			old = found.record
		}
		change, list := row.Change, &creates
		if l.Decide(row, old); row.Verdict == store.Replace {
			change, list = change.Replacing(), &replacements
		} else if row.Verdict != store.Create {
			continue
		}
		key := change.Key
		if key == "" {
			key = change.NewKey()
		}
		if next, refusal := change.Apply(key, old, l.now); refusal != nil {
			row.Refuse(refusal)
		} else {
			*list = append(*list, planned{row, next})
		}
	}
	// Replacements go first: they may free a unique value that a new row takes.
	if err := l.write(ctx, replacements, l.table.replaceAll); err != nil {
		return err
	}
	if err := l.write(ctx, creates, ""); err != nil {
		return err
	}
	return cmp.Or(l.trackPlanned(ctx, stored, replacements), l.trackPlanned(ctx, stored, creates))
}

// write inserts the rows, with tail at the end of each statement. On a try that checks first, it
// rejects only the rows that the server refuses.
func (l *loading) write(ctx context.Context, rows []planned, tail string) error {
	insert := func(part []planned) error {
		return l.tx.insertRows(ctx, l.table.insertAll, tail, len(part), func(s *statement, at int) { l.table.addRow(s, part[at].record) })
	}
	if !l.tx.checkFirst {
		return insert(rows)
	}
	reject := func(p planned, err error) { p.row.Refuse(managedRefusal(l.Template, err)) }
	return writeOrReject(ctx, l.tx, rows, insert, l.isRowFault, reject)
}

// isRowFault reports whether one of the rows for a managed table caused the error.
func (l *loading) isRowFault(err error) bool { return managedRefusal(l.Template, err) != nil }
