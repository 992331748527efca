package rec

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// idleRounds is how many rounds in a row may finish no step. The steps then fail with a passing fault.
	idleRounds = 40
	// eagerRounds is how many such rounds follow each other with no pause.
	eagerRounds = 2
	// firstConflict and maxConflict bound the pause after another writer has changed a document first.
	firstConflict = time.Millisecond
	maxConflict   = 50 * time.Millisecond
)

var errContended = errors.New("other writers kept changing the record first")

// step is one request's change to one document. A request that is delivered twice has two copies,
// which may run at the same time on different nodes.
type step struct {
	write *store.Write
	// name is the name of the step's receipts.
	name string
	key  string
	// claimed means that a claim exists, made by this step or by an earlier copy.
	claimed bool
	// claimChecked means that the claim is known to have this step's fingerprint and key.
	claimChecked bool
	// mayHaveRun means that another copy, or a try of this one that got no answer, may have been applied.
	mayHaveRun bool
	// alone gives the step a write of its own, so that a unique index's refusal can only be about this step.
	alone bool

	// tried is the revision that the latest try would give the document, and result is that try's outcome.
	tried  int64
	result store.Result
	// refusal came from a unique index. It holds as long as the document has the revision refusedAt.
	refusal   *event.Error
	refusedAt int64
	// settling makes the refusal hold at any revision.
	settling bool

	done bool
}

// Write implements [store.Store]. After an outage, it tries none of the remaining writes.
func (s *Store) Write(ctx context.Context, writes []*store.Write) {
	var outage error
	for _, t := range s.templates {
		var steps []*step
		for _, w := range writes {
			if w.Change.Template != t || !isBatched(w) {
				continue
			}
			w.Err = outage
			if outage == nil {
				steps = append(steps, newStep(w))
			}
		}
		if err := s.run(ctx, t, steps); errors.Is(err, store.ErrUnreachable) {
			outage = err
		}
	}
	for _, w := range writes {
		if isBatched(w) {
			continue
		}
		w.Err = outage
		if outage == nil {
			w.Err = s.writeAlone(ctx, w)
		}
		if errors.Is(w.Err, store.ErrUnreachable) {
			outage = w.Err
		}
	}
}

// isBatched reports whether a write shares its commands with the others of its template.
func isBatched(w *store.Write) bool { return w.Change.Where == nil && !w.Change.Template.Adopted }

func (s *Store) writeAlone(ctx context.Context, w *store.Write) error {
	if w.Change.Template.Adopted {
		return s.db.Classify(ctx, s.writeAdopted(ctx, w))
	}
	return s.writeByFilter(ctx, w)
}

func newStep(w *store.Write) *step {
	st := &step{write: w, name: receiptName(w.Key), key: w.Change.Key}
	if st.key == "" {
		// If an earlier copy has made the claim, its key replaces this one.
		st.key = w.Change.NewKey()
	}
	return st
}

// run gives each step's write a result or an error. It splits the steps until one that causes an error
// is alone. It returns an error only for an outage, or if ctx has ended.
func (s *Store) run(ctx context.Context, t *template.Template, steps []*step) (outage error) {
	outage = store.Split(steps, func(part []*step) (failed bool, outage error) {
		setError(part, nil)
		err := s.attempt(ctx, t, part)
		if err == nil {
			return false, nil
		}
		if errors.Is(err, store.ErrUnreachable) || ctx.Err() != nil {
			return false, err
		}
		setError(part, err)
		// Contention is no step's fault, so splitting would not help.
		return len(unfinished(part)) > 1 && !errors.Is(err, errContended), nil
	})
	if outage != nil {
		setError(steps, outage)
	}
	return outage
}

// setError sets the error of each step that is not done.
func setError(steps []*step, err error) {
	for _, st := range steps {
		if !st.done {
			st.write.Err = err
		}
	}
}

// attempt runs the steps, and once more if a connection broke while the server is still there.
func (s *Store) attempt(ctx context.Context, t *template.Template, steps []*step) error {
	err := s.runRounds(ctx, t, steps)
	brokeEarly := err != nil && mongodb.IsBrokenLink(err) && !errors.Is(err, context.DeadlineExceeded)
	if brokeEarly && s.db.Ping(ctx) == nil {
		err = s.runRounds(ctx, t, steps)
	}
	return s.db.Classify(ctx, err)
}

func unfinished(steps []*step) []*step {
	return slices.DeleteFunc(slices.Clone(steps), func(st *step) bool { return st.done })
}

// runRounds repeats rounds until every step is done.
func (s *Store) runRounds(ctx context.Context, t *template.Template, steps []*step) error {
	// A key that BEDS has just made needs no lock, since no other worker has it.
	var keys []string
	for _, st := range steps {
		if st.write.Change.Key != "" || st.write.Change.Where != nil {
			keys = append(keys, st.key)
		}
	}
	unlock, err := s.locks.lock(ctx, t, keys)
	if err != nil {
		return err
	}
	defer unlock()
	steps = unfinished(steps)
	for idle := 0; len(steps) > 0; {
		if err := s.round(ctx, t, steps); err != nil {
			// Any of the round's inserts may have reached the server.
			for _, st := range steps {
				st.mayHaveRun = true
			}
			return err
		}
		before := len(steps)
		steps = unfinished(steps)
		idle++
		switch {
		case len(steps) < before:
			idle = 0
		case idle == idleRounds:
			return errContended
		case idle > eagerRounds:
			retry.Sleep(ctx, rand.N(retry.Backoff(firstConflict, maxConflict, idle-eagerRounds)))
		}
	}
	return nil
}
