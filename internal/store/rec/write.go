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
	// idleRounds is how many rounds in a row may end no step before the rest count as a passing fault.
	idleRounds    = 40
	firstConflict = time.Millisecond
	maxConflict   = 50 * time.Millisecond
)

var errContended = errors.New("other writers kept changing the record first")

// step is one request's change to one document.
type step struct {
	write *store.Write
	name  string // of its receipts
	key   string
	// claimed means that a claim exists, this step's own or an earlier copy's.
	claimed bool
	// vetted means that the claim is known to have this step's fingerprint and key.
	vetted bool
	// mayHaveRun means that a copy, or an unanswered try of this one, may have been applied.
	mayHaveRun bool
	// alone keeps others out of its write, so that a unique index's refusal is known to be its own.
	alone bool

	// tried is the revision that its latest try would give the document, and result its outcome if so.
	tried  int64
	result store.Result
	// refusal is a unique index's, and stands while the document is at refusedAt.
	refusal   *event.Error
	refusedAt int64
	// settling makes the refusal stand whatever the document holds.
	settling bool

	done bool
}

// Write implements [store.Store].
func (s *Store) Write(ctx context.Context, writes []*store.Write) {
	var outage error
	note := func(err error) {
		if errors.Is(err, store.ErrUnreachable) {
			outage = err
		}
	}
	for _, t := range s.templates {
		var steps []*step
		for _, w := range writes {
			if c := w.Change; c.Template == t && c.Where == nil {
				if w.Err = outage; outage == nil {
					steps = append(steps, newStep(w))
				}
			}
		}
		note(s.run(ctx, t, steps))
	}
	for _, w := range writes {
		switch c := w.Change; {
		case c.Where == nil && !c.Template.Adopted:
		case outage != nil:
			w.Err = outage
		case c.Template.Adopted:
			w.Err = s.db.Classify(ctx, s.writeAdopted(ctx, w))
			note(w.Err)
		default:
			w.Err = s.writeByFilter(ctx, w)
			note(w.Err)
		}
	}
}

func newStep(w *store.Write) *step {
	st := &step{write: w, name: receiptName(w.Key), key: w.Change.Key}
	if st.key == "" {
		// If an earlier copy has made the claim, its key replaces this one.
		st.key = w.Change.NewKey()
	}
	return st
}

// run gives each step's write a result or an error, and returns an outage. After any other error
// it halves the steps, until the one that causes it is alone.
func (s *Store) run(ctx context.Context, t *template.Template, steps []*step) (outage error) {
	if len(steps) == 0 {
		return nil
	}
	err := s.runRounds(ctx, t, steps)
	if err != nil && mongodb.IsBrokenLink(err) && !errors.Is(err, context.DeadlineExceeded) && s.db.Ping(ctx) == nil {
		err = s.runRounds(ctx, t, steps)
	}
	if err = s.db.Classify(ctx, err); err == nil {
		return nil
	}
	if steps = unfinished(steps); errors.Is(err, store.ErrUnreachable) || ctx.Err() != nil {
		outage = err
	} else if half := len(steps) / 2; half > 0 && !errors.Is(err, errContended) {
		if outage = s.run(ctx, t, steps[:half]); outage == nil {
			return s.run(ctx, t, steps[half:])
		}
		steps, err = steps[half:], outage
	}
	for _, st := range steps {
		st.write.Err = err
	}
	return outage
}

func unfinished(steps []*step) []*step {
	return slices.DeleteFunc(slices.Clone(steps), func(st *step) bool { return st.done })
}

func (s *Store) runRounds(ctx context.Context, t *template.Template, steps []*step) error {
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
			// Any of its inserts may have been made.
			for _, st := range steps {
				st.mayHaveRun = true
			}
			return err
		}
		before := len(steps)
		if steps = unfinished(steps); len(steps) < before {
			idle = 0
		} else if idle++; idle == idleRounds {
			return errContended
		} else if idle > 2 {
			retry.Sleep(ctx, rand.N(retry.Backoff(firstConflict, maxConflict, idle-2)))
		}
	}
	return nil
}
