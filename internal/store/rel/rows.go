package rel

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// loadedBytes bounds the records that a transaction holds in memory at once.
const loadedBytes = 16 << 20

// row is a record that a transaction has locked, or assumes to be absent.
type row struct {
	key    string
	stored bool            // the table has it
	record template.Record // as the transaction has left it so far
	dirty  bool
	// moved means that an unsaved change takes or frees a place in a unique index.
	moved bool
}

// rowSet is a transaction's view of one table. Changes to a row add up in memory, so a hot record
// is written once a batch.
type rowSet struct {
	table *table
	rows  map[string]*row
	dirty []*row
	// pending has one event for each unsaved change, even where several were merged into one dirty row.
	pending pendingEvents
}

func newRowSet(tb *table) *rowSet { return &rowSet{table: tb, rows: map[string]*row{}} }

// lock reads and locks rows in key order, so that batches do not deadlock. keys must be sorted. It stops
// early if the records pass loadedBytes, and returns how many of the keys it has covered.
func (rs *rowSet) lock(ctx context.Context, t *tx, keys []string) (covered int, err error) {
	tb := rs.table
	var query statement
	query.add(tb.selectAll, " FORCE INDEX (PRIMARY) WHERE ", tb.key, " IN ")
	query.addKeys(keys)
	query.add(" ORDER BY ", tb.key, " FOR UPDATE")
	rows, err := t.query(ctx, &query)
	if err != nil {
		return 0, err
	}
	size := 0
	covered = len(keys)
	err = tb.scan(rows, func(record template.Record) bool {
		key := tb.template.KeyOf(record)
		rs.rows[key] = &row{key: key, stored: true, record: record}
		size += record.Size()
		if size > loadedBytes {
			covered = slices.Index(keys, key) + 1
		}
		return size <= loadedBytes
	})
	return covered, err
}

// apply makes a change to a row in memory. It returns the record before and after, or a refusal.
func (rs *rowSet) apply(ctx context.Context, t *tx, c *template.Change, key string, now time.Time) (old, next template.Record, refusal *event.Error, err error) {
	r := rs.rows[key]
	if r == nil {
		r = &row{key: key}
		rs.rows[key] = r
	}
	old = r.record
	if next, refusal = c.Apply(key, old, now); refusal != nil {
		return nil, nil, refusal, nil
	}
	if c.Template.MovesUniqueValue(old, next) {
		// The index must see each value that the row takes, or a conflict would go unnoticed.
		if r.moved {
			err = rs.save(ctx, t)
		}
		r.moved = true
	}
	r.record = next
	if !r.dirty {
		r.dirty = true
		rs.dirty = append(rs.dirty, r)
	}
	if c.Template.Tracked() && err == nil {
		rs.pending.add(t, c, old, next, now)
		if rs.pending.bytes > loadedBytes {
			err = rs.save(ctx, t)
		}
	}
	return old, next, nil, err
}

// save writes the changed rows: deletes, then updates, then inserts, so that a unique value is
// freed before it is taken.
func (rs *rowSet) save(ctx context.Context, t *tx) error {
	slices.SortFunc(rs.dirty, func(a, b *row) int { return strings.Compare(a.key, b.key) })
	var removed []string
	var updated, inserted []template.Record
	for _, r := range rs.dirty {
		switch {
		case r.record != nil && r.stored:
			updated = append(updated, r.record)
		case r.record != nil:
			inserted = append(inserted, r.record)
		case r.stored:
			removed = append(removed, r.key)
		}
		r.stored = r.record != nil
		r.dirty = false
		r.moved = false
	}
	rs.dirty = rs.dirty[:0]

	tb := rs.table
	if len(removed) > 0 {
		var s statement
		s.add("DELETE FROM ", tb.name, " WHERE ", tb.key, " IN ")
		s.addKeys(removed)
		if err := t.exec(ctx, &s); err != nil {
			return err
		}
	}
	// Updates go as INSERT ... ON DUPLICATE KEY UPDATE. Each row exists and is locked, so the duplicate
	// is always its own primary key.
	if err := t.insertRows(ctx, tb.insertAll, tb.replaceAll, len(updated), func(s *statement, at int) { tb.addRow(s, updated[at]) }); err != nil {
		return err
	}
	if err := t.insertRows(ctx, tb.insertAll, "", len(inserted), func(s *statement, at int) { tb.addRow(s, inserted[at]) }); err != nil {
		return err
	}
	return rs.pending.insert(ctx, t, tb.template)
}
