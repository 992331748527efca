package rec

import (
	"context"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// loadedBytes bounds the documents that a round holds in memory. Steps on the others wait for the next round.
const loadedBytes = 16 << 20

// group is a round's steps on one key.
type group struct {
	key   string
	steps []*step
	old   document
	// read is false if the round has not read the key, and only assumes that it has no document.
	read bool
	// next is the record that the round is to write, and planned the events that it is to carry.
	next    template.Record
	planned load
}

// round tries each step once. Applied-once depends on the order of its four parts:
//
//  1. Read the documents.
//  2. Insert the steps' claims, and the outcomes that the documents carry.
//  3. Read the receipts of each step that another copy may have run.
//  4. Write each document, with its steps' outcomes in it, if it is still as it was read.
//
// If another copy wrote before part 1, its outcome is in the document, or a later writer's part 2 has
// copied it to the receipts, so part 3 finds it. If a copy writes after part 1, part 4 matches nothing,
// and the step joins the next round. A step whose claim is new skips part 3, because no copy writes
// before it has claimed. A refusal is written to the document like a change, so that two copies
// cannot have different outcomes.
func (s *Store) round(ctx context.Context, t *template.Template, steps []*step) error {
	groups, err := s.readGroups(ctx, t, steps)
	if err != nil {
		return err
	}
	if err := s.unloadRead(ctx, t, groups); err != nil {
		return err
	}
	now := time.Now()
	if err := s.claim(ctx, groups, now); err != nil {
		return err
	}
	if err := s.answerFromReceipts(ctx, groups); err != nil {
		return err
	}
	defer s.unloadWritten(ctx, t, groups)
	return s.writeGroups(ctx, t, groups, now)
}

// readGroups groups the steps by key, and reads their documents. It does not read a key that only new
// creates name, because their insert fails if there is a document.
func (s *Store) readGroups(ctx context.Context, t *template.Template, steps []*step) ([]*group, error) {
	byKey := make(map[string]*group, len(steps))
	var groups []*group
	var keys []string
	for _, st := range steps {
		g := byKey[st.key]
		if g == nil {
			g = &group{key: st.key}
			byKey[st.key] = g
			groups = append(groups, g)
		}
		g.steps = append(g.steps, st)
		needsDocument := st.mayHaveRun || st.write.Change.Op != event.OpWrite
		if needsDocument && !g.read {
			g.read = true
			keys = append(keys, st.key)
		}
	}
	if len(keys) == 0 {
		return groups, nil
	}
	size := 0
	err := s.collection(t).Each(ctx, byID(keys), oneBatch(len(keys)), func(raw bson.Raw) error {
		old, err := decodeDocument(t, raw)
		if err != nil {
			return err
		}
		byKey[textID(raw)].old = old
		size += len(raw)
		if size > loadedBytes {
			return mongodb.ErrStop
		}
		return nil
	})
	if size > loadedBytes {
		// The search stopped early, so a key that has no document here may still have one.
		groups = slices.DeleteFunc(groups, func(g *group) bool { return g.read && g.old.raw == nil })
	}
	return groups, err
}

// claim is part 2 of a round.
func (s *Store) claim(ctx context.Context, groups []*group, now time.Time) error {
	var claiming []*step
	var documents []bson.Raw
	for _, g := range groups {
		for _, st := range g.steps {
			if !st.claimed {
				claiming = append(claiming, st)
				documents = append(documents, newClaim(st.name, st.write.Fingerprint, []string{st.key}, now))
			}
		}
	}
	for _, g := range groups {
		documents = append(documents, g.old.last...)
	}
	duplicates, err := s.receipts.Insert(ctx, documents...)
	if err != nil {
		return err
	}
	for at, st := range claiming {
		_, taken := duplicates[at]
		st.claimed = true
		st.claimChecked = !taken
		st.mayHaveRun = st.mayHaveRun || taken
	}
	return nil
}

// answerFromReceipts is part 3 of a round. It finishes the steps that already have an outcome, and leaves
// in each group only those that this round can write.
func (s *Store) answerFromReceipts(ctx context.Context, groups []*group) error {
	found := map[string]*receipt{}
	var wanted []string
	for _, g := range groups {
		if !slices.ContainsFunc(g.steps, func(st *step) bool { return st.mayHaveRun }) {
			continue
		}
		for _, raw := range g.old.last {
			id, r := decodeReceipt(raw)
			found[id] = r
		}
		for _, st := range g.steps {
			if !st.mayHaveRun || found[outcomePrefix+st.name] != nil {
				continue
			}
			wanted = append(wanted, outcomePrefix+st.name)
			if !st.claimChecked {
				wanted = append(wanted, claimPrefix+st.name)
			}
		}
	}
	if err := s.readReceipts(ctx, wanted, found); err != nil {
		return err
	}
	for _, g := range groups {
		g.steps = slices.DeleteFunc(g.steps, func(st *step) bool {
			if !st.mayHaveRun {
				return false
			}
			answered := st.answer(found)
			// A step whose document has not been read, perhaps under a new key, waits for the next round.
			return answered || st.key != g.key || !g.read
		})
	}
	return nil
}

// answer finishes the step if its receipts allow, and reports whether they did. Otherwise the step takes
// the key in its claim, which an earlier copy may have made.
func (st *step) answer(found map[string]*receipt) bool {
	w := st.write
	claim := found[claimPrefix+st.name]
	outcome := found[outcomePrefix+st.name]
	switch {
	case outcome != nil && st.tried != 0 && outcome.revision == st.tried:
		// The outcome is that of this step's own last try, so it is no replay.
		w.Result = st.result
	case outcome != nil:
		w.Replay(outcome.Receipt)
	case claim != nil && claim.Fingerprint != w.Fingerprint:
		w.Replay(store.Receipt{Fingerprint: claim.Fingerprint})
	default:
		if claim != nil && len(claim.keys) == 1 {
			st.key = claim.keys[0]
			st.claimChecked = true
		}
		return false
	}
	st.done = true
	return true
}
