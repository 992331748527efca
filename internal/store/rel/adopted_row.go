package rel

import (
	"context"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// edit is a change to one row, with the record before and after, or its refusal. On a DBA's table each
// edit is a statement of its own, because the server applies the defaults, triggers and constraints. If
// the server refuses it, only that statement is undone.
type edit struct {
	change    *template.Change
	old, next template.Record
	refusal   *event.Error
}

func (e *edit) result() store.Result {
	if e.refusal != nil {
		return store.Refusal(e.refusal)
	}
	return store.Changed(e.change, e.old, e.next)
}

// plan works out the row that the change asks for, and reports whether it is to be sent.
func (tb *table) plan(e *edit, key string) bool {
	if e.next, e.refusal = e.change.Apply(key, e.old, time.Time{}); e.refusal != nil || e.next == nil {
		return e.refusal == nil
	}
	for _, f := range tb.template.Fields {
		if fault := misfit(tb.adopted.columns[f.Index], e.next[f.Index]); fault != "" && e.change.Names(f) {
			e.refusal = event.Errorf(event.CodeInvalid, f.Path, "%s %s", f.Path, fault)
			return false
		}
	}
	return true
}

// editByKey applies a change to the one row that its key names, or creates that row. A refusal is left in
// e.
func (tb *table) editByKey(ctx context.Context, t *tx, e *edit) (err error) {
	c := e.change
	if c.Op != event.OpWrite {
		if e.old, err = tb.lockOne(ctx, t, c.Key); err != nil {
			return err
		}
	}
	if !tb.plan(e, c.Key) {
		return nil
	}
	if e.old != nil {
		return tb.editLocked(ctx, t, e, c.Key)
	}
	if err := tb.insert(ctx, t, []*edit{e}); err != nil {
		return err
	}
	conflicted := e.refusal != nil && e.refusal.Code == event.CodeConflict
	if c.Op == event.OpWrite || !conflicted {
		return nil
	}
	// An absent row cannot be locked, so another writer may just have created it. If so, update that row.
	if e.old, err = tb.lockOne(ctx, t, c.Key); err != nil || e.old == nil || !tb.plan(e, c.Key) {
		return err
	}
	return tb.editLocked(ctx, t, e, c.Key)
}

// rowsByKey returns the rows that have the keys, by key.
func (tb *table) rowsByKey(ctx context.Context, t *tx, suffix string, keys ...string) (map[string]template.Record, error) {
	var query statement
	query.add(tb.selectAll)
	tb.addWhere(&query, tb.template.KeyFilter(keys...))
	query.add(suffix)
	rows, err := t.query(ctx, &query)
	if err != nil {
		return nil, err
	}
	found := make(map[string]template.Record, len(keys))
	var twice error
	err = tb.scan(rows, func(record template.Record) bool {
		key := tb.template.KeyOf(record)
		if found[key] != nil {
			twice = event.Errorf(event.CodeConflict, "key", "several rows of %s have the key %s, so its primary_key is not one", tb.template.Name, tb.template.ShowKey(key))
		}
		found[key] = record
		return twice == nil
	})
	if err == nil {
		err = twice
	}
	return found, err
}

func (tb *table) lockOne(ctx context.Context, t *tx, key string) (template.Record, error) {
	found, err := tb.rowsByKey(ctx, t, " FOR UPDATE", key)
	return found[key], err
}

// editLocked updates or deletes the row, and reads back what the server made of it.
func (tb *table) editLocked(ctx context.Context, t *tx, e *edit, key string) error {
	var s statement
	if e.next == nil {
		s.add("DELETE FROM ", tb.name)
	} else {
		s.add("UPDATE ", tb.name, " SET ")
		assigned := tb.addAssignments(&s, e)
		if assigned == 0 {
			e.next = e.old
			return nil
		}
	}
	tb.addWhere(&s, tb.template.KeyFilter(key))
	err := t.exec(ctx, &s)
	if err == nil {
		err = t.send(ctx)
	}
	if e.refusal, err = tb.explain(ctx, t, e.change, err); err != nil || e.refusal != nil || e.next == nil {
		return err
	}
	return tb.reread(ctx, t, []*edit{e})
}

// addAssignments adds the SET list for the fields that the change names, and returns its length. An upsert
// also resets the other fields to their defaults, unless they are immutable, are numbered or stamped by
// the server, or have no default.
func (tb *table) addAssignments(s *statement, e *edit) (count int) {
	for _, f := range tb.template.Fields {
		c := tb.adopted.columns[f.Index]
		resets := e.change.Op == event.OpUpsert && !f.Immutable && !e.change.Keeps(f)
		switch {
		case f.Keyed || f.ReadOnly:
			continue
		case e.change.Names(f) || f == tb.template.Version || resets && f.Default.Present:
			s.separate(count, ",")
			s.add(tb.columns[f.Index], "=")
			s.addValue(f, e.next[f.Index])
		case resets && !c.AutoIncrement() && !c.OnUpdate() && (c.Nullable || c.Default != ""):
			s.separate(count, ",")
			s.add(tb.columns[f.Index], "=DEFAULT")
		default:
			continue
		}
		count++
	}
	return count
}

// reread replaces each edit's new record with the row as the server stored it. If a row is no longer
// visible through its view, the planned record stays.
func (tb *table) reread(ctx context.Context, t *tx, edits []*edit) error {
	keys := make([]string, len(edits))
	for at, e := range edits {
		keys[at] = tb.template.KeyOf(e.next)
	}
	found, err := tb.rowsByKey(ctx, t, "", keys...)
	for at, e := range edits {
		if row := found[keys[at]]; row != nil {
			e.next = row
		}
	}
	return err
}

// editByFilter changes all the matching rows or none. It returns a refusal as its error, so that the
// transaction is rolled back.
func (tb *table) editByFilter(ctx context.Context, t *tx, c *template.Change) (store.Result, error) {
	keys, err := tb.matchKeys(ctx, t, c)
	if err != nil {
		return store.Result{}, err
	}
	results := store.ResultBuilder{Change: c}
	for _, key := range keys {
		e := &edit{change: c}
		if e.old, err = tb.lockOne(ctx, t, key); err == nil && (e.old == nil || !c.Where.Matches(e.old)) {
			continue
		}
		if err == nil && tb.plan(e, key) {
			err = tb.editLocked(ctx, t, e, key)
		}
		if err != nil {
			return store.Result{}, err
		}
		if e.refusal != nil {
			return tb.refuseMatches(e.refusal, key, &results)
		}
		if err := t.track(ctx, e); err != nil {
			return store.Result{}, err
		}
		results.Add(e.old, e.next)
	}
	return results.Result(nil), nil
}

// refuseMatches ends a write by filter at the first row that refuses it. On a table with no transactions
// the earlier rows stay changed, and the result says so.
func (tb *table) refuseMatches(cause *event.Error, key string, results *store.ResultBuilder) (store.Result, error) {
	shown := tb.template.ShowKey(key)
	if tb.adopted.Transactional {
		return store.Result{}, event.Errorf(cause.Code, cause.Field, "record %s: %s; nothing was changed", shown, cause.Message)
	}
	return results.Result(event.Errorf(cause.Code, cause.Field, "record %s: %s; %d records before it were changed", shown, cause.Message, results.Count())), nil
}

// matchKeys returns the keys of the rows that match, without locking them. The caller checks each row
// again once it has locked it.
func (tb *table) matchKeys(ctx context.Context, t *tx, c *template.Change) (keys []string, err error) {
	var query statement
	query.add("SELECT ")
	for at, f := range tb.template.Keys {
		query.separate(at, ",")
		query.add(readColumn(f, tb.columns[f.Index]))
	}
	query.add(" FROM ", tb.name)
	tb.addWhere(&query, c.Where)
	query.add(" ORDER BY ")
	tb.addOrder(&query, tb.template.TotalOrder(nil))
	query.add(" LIMIT ")
	query.addInt(c.MaxAffected + 1)
	rows, err := t.query(ctx, &query)
	if err != nil {
		return nil, err
	}
	err = scanAdopted(rows, tb.template.Keys, len(tb.columns), func(record template.Record) bool {
		keys = append(keys, tb.template.KeyOf(record))
		return true
	})
	if refusal := c.CheckMatches(keys); err == nil && refusal != nil {
		return nil, refusal
	}
	return keys, err
}
