package rec

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Import implements [store.Importer]. There are no transactions, so each row that changes anything is a step
// with receipts of its own. After a crash, a copy of the chunk then finishes the remaining rows.
func (s *Store) Import(ctx context.Context, chunk *store.Import) error {
	if chunk.DryRun {
		return s.rehearse(ctx, chunk)
	}
	name := receiptName(chunk.Key)
	taken, err := s.receipts.Insert(ctx, newClaim(name, chunk.Fingerprint, nil, time.Now()))
	earlier := map[string]*receipt{}
	if err == nil && len(taken) > 0 {
		wanted := []string{claimPrefix + name, outcomePrefix + name}
		for _, row := range chunk.Rows {
			wanted = append(wanted, claimPrefix+rowName(name, row))
		}
		err = s.readReceipts(ctx, wanted, earlier)
	}
	if err != nil {
		return s.db.Classify(ctx, err)
	}
	if outcome := earlier[outcomePrefix+name]; outcome != nil {
		chunk.Replay(outcome.Receipt)
		return chunk.Err
	}
	if claim := earlier[claimPrefix+name]; claim != nil && claim.Fingerprint != chunk.Fingerprint {
		return store.ReusedID(chunk.Key.ID)
	}
	for rows := range chunk.Stretches() {
		if err := s.importRows(ctx, chunk, rows, earlier); err != nil {
			return err
		}
	}
	chunk.Conclude()
	_, err = s.receipts.Insert(ctx, newOutcome(name, chunk.Fingerprint, chunk.Outcome, 0, time.Now()))
	return s.db.Classify(ctx, err)
}

func rowName(chunk string, row *store.ImportRow) string {
	return partName(chunk, strconv.Itoa(row.Place))
}

// decide gives each row its verdict, holding one stored record at a time. visit may be nil.
func (s *Store) decide(ctx context.Context, chunk *store.Import, rows []*store.ImportRow, visit func(*store.ImportRow, template.Record)) error {
	byKey := make(map[string]*store.ImportRow, len(rows))
	for _, row := range rows {
		byKey[row.Change.Key] = row
		chunk.Decide(row, nil)
	}
	keys := store.Keys(rows)
	if len(keys) == 0 {
		return nil
	}
	return s.Get(ctx, chunk.Template, keys, false, func(old template.Record) bool {
		// A collection's collation may match a key that is spelled otherwise.
		row := byKey[chunk.Template.KeyOf(old)]
		if row == nil {
			return true
		}
		chunk.Decide(row, old)
		if visit != nil {
			visit(row, old)
		}
		return true
	})
}

// importRows stores rows whose keys differ. earlier has the claims that a copy of the chunk made.
func (s *Store) importRows(ctx context.Context, chunk *store.Import, rows []*store.ImportRow, earlier map[string]*receipt) error {
	if err := s.decide(ctx, chunk, rows, nil); err != nil {
		return err
	}
	if chunk.Template.Adopted {
		return s.importAdopted(ctx, chunk, rows)
	}
	var steps []*step
	var writing, overtaken []*store.ImportRow
	for _, row := range rows {
		name := rowName(receiptName(chunk.Key), row)
		change := row.Change
		if earlier[claimPrefix+name] != nil && row.Verdict != store.Replace {
			// A record that exists may have been stored by that copy. The row's receipt tells.
			row.Verdict = store.Create
		}
		if row.Verdict == store.Replace || chunk.Upsert && row.Mark == "" {
			change = change.Replacing()
		}
		if row.Verdict == store.Create || row.Verdict == store.Replace {
			st := newStep(&store.Write{Change: change, Key: chunk.Key, Fingerprint: chunk.Fingerprint, Origin: chunk.Origin})
			st.name = name
			steps = append(steps, st)
			writing = append(writing, row)
		}
	}
	if outage := s.run(ctx, chunk.Template, steps); outage != nil {
		return outage
	}
	for at, st := range steps {
		refusal := st.write.Reply.Error
		if st.write.Err != nil {
			var callersFault bool
			refusal, callersFault = errors.AsType[*event.Error](st.write.Err)
			if !callersFault {
				return st.write.Err
			}
		}
		if refusal == nil {
			continue
		}
		writing[at].Refuse(refusal)
		if refusal.Field == "key" {
			overtaken = append(overtaken, writing[at])
		}
	}
	return s.decideAgain(ctx, chunk, overtaken)
}

// importAdopted writes a document at a time. Like every write to such a collection, it is at least
// once for a row that has neither key nor mark.
func (s *Store) importAdopted(ctx context.Context, chunk *store.Import, rows []*store.ImportRow) error {
	var refused []*store.ImportRow
	for _, row := range rows {
		change := row.Change
		if row.Verdict == store.Replace {
			change = change.Replacing()
		} else if row.Verdict != store.Create {
			continue
		}
		err := s.changeDocument(ctx, change, change.Key, &store.ResultBuilder{Change: change})
		if refusal, callers := errors.AsType[*event.Error](err); callers {
			row.Refuse(refusal)
			refused = append(refused, row)
		} else if err != nil {
			return s.db.Classify(ctx, err)
		}
	}
	return s.decideAgain(ctx, chunk, refused)
}

// decideAgain gives a new verdict to rows whose key another writer took first, such as another run of the import.
func (s *Store) decideAgain(ctx context.Context, chunk *store.Import, rows []*store.ImportRow) error {
	second := make([]*store.ImportRow, len(rows))
	for at, row := range rows {
		second[at] = new(*row)
	}
	err := s.decide(ctx, chunk, second, nil)
	for at, row := range second {
		if row.Verdict == store.Skip || row.Verdict == store.Reject {
			*rows[at] = *row
		}
	}
	return err
}
