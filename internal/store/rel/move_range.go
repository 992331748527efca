package rel

import (
	"context"
	"database/sql"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// A range of an index costs the server far less than a list of keys. So each statement on a chunk first
// tries the range that the chunk was scanned from. If that range holds other rows, it falls back to keys.

// scan is the State of the items that one Scan has returned.
type scan struct {
	where       *template.Filter
	first, last string
	count       int
}

// scanOf returns nil unless the items are all of one scan.
func scanOf(items []store.Item) *scan {
	from, _ := items[0].State.(*scan)
	if from == nil || from.count != len(items) || slices.ContainsFunc(items, func(item store.Item) bool { return item.State != from }) {
		return nil
	}
	return from
}

func (tb *table) addRange(s *statement, from *scan, where *template.Filter, limit int) {
	tb.addWhere(s, template.AllOf(tb.template.Between(from.first, from.last), where))
	s.add(" ORDER BY ")
	tb.addOrder(s, tb.template.TotalOrder(nil))
	s.add(" LIMIT ")
	s.addInt(limit)
}

func (tb *table) selectRange(from *scan, limit int) *statement {
	var s statement
	s.add(tb.selectAll, tb.keyIndex())
	tb.addRange(&s, from, nil, limit)
	return &s
}

// holdsJust reports whether the rows are exactly the items, in the same order. It closes the rows.
func (tb *table) holdsJust(rows *sql.Rows, items []store.Item) (bool, error) {
	at := 0
	same := true
	err := tb.scanWhole(rows, func(record template.Record) bool {
		same = at < len(items) && record.Equal(items[at].Record)
		at++
		return same
	})
	return same && at == len(items) && err == nil, err
}

// rangeIsEmpty reports whether the table has no row in the items' range. It returns false if they have no
// known range.
func (s *Store) rangeIsEmpty(ctx context.Context, tb *table, items []store.Item) (empty bool, err error) {
	if from := scanOf(items); from != nil {
		err = s.read(ctx, false, tb.selectRange(from, 1), func(rows *sql.Rows) (err error) {
			empty, err = tb.holdsJust(rows, nil)
			return err
		})
	}
	return empty, err
}

// rangeHolds reports whether the items' range holds exactly them. It returns false if they have no known
// range.
func (tb *table) rangeHolds(ctx context.Context, t *tx, items []store.Item) (bool, error) {
	from := scanOf(items)
	if from == nil {
		return false, nil
	}
	rows, err := t.query(ctx, tb.selectRange(from, len(items)))
	if err != nil {
		return false, err
	}
	return tb.holdsJust(rows, items)
}

// deleteRange deletes the items' range without waiting for locks, and undoes that unless exactly the items
// were deleted. It does nothing if a foreign key refers to the table, since the delete could cascade.
func (tb *table) deleteRange(ctx context.Context, t *tx, items []store.Item) (deleted bool, err error) {
	from := scanOf(items)
	if from == nil || len(tb.references) > 0 {
		return false, nil
	}
	var s statement
	s.add("SAVEPOINT whole; ", noWaitPrefix, "DELETE FROM ", tb.name)
	tb.addRange(&s, from, from.where, len(items))
	if tb.adopted != nil {
		s.add(" RETURNING ", tb.adopted.reads)
	} else {
		s.add(" RETURNING ", strings.Join(tb.columns, ","))
	}
	rows, err := t.query(ctx, &s)
	if err == nil {
		deleted, err = tb.holdsJust(rows, items)
	}
	if deleted || err != nil && faultOf(err) != lockTimeout && reasonFor(err) == "" {
		return deleted, err
	}
	t.held.add("ROLLBACK TO SAVEPOINT whole;")
	return false, t.send(ctx)
}
