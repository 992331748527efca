package rel

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

var errReshaped = errors.New("the table's columns, triggers or foreign keys changed while its rows were moved")

// Movable implements [store.Mover].
func (s *Store) Movable(ctx context.Context, t *template.Template) error {
	tb := s.tables[t]
	if tb.adopted != nil && (tb.adopted.View || !tb.adopted.Transactional) {
		return event.Errorf(event.CodeInvalid, "template", "%s cannot be warehoused: %s is not a table with transactions", t.Name, t.Table)
	}
	columns, err := s.columns(ctx, t.Table)
	if err != nil {
		return s.primary.classifyError(ctx, err)
	}
	for _, f := range t.Fields {
		delete(columns, strings.ToLower(columnName(f)))
	}
	for name := range columns {
		if !t.Cool && (tb.adopted == nil || tb.adopted.Column(name) == nil || !tb.adopted.Column(name).Generated) {
			return event.Errorf(event.CodeInvalid, "template", "%s cannot be warehoused: it has no field for the column %s, whose values would be lost", t.Name, quote(name))
		}
	}
	if tb.survey, err = s.survey(ctx, tb); err == nil {
		err = s.ensure(ctx, stepsTable, createSteps)
	}
	if err == nil {
		_, err = s.primary.ExecContext(ctx, sweepSteps)
	}
	return s.primary.classifyError(ctx, err)
}

// Put implements [store.Mover].
func (s *Store) Put(ctx context.Context, step store.Step, items []store.Item, places map[string]store.Item) (store.Skipped, error) {
	tb := s.tables[step.Template]
	return s.step(ctx, step, store.KeysOf(items), func(ctx context.Context, t *tx, skipped store.Skipped) error {
		return t.writeOrSkip(ctx, items, skipped, func(items []store.Item) error { return tb.put(ctx, t, items, places) })
	})
}

// errAltered means that the server stored a row with other values than it was given.
var errAltered = errors.New("it would not be stored exactly as it is: a trigger or its column's type alters it")

var errLocked = errors.New(store.ChangedMeanwhile)

// put replaces what is in the items' places, and then reads the rows back to check that they are exact.
func (tb *table) put(ctx context.Context, t *tx, items []store.Item, places map[string]store.Item) error {
	var occupants []store.Item
	for _, item := range items {
		if place, taken := places[item.Key]; taken {
			occupants = append(occupants, place)
		}
	}
	if err := tb.deleteItems(ctx, t, occupants); err != nil {
		return err
	}
	fields := slices.DeleteFunc(slices.Clone(tb.template.Fields), func(f *template.Field) bool { return tb.adopted != nil && tb.adopted.columns[f.Index].Generated })
	columns := make([]string, len(fields))
	for at, f := range fields {
		columns[at] = tb.columns[f.Index]
	}
	if err := t.insertRows(ctx, "INSERT INTO "+tb.name+" ("+strings.Join(columns, ",")+") VALUES ", "", len(items), func(s *statement, at int) {
		s.add("(")
		for part, f := range fields {
			s.separate(part, ",")
			s.addValue(f, items[at].Record[f.Index])
		}
		s.add(")")
	}); err != nil {
		return err
	}
	if stored, err := tb.rangeHolds(ctx, t, items); stored || err != nil {
		return err
	}
	stored, err := tb.readItems(ctx, t, items, "")
	for _, item := range items {
		copied := stored[item.Key].Record
		if err == nil && (copied == nil || slices.ContainsFunc(fields, func(f *template.Field) bool { return !copied[f.Index].Equal(item.Record[f.Index]) })) {
			return errAltered
		}
	}
	return err
}

func (tb *table) readItems(ctx context.Context, t *tx, items []store.Item, suffix string) (map[string]store.Item, error) {
	rows, err := t.query(ctx, tb.selectKeysOf(items, suffix))
	if err != nil {
		return nil, err
	}
	return tb.itemsByKey(rows, len(items))
}

func (tb *table) deleteItems(ctx context.Context, t *tx, items []store.Item) error {
	if len(items) == 0 {
		return nil
	}
	// Only the multi-table form of DELETE accepts an index hint. If the keys are most of the table, the
	// server may still scan it and meet other rows' locks. The batch is then split, and a shorter list
	// uses the index.
	var s statement
	s.add(keyedWithoutWait, "DELETE ", tb.name, " FROM ", tb.name, tb.keyIndex())
	tb.addKeysOf(&s, items)
	err := t.exec(ctx, &s)
	if err == nil {
		err = t.send(ctx)
	}
	if err != nil && faultOf(err) == lockTimeout && (len(items) > 1 || !tb.template.Cool) {
		return errLocked
	}
	return err
}

// Remove implements [store.Mover].
func (s *Store) Remove(ctx context.Context, step store.Step, items []store.Item) (store.Skipped, error) {
	tb := s.tables[step.Template]
	return s.step(ctx, step, nil, func(ctx context.Context, t *tx, skipped store.Skipped) error {
		if len(items) == 0 {
			return nil
		}
		deleted, err := tb.deleteRange(ctx, t, items)
		if err == nil && !deleted {
			err = tb.deleteUnchanged(ctx, t, items, skipped)
		}
		if err != nil {
			return err
		}
		// The transaction now blocks any ALTER, so this check of the table holds until the commit.
		now, err := tb.measure(ctx, t.conn)
		if err == nil && now != tb.shape {
			return errReshaped
		}
		return err
	})
}

// deleteUnchanged deletes the items that are still as they were read, and that no row refers to. A live
// row that a writer has locked counts as changed, so a move never waits for a writer.
func (tb *table) deleteUnchanged(ctx context.Context, t *tx, items []store.Item, skipped store.Skipped) error {
	lock := " FOR UPDATE SKIP LOCKED"
	if tb.template.Cool {
		lock = " FOR UPDATE"
	}
	locked, err := tb.readItems(ctx, t, items, lock)
	if err != nil {
		return err
	}
	for _, item := range items {
		if !locked[item.Key].Same(item) {
			skipped[item.Key] = store.ChangedMeanwhile
		}
	}
	if err := tb.findReferenced(ctx, t, skipped.Without(items), skipped); err != nil {
		return err
	}
	return t.writeOrSkip(ctx, skipped.Without(items), skipped, func(items []store.Item) error { return tb.deleteItems(ctx, t, items) })
}

// writeOrSkip runs write on the items. Those that the server refuses are added to skipped, with the reason.
func (t *tx) writeOrSkip(ctx context.Context, items []store.Item, skipped store.Skipped, write func([]store.Item) error) error {
	isItemFault := func(err error) bool { return reasonFor(err) != "" }
	skip := func(item store.Item, err error) { skipped[item.Key] = reasonFor(err) }
	return writeOrReject(ctx, t, items, write, isItemFault, skip)
}

// reasonFor says why a row was refused, or returns "" if the error is no row's fault. It quotes no value,
// since the field may be hidden.
func reasonFor(err error) string {
	if tooLarge, ok := errors.AsType[*event.Error](err); ok {
		return tooLarge.Message
	}
	switch cause, code := violation(err); {
	case errors.Is(err, errAltered), errors.Is(err, errLocked):
		return err.Error()
	case cause == nil || code == event.CodeForbidden:
		return ""
	case cause.Number == duplicateEntry:
		return "another record has its value in the unique index " + cause.Message[strings.LastIndex(cause.Message, " ")+1:]
	case brokeOwnersRule(cause):
		return "MariaDB refused it: " + serverMessage(cause)
	default:
		return fmt.Sprintf("MariaDB refused one of its values (error %d)", cause.Number)
	}
}
