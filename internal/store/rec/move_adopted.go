package rec

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// insertAdopted is Put for an adopted collection. A successor cannot stop it once it has begun. That does
// no harm: at worst, a record is in two tiers until the next move.
func (s *Store) insertAdopted(ctx context.Context, step store.Step, items []store.Item) (store.Skipped, error) {
	t := step.Template
	documents := make([]bson.Raw, len(items))
	for at, item := range items {
		documents[at] = documentOf(t, item)
	}
	j := journal{Step: step.Name}
	if err := s.openJournal(ctx, &j); err != nil {
		return nil, err
	}
	duplicates, err := s.collection(t).Insert(ctx, documents...)
	if err != nil {
		return nil, s.db.Classify(ctx, err)
	}
	skipped := store.Skipped{}
	for at := range duplicates {
		skipped[items[at].Key] = "another document has its key, or its value in a unique index"
	}
	j.Done = true
	j.Left = slices.Collect(maps.Keys(skipped))
	return skipped, s.advanceJournal(ctx, j)
}

// removeAdopted is Remove for an adopted collection, whose documents have no revision. It deletes a
// document if each value is as it was read. It puts the document back if it had gained a field, or if the
// journal cannot note the delete. When stopping ends, it finishes the document in hand first, so that
// the journal leaves nothing uncertain.
func (s *Store) removeAdopted(stopping context.Context, step store.Step, items []store.Item) (store.Skipped, error) {
	t := step.Template
	skipped := store.Skipped{}
	ctx := context.WithoutCancel(stopping)
	if len(items) == 0 || stopping.Err() != nil {
		return skipped, stopping.Err()
	}
	items = slices.SortedFunc(slices.Values(items), func(a, b store.Item) int { return strings.Compare(a.Key, b.Key) })
	j := journal{Step: step.Name, Next: items[0].Key, Begun: true}
	if err := s.openJournal(ctx, &j); err != nil {
		return nil, err
	}
	for at, item := range items {
		if !j.Begun {
			return nil, stopping.Err()
		}
		deleted, err := s.deleteAlike(ctx, t, stateOf(item).raw)
		if err == nil && !bytes.Equal(deleted, stateOf(item).raw) {
			skipped[item.Key] = store.ChangedMeanwhile
			j.Left = append(j.Left, item.Key)
			err = s.putBack(ctx, t, deleted)
			deleted = nil
		}
		if err != nil {
			return nil, err
		}
		j.Done = at == len(items)-1
		if !j.Done {
			j.Next = items[at+1].Key
			j.Begun = stopping.Err() == nil
		}
		if err := s.advanceJournal(ctx, j); err != nil {
			return nil, errors.Join(err, s.putBack(ctx, t, deleted))
		}
	}
	return skipped, nil
}

func (s *Store) putBack(ctx context.Context, t *template.Template, deleted bson.Raw) error {
	if deleted == nil {
		return nil
	}
	_, err := s.collection(t).Insert(ctx, deleted)
	return s.db.Classify(ctx, err)
}

// deleteAlike deletes the document that still has the values that were read, and returns it, or nil.
func (s *Store) deleteAlike(ctx context.Context, t *template.Template, asRead bsoncore.Document) (bson.Raw, error) {
	var same bson.D
	for element := range bsonvalue.Elements(asRead) {
		// A filter would read any other name as a path or an operator.
		if element.Key() != "" && !bytes.ContainsAny(element.KeyBytes(), ".$") {
			same = append(same, holds(element.Key(), element.Value())...)
		}
	}
	for _, f := range t.Top() {
		if asRead.Lookup(f.Column).Type == 0 {
			same = append(same, on(f.Column, "$exists", false)...)
		}
	}
	deleted, err := s.collection(t).Take(ctx, same)
	return deleted, s.db.Classify(ctx, err)
}
