package rel

import (
	"context"
	"errors"
	"slices"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

// Write implements [store.Store].
func (s *Store) Write(ctx context.Context, writes []*store.Write) {
	var byKey, direct []*store.Write
	var batches []batch
	for _, w := range writes {
		switch {
		case w.Change == nil || w.Change.Template.Adopted:
			direct = append(direct, w)
		case w.Change.Where == nil:
			byKey = append(byKey, w)
		default:
			batches = append(batches, batch{writes: []*store.Write{w}, attempt: attempt{checkFirst: true}})
		}
	}
	if len(byKey) > 0 {
		batches = append([]batch{{writes: byKey}}, batches...)
	}
	batches = append(batches, s.directBatches(direct)...)
	s.commitEach(ctx, batches)
}

// commitEach commits the batches in turn, and gives every write a result or an error. A batch that
// still fails after its retries is split, so that only the write at fault gets the error. After an
// outage, the remaining writes fail without being tried.
func (s *Store) commitEach(ctx context.Context, batches []batch) {
	var outage error
	for _, b := range batches {
		// waited is the part that last timed out on a lock. Only its own halves go on without waiting.
		var waited []*store.Write
		// Every error goes to a write, so Split has none to return.
		_ = store.Split(b.writes, func(part []*store.Write) (failed bool, _ error) {
			if outage != nil {
				failAll(part, outage)
				return false, nil //nolint:nilerr // The writes have the error.
			}
			b.writes = part
			b.refusal = nil
			hasWaited := slices.Contains(waited, part[0])
			b.attempt.noWait = hasWaited
			err := s.commit(ctx, &b)
			if err == nil {
				return false, nil
			}
			if b.attempt.noWait && !hasWaited {
				waited = part
			}
			if isOutage(ctx, err) {
				outage = err
			}
			if outage == nil && len(part) > 1 {
				return true, nil
			}
			failAll(part, err)
			return false, nil
		})
	}
}

// commit runs a batch as one transaction. The writes' results count only if it returns nil.
func (s *Store) commit(ctx context.Context, b *batch) error {
	work := func(ctx context.Context, t *tx) error {
		if b.direct {
			return s.writeDirect(ctx, t, b)
		}
		return s.writeManaged(ctx, t, b)
	}
	return s.runTx(ctx, &b.attempt, work, b.noteRefusal)
}

// noteRefusal reports whether err is the fault of the batch's only write. If so, the next try stores
// the refusal as that write's receipt. Without one, a redelivery could apply a write whose caller
// was told that it was refused.
func (b *batch) noteRefusal(err error, failed attempt) bool {
	if len(b.writes) > 1 || b.refusal != nil {
		return false
	}
	if faultOf(err) == takenUniqueValue && !failed.checkFirst {
		// An earlier copy of this request may hold the value, so the receipts must be read first.
		return false
	}
	if b.direct {
		b.refusal, _ = errors.AsType[*event.Error](err)
	} else {
		b.refusal = managedRefusal(b.writes[0].Change.Template, err)
	}
	return b.refusal != nil
}

func failAll(writes []*store.Write, err error) {
	for _, w := range writes {
		w.Result = store.Result{}
		w.Err = err
	}
}
