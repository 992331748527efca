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
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// insertAdopted cannot be stopped once it has begun, and need not be: at worst, a record is in two
// tiers until the next move.
func (s *Store) insertAdopted(ctx context.Context, step store.Step, items []store.Item) (store.Skipped, error) {
	t, left, documents := step.Template, store.Skipped{}, make([]bson.Raw, len(items))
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
	for at := range duplicates {
		left[items[at].Key] = "another document has its key, or its value in a unique index"
	}
	j.Done, j.Left = true, slices.Collect(maps.Keys(left))
	return left, s.advanceJournal(ctx, j)
}

// removeAdopted has no revision to go by. It deletes a document if each value is as it was read, and
// puts it back if it had gained a field that no template names, or if the journal cannot note it.
// A stop that is asked for waits for the document in hand, and so leaves no doubt.
func (s *Store) removeAdopted(stopping context.Context, step store.Step, items []store.Item) (store.Skipped, error) {
	t, left, ctx := step.Template, store.Skipped{}, context.WithoutCancel(stopping)
	if len(items) == 0 || stopping.Err() != nil {
		return left, stopping.Err()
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
			left[item.Key], j.Left = store.ChangedMeanwhile, append(j.Left, item.Key)
			deleted, err = nil, s.putBack(ctx, t, deleted)
		}
		if err != nil {
			return nil, err
		}
		if j.Done = at == len(items)-1; !j.Done {
			j.Next, j.Begun = items[at+1].Key, stopping.Err() == nil
		}
		if err := s.advanceJournal(ctx, j); err != nil {
			return nil, errors.Join(err, s.putBack(ctx, t, deleted))
		}
	}
	return left, nil
}

func (s *Store) putBack(ctx context.Context, t *template.Template, deleted bson.Raw) error {
	if deleted == nil {
		return nil
	}
	_, err := s.collection(t).Insert(ctx, deleted)
	return s.db.Classify(ctx, err)
}

// deleteAlike returns the document that it has deleted, or nil.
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
			same = append(same, mongodb.Doc(f.Column, mongodb.Doc("$exists", false))...)
		}
	}
	deleted, err := s.collection(t).Take(ctx, same)
	return deleted, s.db.Classify(ctx, err)
}
