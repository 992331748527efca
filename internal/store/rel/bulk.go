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

// chunkImport is a chunk that is being imported. Each try sets tx, now and marked afresh.
type chunkImport struct {
	*store.Import
	tx    *tx
	table *table
	now   time.Time
	// marked maps the current rows' marks to the keys stored for them. Only a DBA's table has any.
	marked map[string]string
}

// planned is a record to write for a row.
type planned struct {
	row    *store.ImportRow
	record template.Record
}

// Import implements [store.Importer]. A chunk is one transaction, with one receipt.
func (s *Store) Import(ctx context.Context, chunk *store.Import) error {
	im := chunkImport{Import: chunk, table: s.tables[chunk.Template]}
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
		return !failed.checkFirst && im.isRowFault(err)
	}
	options := attempt{checkFirst: chunk.DryRun || chunk.Template.Adopted}
	err := s.runTx(ctx, &options, im.run, willRefuse)
	if refusal, ok := errors.AsType[*event.Error](err); ok {
		return refusal
	}
	return err
}

// run is the chunk's transaction. A dry run ends without a commit, so it is rolled back.
func (im *chunkImport) run(ctx context.Context, t *tx) error {
	im.tx = t
	im.now = time.Now()
	im.marked = nil
	t.origin = im.Origin
	request := []*store.Write{&im.Write}
	if !im.DryRun {
		fresh, err := t.replayKnown(ctx, request)
		if err != nil {
			return err
		}
		if len(fresh) == 0 {
			return im.Err
		}
	}
	storeRows := im.storeManaged
	if im.Template.Adopted {
		storeRows = im.storeAdopted
	}
	for rows := range im.Stretches() {
		if err := storeRows(ctx, rows); err != nil {
			return err
		}
	}
	im.Conclude()
	if im.DryRun {
		return nil
	}
	return t.commitWithReceipts(ctx, request, im.now)
}

// storeManaged decides and writes rows of a managed table. Their keys must differ. It splits the rows
// if the records that they name are too large to hold in memory together.
func (im *chunkImport) storeManaged(ctx context.Context, rows []*store.ImportRow) error {
	return store.Split(rows, func(part []*store.ImportRow) (tooLarge bool, err error) {
		stored := newRowSet(im.table)
		keys := store.Keys(part)
		if im.tx.checkFirst && len(keys) > 0 {
			covered, err := stored.lock(ctx, im.tx, keys)
			if err != nil {
				return false, err
			}
			if covered < len(keys) {
				return true, nil
			}
		}
		return false, im.decideAndWrite(ctx, part, stored)
	})
}

// decideAndWrite gives each row its verdict against the stored records, and writes those that it should.
func (im *chunkImport) decideAndWrite(ctx context.Context, rows []*store.ImportRow, stored *rowSet) error {
	var creates, replacements []planned
	for _, row := range rows {
		var old template.Record
		if found := stored.rows[row.Change.Key]; found != nil {
			old = found.record
		}
		im.Decide(row, old)
		if row.Verdict != store.Create && row.Verdict != store.Replace {
			continue
		}
		change := row.Change
		list := &creates
		if row.Verdict == store.Replace {
			change = change.Replacing()
			list = &replacements
		}
		key := change.Key
		if key == "" {
			key = change.NewKey()
		}
		if next, refusal := change.Apply(key, old, im.now); refusal != nil {
			row.Refuse(refusal)
		} else {
			*list = append(*list, planned{row, next})
		}
	}
	// Replacements go first: they may free a unique value that a new row takes.
	if err := im.write(ctx, replacements, im.table.replaceAll); err != nil {
		return err
	}
	if err := im.write(ctx, creates, ""); err != nil {
		return err
	}
	return cmp.Or(im.trackPlanned(ctx, stored, replacements), im.trackPlanned(ctx, stored, creates))
}

// write inserts the rows, with tail at the end of each statement. On a try that checks first, it
// rejects only the rows that the server refuses.
func (im *chunkImport) write(ctx context.Context, rows []planned, tail string) error {
	insert := func(part []planned) error {
		return im.tx.insertRows(ctx, im.table.insertAll, tail, len(part), func(s *statement, at int) { im.table.addRow(s, part[at].record) })
	}
	if !im.tx.checkFirst {
		return insert(rows)
	}
	reject := func(p planned, err error) { p.row.Refuse(managedRefusal(im.Template, err)) }
	return writeOrReject(ctx, im.tx, rows, insert, im.isRowFault, reject)
}

// isRowFault reports whether one of the rows for a managed table caused the error.
func (im *chunkImport) isRowFault(err error) bool { return managedRefusal(im.Template, err) != nil }
