package rel

import (
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

const (
	triesInPlace  = 5
	firstConflict = 2 * time.Millisecond
	maxConflict   = 50 * time.Millisecond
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
			batches = append(batches, batch{writes: []*store.Write{w}, careful: true})
		}
	}
	if len(byKey) > 0 {
		batches = append([]batch{{writes: byKey}}, batches...)
	}
	_ = s.commitEach(ctx, append(batches, s.directBatches(direct)...)...) // Each write has its own error.
}

// commitEach commits batches in turn. After an outage it fails the rest untried, and returns it.
func (s *Store) commitEach(ctx context.Context, batches ...batch) (outage error) {
	for _, b := range batches {
		if outage != nil {
			b.fail(outage)
		} else {
			outage = s.commit(ctx, b)
		}
	}
	return outage
}

// commit tries again in place over what a race can cause. What is left is some write's own fault,
// so it halves the batch until that write is alone. It returns only an outage.
func (s *Store) commit(ctx context.Context, b batch) (outage error) {
	var err error
	for try := 1; ; try++ {
		if err = s.try(ctx, b); err == nil {
			return nil
		}
		f, wasCareful := faultOf(err), b.careful
		b.careful = true
		if f == lockTimeout {
			// The wait has been had. The halves must not each have it again.
			b.impatient = true
		}
		if refusal := b.refusalFor(err, wasCareful); refusal != nil {
			b.refusal = refusal
			continue
		}
		timedOut := errors.Is(err, context.DeadlineExceeded)
		if err = s.primary.judge(ctx, err); errors.Is(err, store.ErrUnreachable) || ctx.Err() != nil {
			b.fail(err)
			return err
		}
		if f == brokenLink {
			// The cause may be a packet limit that has been lowered. If the ping fails, so will the next try.
			_ = s.ping(ctx)
		}
		racing := f == takenKey || f == deadlock || f == brokenLink && !timedOut || f == takenUniqueValue && !wasCareful
		if !racing || try >= triesInPlace {
			break
		}
		if wasCareful {
			retry.Sleep(ctx, retry.Backoff(firstConflict, maxConflict, try))
		}
	}
	if len(b.writes) == 1 {
		b.fail(err)
		return nil
	}
	left, right := b, b
	left.writes, right.writes = b.writes[:len(b.writes)/2], b.writes[len(b.writes)/2:]
	return s.commitEach(ctx, left, right)
}

// refusalFor returns what a lone write's caller is to be told, if the error is the caller's fault.
// That gets a receipt too, or a redelivery could apply what the caller heard was refused.
func (b batch) refusalFor(err error, wasCareful bool) *event.Error {
	if len(b.writes) > 1 || b.refusal != nil {
		return nil //nolint:nilerr // b.refusal is an outcome to record, and no failure.
	}
	if !b.direct {
		err = managedViolation(b.writes[0].Change.Template, err)
	}
	if refusal, ok := errors.AsType[*event.Error](err); ok {
		return refusal
	}
	if faultOf(err) == takenUniqueValue && wasCareful && !b.direct {
		t := b.writes[0].Change.Template
		return store.Duplicate(t, store.NamedIndex(t, err.Error()))
	}
	return nil
}

func (b batch) fail(err error) {
	for _, w := range b.writes {
		w.Result, w.Err = store.Result{}, err
	}
}
