package rel

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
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
	// careful reads the receipt and the rows first, and finds the rows that the server refuses. A
	// first try does neither: most chunks are new and sound, and then cost one round trip.
	careful bool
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
	l := loading{Import: chunk, table: s.tables[chunk.Template], careful: chunk.DryRun || chunk.Template.Adopted}
	if chunk.Template.Adopted {
		if refusal := s.whyReadOnly(chunk.Template); refusal != nil {
			return refusal
		}
		if len(marksOf(chunk.Rows)) > 0 {
			if err := s.ensure(ctx, marksTable, createMarks); err != nil {
				return s.primary.judge(ctx, err)
			}
		}
	}
	for try := 1; ; try++ {
		err := s.load(ctx, l)
		if err == nil {
			return nil
		}
		f := faultOf(err)
		racing := f == takenKey || f == deadlock || f == brokenLink && !errors.Is(err, context.DeadlineExceeded)
		if cause, ok := errors.AsType[*event.Error](err); ok && l.careful {
			return cause
		}
		again := racing || !l.careful && l.refusalFor(err) != nil
		if err = s.primary.judge(ctx, err); !again || try >= triesInPlace || errors.Is(err, store.ErrUnreachable) || ctx.Err() != nil {
			return err
		}
		if l.careful {
			retry.Sleep(ctx, retry.Backoff(firstConflict, maxConflict, try))
		}
		l.careful = true
	}
}

func (s *Store) load(ctx context.Context, l loading) (err error) {
	ctx, cancel := context.WithTimeout(ctx, workTimeout+s.lockWait)
	defer cancel()
	if l.tx, err = s.begin(ctx, false); err != nil {
		return err
	}
	defer l.tx.end(ctx)
	l.now, l.tx.origin = time.Now(), l.Origin
	request := []*store.Write{&l.Write}
	if l.careful && !l.DryRun {
		receipts, err := l.tx.readReceipts(ctx, request)
		if err != nil {
			return err
		}
		if receipt, seen := receipts[l.Key]; seen {
			l.Replay(receipt)
			return l.Err
		}
	}
	for rows := range l.Stretches() {
		if err := l.store(ctx, rows); err != nil {
			return err
		}
	}
	if l.Conclude(); l.DryRun {
		return nil
	}
	if err := l.tx.insertReceipts(ctx, request, l.now); err != nil {
		return err
	}
	return l.tx.commit(ctx)
}

// store decides and writes rows whose keys differ.
func (l *loading) store(ctx context.Context, rows []*store.ImportRow) error {
	if l.Template.Adopted {
		return l.storeAdopted(ctx, rows)
	}
	stored := newRowSet(l.table)
	if keys := store.Keys(rows); l.careful && len(keys) > 0 {
		covered, err := stored.lock(ctx, l.tx, keys)
		if err != nil {
			return err
		}
		if half := len(rows) / 2; covered < len(keys) {
			clear(stored.rows)
			if err := l.store(ctx, rows[:half]); err != nil {
				return err
			}
			return l.store(ctx, rows[half:])
		}
	}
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

// write halves what the server refuses, until each row at fault is alone.
func (l *loading) write(ctx context.Context, rows []planned, tail string) error {
	insert := func() error {
		return l.tx.insertRows(ctx, l.table.insertAll, tail, len(rows), func(s *statement, at int) { l.table.addRow(s, rows[at].record) })
	}
	if !l.careful || len(rows) == 0 {
		return insert()
	}
	l.tx.held.add("SAVEPOINT part;")
	if err := l.tx.send(ctx); err != nil {
		return err
	}
	err := insert()
	if err == nil {
		err = l.tx.send(ctx)
	}
	refusal := l.refusalFor(err)
	if refusal == nil {
		return err
	}
	l.tx.held.reset()
	l.tx.held.add("ROLLBACK TO SAVEPOINT part;")
	if len(rows) == 1 {
		rows[0].row.Refuse(refusal)
		return l.tx.send(ctx)
	}
	if err := l.write(ctx, rows[:len(rows)/2], tail); err != nil {
		return err
	}
	return l.write(ctx, rows[len(rows)/2:], tail)
}

// refusalFor returns what to say of a row, if the error is some row's own fault.
func (l *loading) refusalFor(err error) *event.Error {
	if refusal, ok := errors.AsType[*event.Error](err); ok || err == nil {
		return refusal
	}
	if faultOf(err) == takenUniqueValue {
		return store.Duplicate(l.Template, store.NamedIndex(l.Template, err.Error()))
	}
	return nil
}
