package rel

import (
	"context"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// directBatches groups the writes whose statements the server must see one by one and in order: those on a
// DBA's tables, transactions and calls. Changes by key share one batch if their tables can roll back.
// Every other write gets a batch of its own.
func (s *Store) directBatches(writes []*store.Write) (batches []batch) {
	var together []*store.Write
	for _, w := range writes {
		switch refusal := s.checkEngines(w); {
		case refusal != nil:
			w.Result = store.Refusal(refusal)
		case w.Change == nil || w.Change.Where != nil || !s.rollsBack(w.Change.Template):
			batches = append(batches, batch{writes: []*store.Write{w}, direct: true, attempt: attempt{checkFirst: true}})
		default:
			together = append(together, w)
		}
	}
	if len(together) == 0 {
		return batches
	}
	return append([]batch{{writes: together, direct: true, attempt: attempt{checkFirst: true}}}, batches...)
}

func (s *Store) rollsBack(t *template.Template) bool {
	return t.Managed || t.Transactional() && s.tables[t].adopted.Transactional
}

// checkEngines refuses a write that its tables cannot take safely. It goes by the catalog, whatever the
// templates claim.
func (s *Store) checkEngines(w *store.Write) *event.Error {
	for _, step := range w.Steps {
		if !s.rollsBack(step.Template) {
			return step.Blame(step.Template.NoRollback())
		}
	}
	if w.Change == nil {
		return nil
	}
	return s.whyReadOnly(w.Change.Template)
}

// whyReadOnly returns the refusal of any write to a DBA's table, or nil if it takes them.
func (s *Store) whyReadOnly(t *template.Template) *event.Error {
	switch stored := s.tables[t].adopted; {
	case !stored.Updatable:
		return event.Errorf(event.CodeInvalid, "op", "%s is read-only: MariaDB cannot update that view", t.Name)
	case stored.Transactional || t.AtLeastOnce:
		return nil
	case stored.View:
		return t.NotAppliedOnce("its view is not known to rest on InnoDB tables alone")
	default:
		return t.NotAppliedOnce(stored.Engine + " has no transactions")
	}
}

// writeDirect is the transaction of a direct batch.
func (s *Store) writeDirect(ctx context.Context, t *tx, b *batch) error {
	first := b.writes[0]
	if first.Call != nil {
		return t.call(ctx, b)
	}
	if err := s.lockAdopted(ctx, t, b.writes); err != nil {
		return err
	}
	fresh, err := t.replayKnown(ctx, b.writes)
	if err != nil || len(fresh) == 0 {
		return err
	}
	now := time.Now()
	t.origin = first.Origin
	// A transaction, or a write that cannot be rolled back, inserts its receipt before it starts. A copy
	// of the request then waits on that row, and does none of the work.
	claims := b.refusal == nil && (first.Steps != nil || !s.rollsBack(first.Change.Template))
	if claims {
		if err := t.claim(ctx, first, []byte{}); err != nil {
			return err
		}
	}
	switch {
	case b.refusal != nil:
		first.Result = store.Refusal(b.refusal)
	case first.Steps != nil:
		first.Result, err = s.runSteps(ctx, t, first.Steps, now)
	case first.Change.Where != nil:
		first.Result, err = s.tables[first.Change.Template].editByFilter(ctx, t, first.Change)
	default:
		err = s.editInOrder(ctx, t, fresh)
	}
	if err != nil {
		return err
	}
	if !claims {
		return t.commitWithReceipts(ctx, fresh, now)
	}
	if err := t.settle(ctx, first); err != nil {
		return err
	}
	return t.commit(ctx)
}

// lockAdopted locks a batch's rows table by table and in key order, so that batches which change
// them in other orders do not deadlock.
func (s *Store) lockAdopted(ctx context.Context, t *tx, writes []*store.Write) error {
	if len(writes) == 1 {
		return nil
	}
	keys := map[*template.Template][]string{}
	for _, w := range writes {
		if c := w.Change; c.Op != event.OpWrite {
			keys[c.Template] = append(keys[c.Template], c.Key)
		}
	}
	for _, declared := range s.templates {
		if len(keys[declared]) == 0 {
			continue
		}
		tb := s.tables[declared]
		var lock statement
		lock.add("SELECT 1 FROM ", tb.name)
		tb.addWhere(&lock, declared.KeyFilter(keys[declared]...))
		lock.add(" FOR UPDATE")
		if err := t.exec(ctx, &lock); err != nil {
			return err
		}
		if err := t.send(ctx); err != nil {
			return err
		}
	}
	return nil
}

// editInOrder makes changes by key. Creates that follow each other share a statement.
func (s *Store) editInOrder(ctx context.Context, t *tx, writes []*store.Write) error {
	var creates []*edit
	var waiting []*store.Write
	flush := func() (err error) {
		if len(creates) > 0 {
			err = s.tables[creates[0].change.Template].insert(ctx, t, creates)
		}
		for at := 0; at < len(creates) && err == nil; at++ {
			err = t.conclude(ctx, waiting[at], creates[at])
		}
		creates = creates[:0]
		waiting = waiting[:0]
		return err
	}
	for _, w := range writes {
		e := &edit{change: w.Change}
		tb := s.tables[w.Change.Template]
		var err error
		switch {
		case w.Change.Op != event.OpWrite:
			if err = flush(); err == nil {
				err = tb.editByKey(ctx, t, e)
			}
			if err == nil {
				err = t.conclude(ctx, w, e)
			}
		case !tb.plan(e, w.Change.Key):
			err = t.conclude(ctx, w, e)
		default:
			if len(creates) > 0 && !e.sameShape(creates[0]) {
				err = flush()
			}
			creates = append(creates, e)
			waiting = append(waiting, w)
		}
		if err != nil {
			return err
		}
	}
	return flush()
}

// conclude gives a write its result and adds its event. It fails if the batch's results have grown too
// large to hold in memory.
func (t *tx) conclude(ctx context.Context, w *store.Write, e *edit) error {
	w.Result = e.result()
	t.origin = w.Origin
	for _, record := range w.Reply.Records {
		t.resultBytes += len(record)
	}
	if t.resultBytes > loadedBytes {
		return errBatchTooLarge
	}
	return t.track(ctx, e)
}

// claim inserts a write's receipt before its work is done. The receipt holds outcome until settle replaces
// it.
func (t *tx) claim(ctx context.Context, w *store.Write, outcome []byte) error {
	w.Outcome = outcome
	if err := t.insertReceipts(ctx, []*store.Write{w}, time.Now()); err != nil {
		return err
	}
	return t.send(ctx)
}

// settle stores the final outcome in a claimed receipt. It inserts the receipt again if a procedure has
// rolled the claim back.
func (t *tx) settle(ctx context.Context, w *store.Write) error {
	return t.writeReceipts(ctx, []*store.Write{w}, time.Now(), " ON DUPLICATE KEY UPDATE outcome = VALUES(outcome)")
}
