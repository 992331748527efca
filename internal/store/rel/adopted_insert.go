package rel

import (
	"context"
	"fmt"
	"slices"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

// inserts reports whether a new row's statement names the field. The others are left to the server.
func (e *edit) inserts(f *template.Field) bool {
	return !f.ReadOnly && (e.change.Names(f) || e.next[f.Index].Present)
}

// sameShape reports whether two planned creates can share a statement.
func (e *edit) sameShape(other *edit) bool {
	t := e.change.Template
	return t == other.change.Template && !slices.ContainsFunc(t.Fields, func(f *template.Field) bool { return e.inserts(f) != other.inserts(f) })
}

// insert creates planned rows of one shape, in order. It splits a statement that is too large or that
// the server refuses, so that only the rows at fault get a refusal.
func (tb *table) insert(ctx context.Context, t *tx, edits []*edit) error {
	return store.Split(edits, func(part []*edit) (failed bool, err error) {
		s := tb.insertStatement(part)
		if len(part) > 1 && s.packetSize() > t.store.packetTarget() {
			return true, nil
		}
		err = tb.runInsert(ctx, t, s, part)
		if err == nil {
			return false, tb.completeInsert(ctx, t, part)
		}
		if len(part) > 1 {
			return splitOnViolation(err)
		}
		part[0].refusal, err = tb.explain(ctx, t, part[0].change, err)
		return true, err
	})
}

// splitOnViolation answers [store.Split] for a statement of several rows that failed with err. It asks
// for a split if one of the rows is at fault, and otherwise stops with the error.
func splitOnViolation(err error) (failed bool, _ error) {
	if cause, _ := violation(err); cause == nil {
		return false, err
	}
	return true, nil
}

func (tb *table) insertStatement(edits []*edit) *statement {
	fields := slices.DeleteFunc(slices.Clone(tb.template.Fields), func(f *template.Field) bool { return !edits[0].inserts(f) })
	s := &statement{}
	s.add("INSERT INTO ", tb.name, " (")
	for at, f := range fields {
		s.separate(at, ",")
		s.add(tb.columns[f.Index])
	}
	s.add(") VALUES ")
	for row, e := range edits {
		s.separate(row, ",")
		s.add("(")
		for at, f := range fields {
			s.separate(at, ",")
			s.addValue(f, e.next[f.Index])
		}
		s.add(")")
	}
	s.add(" RETURNING ", tb.adopted.reads)
	return s
}

func (tb *table) runInsert(ctx context.Context, t *tx, s *statement, edits []*edit) error {
	rows, err := t.query(ctx, s)
	if err != nil {
		return err
	}
	made := make([]template.Record, 0, len(edits))
	if err := tb.scan(rows, func(record template.Record) bool { made = append(made, record); return true }); err != nil {
		return err
	}
	if len(made) != len(edits) {
		return fmt.Errorf("an insert of %d rows into %s returned %d", len(edits), tb.name, len(made))
	}
	for at, e := range edits {
		e.next = made[at]
	}
	return nil
}

// completeInsert reads the new rows again if RETURNING may have been wrong, which is so for a view or a
// table with a generated column. RETURNING computes such a column before the auto-increment number is
// known.
func (tb *table) completeInsert(ctx context.Context, t *tx, edits []*edit) error {
	if !tb.adopted.View && !slices.ContainsFunc(tb.adopted.columns, func(c *catalog.Column) bool { return c.Generated }) {
		return nil
	}
	return tb.reread(ctx, t, edits)
}
