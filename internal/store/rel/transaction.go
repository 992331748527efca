package rel

import (
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// runSteps applies a transaction's steps in order. It returns a step's refusal as its error, so that all
// are rolled back.
func (s *Store) runSteps(ctx context.Context, t *tx, steps []*template.Step, now time.Time) (store.Result, error) {
	var results store.StepResults
	records := make([]template.Record, len(steps))
	for at, step := range steps {
		c, refusal := step.Change(records)
		if refusal != nil {
			return store.Result{}, step.Blame(refusal)
		}
		result, record, err := s.runStep(ctx, t, c, now)
		refusal, _ = errors.AsType[*event.Error](err)
		if err == nil {
			refusal = results.Add(result)
		}
		if refusal != nil {
			return store.Result{}, step.Blame(refusal)
		}
		if err != nil {
			return store.Result{}, err
		}
		if step.Referred {
			records[at] = record
		}
	}
	return results.Result(), nil
}

// runStep applies one step. For a change by key it also returns the record, for later steps to refer to:
// the new one, or the old one after a delete.
func (s *Store) runStep(ctx context.Context, t *tx, c *template.Change, now time.Time) (result store.Result, record template.Record, err error) {
	tb := s.tables[c.Template]
	e := &edit{change: c}
	switch {
	case tb.adopted != nil && c.Where != nil:
		result, err = tb.editByFilter(ctx, t, c)
		return result, nil, err
	case tb.adopted != nil:
		if err = tb.editByKey(ctx, t, e); err == nil {
			err = t.track(ctx, e)
		}
	case c.Where != nil:
		w := &store.Write{Change: c}
		err = newRowSet(tb).applyByFilter(ctx, t, w, now)
		return w.Result, nil, t.sendStep(ctx, c, err)
	default:
		err = t.sendStep(ctx, c, newRowSet(tb).editByKey(ctx, t, e, now))
	}
	if err != nil {
		return result, nil, err
	}
	if record = e.next; record == nil {
		record = e.old
	}
	return e.result(), record, nil
}

// editByKey applies one change to a managed table, and saves it at once.
func (rs *rowSet) editByKey(ctx context.Context, t *tx, e *edit, now time.Time) (err error) {
	key := e.change.Key
	if key == "" {
		key = e.change.NewKey()
	} else if _, err := rs.lock(ctx, t, []string{key}); err != nil {
		return err
	}
	if e.old, e.next, e.refusal, err = rs.apply(ctx, t, e.change, key, now); err != nil {
		return err
	}
	return rs.save(ctx, t)
}

// sendStep sends the statements that a step on a managed table has held back, so that a failure is blamed
// on that step. err is the step's error so far.
func (t *tx) sendStep(ctx context.Context, c *template.Change, err error) error {
	if err == nil {
		err = t.send(ctx)
	}
	if refusal := managedRefusal(c.Template, err); refusal != nil {
		return refusal
	}
	return err
}
