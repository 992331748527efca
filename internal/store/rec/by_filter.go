package rec

import (
	"context"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/pkg/event"
)

// filterChunk is how many matched records a write by filter changes at a time.
const filterChunk = 200

// writeByFilter changes each record that matches. It is not atomic, but it is applied once: the claim
// stores the keys that matched, each record gets a receipt of its own, and the outcome is stored last.
func (s *Store) writeByFilter(ctx context.Context, w *store.Write) error {
	name := receiptName(w.Key)
	keys, answered, err := s.claimMatches(ctx, w, name)
	if err != nil || answered {
		return s.db.Classify(ctx, err)
	}
	result := store.Refusal(w.Change.TooManyMatches())
	if len(keys) <= w.Change.MaxAffected {
		result, err = s.changeMatches(ctx, w, name, keys)
		if err != nil {
			return err
		}
	}
	duplicates, err := s.receipts.Insert(ctx, newOutcome(name, w.Fingerprint, result.Outcome, 0, time.Now()))
	if err == nil {
		// A copy that finished first has read the same receipts, and so had the same outcome.
		w.Result = result
		w.Reply.Replayed = len(duplicates) > 0
	}
	return s.db.Classify(ctx, err)
}

// claimMatches returns the keys that the request's first copy matched. If the request already has an
// outcome, it answers w with that instead.
func (s *Store) claimMatches(ctx context.Context, w *store.Write, name string) (keys []string, answered bool, err error) {
	c := w.Change
	o := options.Find().SetProjection(mongodb.Doc(idField, 1)).SetLimit(int64(c.MaxAffected + 1))
	err = s.eachMatch(ctx, c.Template, c.Where, o, func(raw bson.Raw) error {
		keys = append(keys, textID(raw))
		return nil
	})
	if err != nil {
		return nil, false, err
	}
	slices.Sort(keys)
	// A search can meet a document twice if it moves within an index meanwhile. A search that reached its
	// limit keeps its length, since more documents may match.
	if len(keys) <= c.MaxAffected {
		keys = slices.Compact(keys)
	}
	duplicates, err := s.receipts.Insert(ctx, newClaim(name, w.Fingerprint, keys, time.Now()))
	if err != nil || len(duplicates) == 0 {
		return keys, false, err
	}
	found := map[string]*receipt{}
	if err := s.readReceipts(ctx, []string{claimPrefix + name, outcomePrefix + name}, found); err != nil {
		return nil, false, err
	}
	if claim := found[claimPrefix+name]; claim != nil {
		keys = claim.keys
	}
	whole := step{write: w, name: name}
	answered = whole.answer(found)
	return keys, answered, nil
}

func (s *Store) changeMatches(ctx context.Context, w *store.Write, name string, keys []string) (store.Result, error) {
	results := store.ResultBuilder{Change: w.Change}
	var first *event.Error
	refusals := 0
	for chunk := range slices.Chunk(keys, filterChunk) {
		steps := make([]*step, len(chunk))
		for at, key := range chunk {
			part := &store.Write{Change: w.Change, Key: w.Key, Fingerprint: w.Fingerprint, Origin: w.Origin}
			// A record's part has no claim of its own to show that it is new, so its outcome is always looked for.
			steps[at] = &step{write: part, name: partName(name, key), key: key, claimed: true, claimChecked: true, mayHaveRun: true}
		}
		if outage := s.run(ctx, w.Change.Template, steps); outage != nil {
			return store.Result{}, outage
		}
		for _, st := range steps {
			part := st.write
			refusal := part.Reply.Error
			switch {
			case part.Err != nil:
				return store.Result{}, part.Err
			case refusal != nil:
				refusals++
				if first == nil {
					first = event.Errorf(refusal.Code, refusal.Field, "record %s: %s", w.Change.Template.ShowKey(st.key), refusal.Message)
				}
			case part.Reply.Count == 1:
				var outcome event.Reply
				if err := outcome.UnmarshalJSON(part.Outcome); err == nil {
					results.AddRendered(part.Reply.Records[0], outcome.Records[0])
				}
			}
		}
	}
	if first != nil {
		first = event.Errorf(first.Code, first.Field, "%s; %d of the matching records were changed, and %d refused", first.Message, results.Count(), refusals)
	}
	return results.Result(first), nil
}
