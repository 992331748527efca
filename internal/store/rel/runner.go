package rel

import (
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/store"
)

// A transaction that loses a race is tried up to maxTries times, with a pause that grows.
const (
	maxTries   = 5
	firstPause = 2 * time.Millisecond
	maxPause   = 50 * time.Millisecond
)

// attempt holds the options for one try at a transaction.
type attempt struct {
	// checkFirst reads the receipts, and the rows that creates name, before it writes. A first try
	// usually skips this and saves a round trip: most requests are new, and if one is not, a primary
	// key fails the transaction.
	checkFirst bool
	// noWait fails at once where a statement would wait for a lock.
	noWait bool
}

// txFunc is the body of a transaction. What it does not commit is rolled back.
type txFunc func(ctx context.Context, t *tx) error

// runTx runs the transaction of a batch of writes, a caller's transaction, a call or an import. It
// repeats work after a fault that a race can cause, and returns the last error, classified.
//
// After each failure it asks willRefuse whether the error is the caller's fault, and one that work
// will turn into a refusal on its next try. If so, that try follows at once.
//
// runTx updates next as it learns, so that a caller who goes on to split the batch starts from there.
func (s *Store) runTx(ctx context.Context, next *attempt, work txFunc, willRefuse func(err error, failed attempt) bool) error {
	for try := 1; ; try++ {
		current := *next
		err := s.runOnce(ctx, workTimeout+s.lockWait, current, work)
		if err == nil {
			return nil
		}
		next.checkFirst = true
		if faultOf(err) == lockTimeout {
			// The batch has waited once. Its halves must not each wait again.
			next.noWait = true
		}
		if willRefuse(err, current) {
			continue
		}
		classified := s.primary.classifyError(ctx, err)
		if isOutage(ctx, classified) {
			return classified
		}
		if faultOf(err) == brokenLink {
			// The cause may be a lowered packet limit, which ping reads again. If it fails, so will the next try.
			_ = s.ping(ctx)
		}
		if !worthRetrying(err, current) || try >= maxTries {
			return classified
		}
		if current.checkFirst {
			retry.Sleep(ctx, retry.Backoff(firstPause, maxPause, try))
		}
	}
}

// runOnce runs work in a new transaction, with no retry, and returns its error as it is.
func (s *Store) runOnce(ctx context.Context, timeout time.Duration, options attempt, work txFunc) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	t, err := s.begin(ctx, options)
	if err != nil {
		return err
	}
	defer t.end(ctx)
	return work(ctx, t)
}

// worthRetrying reports whether the same transaction may succeed if it is simply run again.
func worthRetrying(err error, failed attempt) bool {
	f := faultOf(err)
	if f == brokenLink {
		return !errors.Is(err, context.DeadlineExceeded)
	}
	if f == takenUniqueValue {
		// An earlier copy of the same request may hold the value. Its receipt will tell.
		return !failed.checkFirst
	}
	return f == takenKey || f == deadlock
}

// isOutage reports whether a classified error would also fail any other work.
func isOutage(ctx context.Context, err error) bool {
	return errors.Is(err, store.ErrUnreachable) || ctx.Err() != nil
}

// writeOrReject writes all the items that the server accepts, within the open transaction. If write
// fails with an error that isItemFault accepts, its work is undone and the items are split. reject is
// called for each item that fails alone. Any other error is returned.
func writeOrReject[T any](ctx context.Context, t *tx, items []T, write func([]T) error, isItemFault func(error) bool, reject func(T, error)) error {
	return store.Split(items, func(part []T) (failed bool, err error) {
		t.held.add("SAVEPOINT part;")
		if err := t.send(ctx); err != nil {
			return false, err
		}
		err = write(part)
		if err == nil {
			err = t.send(ctx)
		}
		if err == nil || !isItemFault(err) {
			return false, err
		}
		t.held.reset()
		t.held.add("ROLLBACK TO SAVEPOINT part;")
		if len(part) > 1 {
			return true, nil
		}
		reject(part[0], err)
		return true, t.send(ctx)
	})
}
