package rec

import (
	"context"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// loadedBytes bounds the documents that a round holds in memory. The others wait for the next.
const loadedBytes = 16 << 20

// group is a round's steps on one key.
type group struct {
	key     string
	steps   []*step
	old     document
	next    template.Record // as planned
	planned load
	// read is false when the key is only taken to have no document.
	read bool
}

// round takes each step once through the scheme, in which order is everything:
//
//  1. Read the documents.
//  2. Insert the steps' claims, and the outcomes that the documents carry.
//  3. Read the receipts of each step that a copy may have run before.
//  4. Write each document, with its steps' outcomes in it, if it is still as it was read.
//
// A copy that wrote before 1 left its outcome in the document or, by another's 2, in the receipts,
// so 3 finds it. A copy that writes after 1 makes 4 fail, and the step goes round again. A step
// whose claim is new skips 3, since no copy can have written before claiming. A refusal is written
// to the document like a change, so that two copies cannot have different outcomes.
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

// readGroups skips the keys that only new creates name: inserting one fails if it has a document.
func (s *Store) readGroups(ctx context.Context, t *template.Template, steps []*step) ([]*group, error) {
	byKey := make(map[string]*group, len(steps))
	var groups []*group
	var keys []string
	for _, st := range steps {
		g := byKey[st.key]
		if g == nil {
			g = &group{key: st.key}
			byKey[st.key], groups = g, append(groups, g)
		}
		if g.steps = append(g.steps, st); !g.read && (st.mayHaveRun || st.write.Change.Op != event.OpWrite) {
			g.read, keys = true, append(keys, st.key)
		}
	}
	if len(keys) == 0 {
		return groups, nil
	}
	size := 0
	err := s.collection(t).Each(ctx, byID(keys), options.Find().SetBatchSize(int32(len(keys)+1)), func(raw bson.Raw) (err error) {
		key, _ := raw.Lookup(idField).StringValueOK()
		if byKey[key].old, err = decodeDocument(t, raw); err == nil {
			if size += len(raw); size > loadedBytes {
				return mongodb.ErrStop
			}
		}
		return err
	})
	if size > loadedBytes {
		groups = slices.DeleteFunc(groups, func(g *group) bool { return g.read && g.old.raw == nil })
	}
	return groups, err
}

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
		st.claimed, st.vetted, st.mayHaveRun = true, !taken, st.mayHaveRun || taken
	}
	return nil
}

// answerFromReceipts ends the steps that have had their outcome, and leaves in each group only
// those that can be written in this round.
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
			if st.mayHaveRun && found[outcomePrefix+st.name] == nil {
				if wanted = append(wanted, outcomePrefix+st.name); !st.vetted {
					wanted = append(wanted, claimPrefix+st.name)
				}
			}
		}
	}
	if err := s.readReceipts(ctx, wanted, found); err != nil {
		return err
	}
	for _, g := range groups {
		g.steps = slices.DeleteFunc(g.steps, func(st *step) bool {
			return st.mayHaveRun && (st.answer(found) || st.key != g.key || !g.read)
		})
	}
	return nil
}

// answer reports whether the receipts have ended the step. If not, it may have a new key.
func (st *step) answer(found map[string]*receipt) bool {
	w, claim, outcome := st.write, found[claimPrefix+st.name], found[outcomePrefix+st.name]
	switch {
	case outcome != nil && st.tried != 0 && outcome.revision == st.tried:
		w.Result = st.result
	case outcome != nil:
		w.Replay(outcome.Receipt)
	case claim != nil && claim.Fingerprint != w.Fingerprint:
		w.Replay(store.Receipt{Fingerprint: claim.Fingerprint})
	default:
		if claim != nil && len(claim.keys) == 1 {
			st.key, st.vetted = claim.keys[0], true
		}
		return false
	}
	st.done = true
	return true
}
