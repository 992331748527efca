package rec

import (
	"context"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Receipts implements [store.ReceiptStore].
func (s *Store) Receipts(ctx context.Context, subjects []store.Subject) (map[store.ReceiptKey]store.Receipt, error) {
	found, err := s.findOutcomes(ctx, subjects)
	if err != nil {
		return nil, s.db.Classify(ctx, err)
	}
	receipts := map[store.ReceiptKey]store.Receipt{}
	for _, subject := range subjects {
		if outcome := found[outcomePrefix+receiptName(subject.Key)]; outcome != nil {
			receipts[subject.Key] = outcome.Receipt
		}
	}
	return receipts, nil
}

// findOutcomes returns the subjects' claims and outcomes, by id. A claim names the document that may still
// carry the outcome. An outcome moves from there to the receipts, so it is looked for in that order.
func (s *Store) findOutcomes(ctx context.Context, subjects []store.Subject) (map[string]*receipt, error) {
	var claimIDs, outcomeIDs []string
	for _, subject := range subjects {
		name := receiptName(subject.Key)
		claimIDs = append(claimIDs, claimPrefix+name)
		outcomeIDs = append(outcomeIDs, outcomePrefix+name)
	}
	found := map[string]*receipt{}
	if err := s.readReceipts(ctx, claimIDs, found); err != nil {
		return nil, err
	}
	keys := map[*template.Template][]string{}
	for at, subject := range subjects {
		if claim := found[claimIDs[at]]; claim != nil && len(claim.keys) == 1 {
			keys[subject.Template] = append(keys[subject.Template], claim.keys[0])
		}
	}
	for t, claimed := range keys {
		if err := s.readCarried(ctx, t, claimed, found); err != nil {
			return nil, err
		}
	}
	return found, s.readReceipts(ctx, outcomeIDs, found)
}

// readCarried adds the outcomes that the documents carry to found, by id.
func (s *Store) readCarried(ctx context.Context, t *template.Template, keys []string, found map[string]*receipt) error {
	return s.collection(t).Each(ctx, byID(keys), options.Find().SetProjection(mongodb.Doc(lastField, 1)), func(raw bson.Raw) error {
		last, _ := raw.Lookup(lastField).ArrayOK()
		for element := range bsonvalue.Elements(last) {
			id, r := decodeReceipt(element.Value().Data)
			found[id] = r
		}
		return nil
	})
}

// Settle implements [store.ReceiptStore]. It runs one more copy of the request, whose steps all refuse.
// A claim does not say whether its write is by key or by filter, so the steps of both are run.
func (s *Store) Settle(ctx context.Context, subject store.Subject) error {
	name := receiptName(subject.Key)
	found := map[string]*receipt{}
	if err := s.readReceipts(ctx, []string{claimPrefix + name}, found); err != nil {
		return s.db.Classify(ctx, err)
	}
	settled, err := s.Receipts(ctx, []store.Subject{subject})
	claim := found[claimPrefix+name]
	if err != nil || len(settled) > 0 || claim == nil {
		return err
	}
	cause := event.Errorf(event.CodeConflict, "id", "the request was not finished, and an operator has replayed another with its id")
	refusing := func(name, key string) *step {
		w := &store.Write{Change: &template.Change{Template: subject.Template, Op: event.OpUpdate, Key: key}, Key: subject.Key, Fingerprint: claim.Fingerprint}
		return &step{write: w, name: name, key: key, claimed: true, claimChecked: true, mayHaveRun: true, refusal: cause, settling: true}
	}
	var parts []*step
	for _, key := range claim.keys {
		parts = append(parts, refusing(partName(name, key), key))
	}
	if err := s.runAll(ctx, subject.Template, parts); err != nil {
		return err
	}
	var results store.ResultBuilder
	for _, part := range parts {
		for _, record := range part.write.Reply.Records {
			results.AddRendered(record, record)
		}
	}
	if len(claim.keys) == 1 && results.Count() == 0 {
		return s.runAll(ctx, subject.Template, []*step{refusing(name, claim.keys[0])})
	}
	_, err = s.receipts.Insert(ctx, newOutcome(name, claim.Fingerprint, results.Result(cause).Outcome, 0, time.Now()))
	return s.db.Classify(ctx, err)
}

// runAll runs the steps, and returns the first one's error, if any has one.
func (s *Store) runAll(ctx context.Context, t *template.Template, steps []*step) error {
	for chunk := range slices.Chunk(steps, filterChunk) {
		_ = s.run(ctx, t, chunk) // An outage is also each step's error.
		for _, st := range chunk {
			if st.write.Err != nil {
				return st.write.Err
			}
		}
	}
	return nil
}
