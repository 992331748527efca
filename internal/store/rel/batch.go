package rel

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// filterChunk is how many matched records a write by filter changes at a time.
const filterChunk = 500

// batch is some writes that commit together: any number by key, or a single one of another kind.
type batch struct {
	writes []*store.Write
	// direct writes go to the server one by one, and are not merged in memory; see directBatches.
	direct bool
	// attempt has the options for the next try.
	attempt attempt
	// refusal is the outcome to record for a single write that an earlier try could not make.
	refusal *event.Error
}

// writeManaged is the transaction of a batch on managed tables. It locks the rows, applies the changes
// in memory, and then saves the rows with their events and receipts.
func (s *Store) writeManaged(ctx context.Context, t *tx, b *batch) error {
	sets, err := s.lockRows(ctx, t, b)
	if err != nil {
		return err
	}
	// Receipts are read after the locks are taken, to see a copy of a request that has just released them.
	fresh, err := t.replayKnown(ctx, b.writes)
	if err != nil {
		return err
	}
	now := time.Now()
	for _, w := range fresh {
		t.origin = w.Origin
		set := sets[w.Change.Template]
		switch {
		case b.refusal != nil:
			w.Result = store.Refusal(b.refusal)
		case w.Change.Where != nil:
			err = set.applyByFilter(ctx, t, w, now)
		default:
			err = set.applyByKey(ctx, t, w, now)
		}
		if err != nil {
			return err
		}
	}
	for _, tb := range s.ordered {
		if set := sets[tb.template]; set != nil {
			if err := set.save(ctx, t); err != nil {
				return err
			}
		}
	}
	return t.commitWithReceipts(ctx, fresh, now)
}

// lockRows locks the rows that the batch names, table by table and in key order, so that batches do not
// deadlock. It returns a rowSet for each template in the batch.
func (s *Store) lockRows(ctx context.Context, t *tx, b *batch) (map[*template.Template]*rowSet, error) {
	sets := map[*template.Template]*rowSet{}
	keys := map[*template.Template][]string{}
	for _, w := range b.writes {
		c := w.Change
		if sets[c.Template] == nil {
			sets[c.Template] = newRowSet(s.tables[c.Template])
		}
		if c.Key != "" && b.refusal == nil && (t.checkFirst || c.Op != event.OpWrite) {
			keys[c.Template] = append(keys[c.Template], c.Key)
		}
	}
	for _, tb := range s.ordered {
		if wanted := keys[tb.template]; len(wanted) > 0 {
			slices.Sort(wanted)
			wanted = slices.Compact(wanted)
			covered, err := sets[tb.template].lock(ctx, t, wanted)
			if err != nil {
				return nil, err
			}
			if covered < len(wanted) {
				return nil, errBatchTooLarge
			}
		}
	}
	return sets, nil
}

func (rs *rowSet) applyByKey(ctx context.Context, t *tx, w *store.Write, now time.Time) error {
	key := w.Change.Key
	if key == "" {
		key = w.Change.NewKey()
	}
	old, next, refusal, err := rs.apply(ctx, t, w.Change, key, now)
	if refusal != nil {
		w.Result = store.Refusal(refusal)
		return nil
	}
	w.Result = store.Changed(w.Change, old, next)
	// Each result holds a copy of its record, so many small changes to a large record could fill memory.
	t.resultBytes += len(w.Reply.Records[0])
	if t.resultBytes > loadedBytes {
		return cmp.Or(err, errBatchTooLarge)
	}
	return err
}

// applyByFilter changes all the matching records or none. It returns a refusal as its error, so that the
// transaction is rolled back.
func (rs *rowSet) applyByFilter(ctx context.Context, t *tx, w *store.Write, now time.Time) error {
	c := w.Change
	keys, err := rs.match(ctx, t, c)
	if err != nil {
		return err
	}
	if len(keys) > c.MaxAffected {
		return c.TooManyMatches()
	}
	results := store.ResultBuilder{Change: c}
	for len(keys) > 0 {
		clear(rs.rows)
		covered, err := rs.lock(ctx, t, keys[:min(len(keys), filterChunk)])
		if err != nil {
			return err
		}
		for _, key := range keys[:covered] {
			if r := rs.rows[key]; r == nil || !c.Where.Matches(r.record) {
				continue
			}
			old, next, refusal, err := rs.apply(ctx, t, c, key, now)
			if refusal != nil {
				return event.Errorf(refusal.Code, refusal.Field, "record %s: %s; nothing was changed", c.Template.ShowKey(key), refusal.Message)
			} else if err != nil {
				return err
			}
			results.Add(old, next)
		}
		if err := rs.save(ctx, t); err != nil {
			return err
		}
		keys = keys[covered:]
	}
	w.Result = results.Result(nil)
	return nil
}

// match returns the sorted keys of the rows that match, without locking them. A locking search would lock
// in its index's order, and also lock rows that do not match. The caller checks each row again once it has
// locked it.
func (rs *rowSet) match(ctx context.Context, t *tx, c *template.Change) ([]string, error) {
	tb := rs.table
	var query statement
	query.add("SELECT ", tb.key, " FROM ", tb.name)
	tb.addWhere(&query, c.Where)
	query.add(" LIMIT ")
	query.addInt(c.MaxAffected + 1)
	rows, err := t.query(ctx, &query)
	if err != nil {
		return nil, err
	}
	keys, err := scanTexts(rows)
	slices.Sort(keys)
	return keys, err
}
