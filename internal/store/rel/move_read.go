package rel

import (
	"cmp"
	"context"
	"database/sql"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

// keyIndex returns the hint that makes a statement use the primary key, whatever else its filter names. It
// is empty if the template's key is not the primary key.
func (tb *table) keyIndex() string {
	isKey := func(unique catalog.Constraint) bool {
		return unique.Name == catalog.PrimaryKey &&
			slices.EqualFunc(unique.Columns, tb.template.Keys, func(column string, f *template.Field) bool { return strings.EqualFold(column, f.Column) })
	}
	if tb.adopted == nil || slices.ContainsFunc(tb.adopted.Uniques, isKey) {
		return " FORCE INDEX (PRIMARY)"
	}
	return ""
}

func (tb *table) addWalk(s *statement, q *template.Query) {
	s.add(searchLimit, tb.selectAll, tb.keyIndex())
	tb.addWhere(s, q.Page)
	s.add(" ORDER BY ")
	tb.addOrder(s, q.Order)
	s.add(" LIMIT ")
}

// addKeysOf adds the condition for the rows that the items' keys would collide with.
func (tb *table) addKeysOf(s *statement, items []store.Item) {
	keys := tb.template.Keys
	s.add(" WHERE (")
	for at, f := range keys {
		s.separate(at, ",")
		s.add(tb.columns[f.Index])
	}
	s.add(") IN (")
	for at, item := range items {
		s.separate(at, ",")
		if len(keys) > 1 {
			s.add("(")
		}
		for part, f := range keys {
			s.separate(part, ",")
			if tb.adopted != nil {
				tb.addCollated(s, f, item.Record[f.Index])
			} else {
				s.addValue(f, item.Record[f.Index])
			}
		}
		if len(keys) > 1 {
			s.add(")")
		}
	}
	s.add(")")
}

// These prefixes make the server read a long IN list as ranges of the index. It would otherwise use a join.
const (
	keyedStatement   = "SET STATEMENT in_predicate_conversion_threshold = 0 FOR "
	keyedWithoutWait = "SET STATEMENT in_predicate_conversion_threshold = 0, innodb_lock_wait_timeout = 0 FOR "
)

func (tb *table) selectKeysOf(items []store.Item, suffix string) *statement {
	var s statement
	s.add(keyedStatement, tb.selectAll, tb.keyIndex())
	tb.addKeysOf(&s, items)
	s.add(suffix)
	return &s
}

func (tb *table) scanItems(rows *sql.Rows, yield func(store.Item) bool) error {
	return tb.scanWhole(rows, func(record template.Record) bool {
		return yield(store.Item{Key: tb.template.KeyOf(record), Record: record})
	})
}

// scanWhole is scan for a move. It reads a DBA's JSON column as plain text, to keep its spacing and its
// JSON nulls.
func (tb *table) scanWhole(rows *sql.Rows, use func(template.Record) bool) error {
	if tb.adopted == nil {
		return tb.scan(rows, use)
	}
	fields := slices.Clone(tb.template.Fields)
	for at, f := range fields {
		if f.Type == template.JSON {
			fields[at] = &template.Field{Path: f.Path, Index: f.Index, Type: template.Text}
		}
	}
	return scanAdopted(rows, fields, len(fields), use)
}

func (tb *table) itemsByKey(rows *sql.Rows, size int) (map[string]store.Item, error) {
	found := make(map[string]store.Item, size)
	return found, tb.scanItems(rows, func(item store.Item) bool { found[item.Key] = item; return true })
}

// Ahead implements [store.Mover].
func (s *Store) Ahead(ctx context.Context, q *template.Query) (key string, err error) {
	tb := s.tables[q.Template]
	var query statement
	tb.addWalk(&query, q)
	query.addInt(q.Limit)
	query.add(", 1")
	err = s.read(ctx, false, &query, func(rows *sql.Rows) error {
		return tb.scanItems(rows, func(item store.Item) bool { key = item.Key; return true })
	})
	return key, err
}

// Scan implements [store.Mover].
func (s *Store) Scan(ctx context.Context, q *template.Query) (items []store.Item, more bool, err error) {
	tb := s.tables[q.Template]
	size := 0
	from := &scan{where: q.Page}
	var query statement
	tb.addWalk(&query, q)
	query.addInt(q.Limit)
	err = s.read(ctx, false, &query, func(rows *sql.Rows) error {
		return tb.scanItems(rows, func(item store.Item) bool {
			item.State = from
			from.first = cmp.Or(from.first, item.Key)
			from.last = item.Key
			from.count++
			items = append(items, item)
			size += item.Record.Size()
			return size < store.ItemBytes
		})
	})
	return items, len(items) == q.Limit || size >= store.ItemBytes, err
}

// Load implements [store.Mover].
func (s *Store) Load(ctx context.Context, t *template.Template, keys []string) (items []store.Item, err error) {
	wanted := make([]store.Item, len(keys))
	for at, key := range keys {
		wanted[at].Record = t.KeyRecord(key)
	}
	found, err := s.Reserve(ctx, t, wanted)
	for _, key := range keys {
		if item, exists := found[key]; exists {
			items = append(items, item)
		}
	}
	return items, err
}

// Reserve implements [store.Mover]. It only reads, because the primary key already stops Put from
// overwriting a row that appears later.
func (s *Store) Reserve(ctx context.Context, t *template.Template, items []store.Item) (found map[string]store.Item, err error) {
	if len(items) == 0 {
		return nil, nil
	}
	tb := s.tables[t]
	if empty, err := s.rangeIsEmpty(ctx, tb, items); empty || err != nil {
		return nil, err
	}
	err = s.read(ctx, false, tb.selectKeysOf(items, ""), func(rows *sql.Rows) (err error) {
		found, err = tb.itemsByKey(rows, 0)
		return err
	})
	return found, err
}
