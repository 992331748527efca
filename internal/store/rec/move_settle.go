package rec

import (
	"context"
	"slices"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
)

// ruleOut keeps a step from writing any more, by changing the revision of each document that it has not written.
func (s *Store) ruleOut(ctx context.Context, step store.Step, keys []string) error {
	others := allOf(byKeys(step.Template, keys), on(revisionField, "$ne", revisionOf(step)))
	err := s.collection(step.Template).UpdateAll(ctx, others, mongodb.Doc("$set", mongodb.Doc(revisionField, newRevision())))
	return s.db.Classify(ctx, err)
}

// SettlePut implements [store.Mover]. In an adopted collection no document counts as put until all are,
// because the owner's application may have written one that is there. The next try recognises those
// that equal their copies.
func (s *Store) SettlePut(ctx context.Context, step store.Step, keys []string) ([]string, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	if !revised(step.Template) {
		j, err := s.closeJournal(ctx, step)
		return j.written(keys), err
	}
	if err := s.ruleOut(ctx, step, keys); err != nil {
		return nil, err
	}
	return s.written(ctx, step, keys)
}

// SettleRemove implements [store.Mover]. It is uncertain whether the step removed a document if its
// tombstone has been swept, or if it is an adopted one whose delete was in flight.
func (s *Store) SettleRemove(ctx context.Context, step store.Step, keys []string) (removed, uncertain []string, err error) {
	if len(keys) == 0 {
		return nil, nil, nil
	}
	t := step.Template
	removed, unknown, err := s.stopRemove(ctx, step, keys)
	if err != nil {
		return nil, nil, err
	}
	places, err := s.places(ctx, t, unknown)
	if err != nil {
		return nil, nil, err
	}
	for _, key := range unknown {
		_, there := places[key]
		if there || slices.Contains(removed, key) {
			continue
		}
		removed = append(removed, key)
		// Only a job changes the cool tier, so there the step must have removed it.
		if !t.Cool {
			uncertain = append(uncertain, key)
		}
	}
	return removed, uncertain, nil
}

// stopRemove keeps a step from removing any more. It returns the keys that the step is known to have
// removed, and those that it may have.
func (s *Store) stopRemove(ctx context.Context, step store.Step, keys []string) (removed, unknown []string, err error) {
	if !revised(step.Template) {
		j, err := s.closeJournal(ctx, step)
		return j.written(keys), j.inFlight(), err
	}
	err = s.ruleOut(ctx, step, keys)
	if err == nil && !step.Template.Cool {
		removed, err = s.written(ctx, step, keys)
	}
	return removed, keys, err
}
