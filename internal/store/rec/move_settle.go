package rec

import (
	"context"
	"slices"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
)

// ruleOut changes the revision of each document that the step has not written.
func (s *Store) ruleOut(ctx context.Context, step store.Step, keys []string) error {
	others := append(byKeys(step.Template, keys), mongodb.Doc(revisionField, mongodb.Doc("$ne", revisionOf(step)))...)
	err := s.collection(step.Template).UpdateAll(ctx, others, mongodb.Doc("$set", mongodb.Doc(revisionField, newRevision())))
	return s.db.Classify(ctx, err)
}

// SettlePut implements [store.Mover]. Of a DBA's documents none counts as put until all are, since
// one that is there may be its application's. The next try finds those that are alike.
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

// SettleRemove implements [store.Mover]. A document is doubted if its tombstone has been swept, or if
// it is a DBA's and its delete was in flight.
func (s *Store) SettleRemove(ctx context.Context, step store.Step, keys []string) (removed, doubted []string, err error) {
	t, unknown := step.Template, keys
	switch {
	case len(keys) == 0:
	case !revised(t):
		var j journal
		j, err = s.closeJournal(ctx, step)
		removed, unknown = j.written(keys), j.inFlight()
	default:
		if err = s.ruleOut(ctx, step, keys); err == nil && !t.Cool {
			removed, err = s.written(ctx, step, keys)
		}
	}
	if err != nil {
		return nil, nil, err
	}
	places, err := s.places(ctx, t, unknown)
	for _, key := range unknown {
		if _, there := places[key]; !there && !slices.Contains(removed, key) {
			// Only a job changes the cool tier.
			if removed = append(removed, key); !t.Cool {
				doubted = append(doubted, key)
			}
		}
	}
	return removed, doubted, err
}
