package rec

import (
	"context"
	"time"

	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// rehearsal is a dry run of a chunk. It only reads.
type rehearsal struct {
	*store.Import
	// records are those that the chunk would have written so far, by key.
	records map[string]template.Record
	// holders maps, for each index, a unique value to the key of the record that has it.
	holders []map[string]string
}

func (s *Store) rehearse(ctx context.Context, chunk *store.Import) error {
	r := rehearsal{Import: chunk, records: map[string]template.Record{}}
	for range chunk.Template.Indexes {
		r.holders = append(r.holders, map[string]string{})
	}
	for rows := range chunk.Stretches() {
		nexts := map[*store.ImportRow]template.Record{}
		plan := func(row *store.ImportRow, old template.Record) { nexts[row] = r.plan(row, old) }
		if err := s.decide(ctx, chunk, rows, plan); err != nil {
			return err
		}
		for _, row := range rows {
			if old := r.records[row.Change.Key]; old != nil || row.Verdict == store.Create {
				chunk.Decide(row, old)
				plan(row, old)
			}
		}
		if err := s.findHolders(ctx, r, nexts); err != nil {
			return err
		}
		for _, row := range rows {
			r.take(row, nexts[row])
		}
	}
	chunk.Conclude()
	return nil
}

// plan returns the record that the row would leave, or nil if it writes none.
func (r rehearsal) plan(row *store.ImportRow, old template.Record) template.Record {
	if row.Verdict != store.Create && row.Verdict != store.Replace {
		return nil
	}
	key := row.Change.Key
	if key == "" {
		key = row.Change.NewKey()
	}
	next, refusal := row.Change.Replacing().Apply(key, old, time.Now())
	if refusal == nil && r.Template.Adopted {
		refusal = checkValues(row.Change, adoptedDocument{record: old}, next)
	}
	if refusal != nil {
		row.Refuse(refusal)
		return nil
	}
	return next
}

// findHolders notes the stored records that may have the unique values of the planned ones.
func (s *Store) findHolders(ctx context.Context, r rehearsal, nexts map[*store.ImportRow]template.Record) error {
	t := r.Template
	for at, index := range t.Indexes {
		if !index.Unique {
			continue
		}
		wanted := map[string]bool{}
		near := &template.Filter{Op: template.And}
		for _, sort := range index.Sorts {
			near.Parts = append(near.Parts, &template.Filter{Op: template.In, Field: sort.Field})
		}
		for _, next := range nexts {
			if next == nil {
				continue
			}
			wanted[uniqueValue(index, next)] = true
			for _, part := range near.Parts {
				part.Values = append(part.Values, next[part.Field.Index])
			}
		}
		if len(wanted) == 0 {
			return nil
		}
		err := s.eachMatch(ctx, t, near, options.Find(), decoding(t, func(stored template.Record) bool {
			value := uniqueValue(index, stored)
			key := t.KeyOf(stored)
			if wanted[value] && r.records[key] == nil {
				r.holders[at][value] = key
			}
			return true
		}))
		if err != nil {
			return s.db.Classify(ctx, err)
		}
	}
	return nil
}

// take gives the record its unique values, or rejects the row.
func (r rehearsal) take(row *store.ImportRow, next template.Record) {
	if next == nil {
		return
	}
	t := r.Template
	key := t.KeyOf(next)
	for at, index := range t.Indexes {
		holder, taken := r.holders[at][uniqueValue(index, next)]
		// An earlier row of the chunk may have given the holder another value.
		rewritten := r.records[holder]
		stillHeld := rewritten == nil || uniqueValue(index, rewritten) == uniqueValue(index, next)
		if taken && holder != key && stillHeld {
			row.Refuse(store.Duplicate(t, &index))
			return
		}
	}
	r.records[key] = next
	for at, index := range t.Indexes {
		if index.Unique {
			r.holders[at][uniqueValue(index, next)] = key
		}
	}
}

func uniqueValue(index template.Index, record template.Record) string {
	var text []byte
	for _, sort := range index.Sorts {
		text = append(sort.Field.AppendJSON(text, record[sort.Field.Index]), ',')
	}
	return string(text)
}
