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

// Receipts implements [store.ReceiptStore]. An outcome moves from its document to the receipts, so it is
// looked for in that order.
func (s *Store) Receipts(ctx context.Context, subjects []store.Subject) (map[store.ReceiptKey]store.Receipt, error) {
	found := map[string]*receipt{}
	var ids []string
	for _, subject := range subjects {
		ids = append(ids, claimPrefix+receiptName(subject.Key))
	}
	err := s.readReceipts(ctx, ids, found)
	keys := map[*template.Template][]string{}
	ids = nil
	for _, subject := range subjects {
		if claim := found[claimPrefix+receiptName(subject.Key)]; claim != nil && len(claim.keys) == 1 {
			keys[subject.Template] = append(keys[subject.Template], claim.keys[0])
		}
		ids = append(ids, outcomePrefix+receiptName(subject.Key))
	}
	for t, keys := range keys {
		if err == nil {
			err = s.readCarried(ctx, t, keys, found)
		}
	}
	if err == nil {
		err = s.readReceipts(ctx, ids, found)
	}
	if err != nil {
		return nil, s.db.Classify(ctx, err)
	}
	receipts := map[store.ReceiptKey]store.Receipt{}
	for at, subject := range subjects {
		if outcome := found[ids[at]]; outcome != nil {
			receipts[subject.Key] = outcome.Receipt
		}
	}
	return receipts, nil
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

// Settle implements [store.ReceiptStore]. It runs as one more copy of the request, whose steps refuse.
// A claim does not say whether its write is by key or by filter, so the steps of both are run.
func (s *Store) Settle(ctx context.Context, subject store.Subject) error {
	name, found := receiptName(subject.Key), map[string]*receipt{}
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
		return &step{write: w, name: name, key: key, claimed: true, vetted: true, mayHaveRun: true, refusal: cause, settling: true}
	}
	var parts []*step
	for _, key := range claim.keys {
		parts = append(parts, refusing(partName(name, key), key))
	}
	if err := s.runAll(ctx, subject.Template, parts); err != nil {
		return err
	}
	var tally store.ResultBuilder
	for _, part := range parts {
		for _, record := range part.write.Reply.Records {
			tally.AddRendered(record, record)
		}
	}
	if len(claim.keys) == 1 && tally.Count() == 0 {
		return s.runAll(ctx, subject.Template, []*step{refusing(name, claim.keys[0])})
	}
	_, err = s.receipts.Insert(ctx, newOutcome(name, claim.Fingerprint, tally.Result(cause).Outcome, 0, time.Now()))
	return s.db.Classify(ctx, err)
}

// runAll fails if any step does.
func (s *Store) runAll(ctx context.Context, t *template.Template, steps []*step) error {
	for chunk := range slices.Chunk(steps, filterChunk) {
		_ = s.run(ctx, t, chunk) // An outage is in the steps too.
		for _, st := range chunk {
			if st.write.Err != nil {
				return st.write.Err
			}
		}
	}
	return nil
}
