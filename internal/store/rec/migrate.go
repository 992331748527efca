package rec

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// fieldsCollection remembers each field's type. A document does not hold a decimal's scale, so
// without it a changed template would misread values, and give no error.
const fieldsCollection = "beds_fields"

type storedField struct {
	ID         string `bson:"_id"` // collection.path
	Collection string `bson:"collection"`
	Type       string `bson:"type"`
	// During a conversion, Becoming is the new type, and Marker the field that converted documents get.
	Becoming string `bson:"becoming,omitempty"`
	Marker   string `bson:"marker,omitempty"`
}

func fieldID(t *template.Template, path string) string { return t.Table + "." + path }

func entryOf(t *template.Template, f *template.Field) storedField {
	return storedField{ID: fieldID(t, f.StoredPath(".")), Collection: t.Table, Type: store.TypeName(f)}
}

func (s *Store) fields() mongodb.Collection[storedField] {
	return mongodb.NewCollection[storedField](s.db, fieldsCollection)
}

func (s *Store) replaceEntry(ctx context.Context, filter bson.D, entry storedField) error {
	_, err := s.fields().Write(ctx, mongo.NewReplaceOneModel().SetFilter(filter).SetReplacement(entry))
	return err
}

// Inspect implements [store.Migrator].
func (s *Store) Inspect(ctx context.Context, t *template.Template) (*store.Shape, error) {
	entries := map[string]storedField{}
	err := s.fields().Each(ctx, mongodb.Doc("collection", t.Table), options.Find(), func(entry storedField) {
		entries[strings.TrimPrefix(entry.ID, t.Table+".")] = entry
	})
	if err != nil || len(entries) == 0 {
		return nil, err
	}
	shape := &store.Shape{}
	for _, f := range t.Fields {
		path := f.StoredPath(".")
		shape.Fields = append(shape.Fields, store.StoredField{Name: path, Type: entries[path].Type, Becoming: entries[path].Becoming})
		delete(entries, path)
	}
	shape.Leftovers = slices.Sorted(maps.Keys(entries))
	return shape, s.db.Classify(ctx, s.inspectIndexes(ctx, t, shape))
}

func (s *Store) inspectIndexes(ctx context.Context, t *template.Template, shape *store.Shape) error {
	features, err := s.db.Features(ctx)
	if err != nil {
		return err
	}
	indexes, err := s.collection(t).Indexes(ctx)
	if err != nil {
		return err
	}
	shape.Indexes = declaredNames(indexes)
	wanted, _ := outdatedIndexes(t, indexes)
	// FerretDB has no partial indexes, and its searches use none.
	shape.OutdatedIndexes = len(wanted) > 0 && !features.FerretDB
	return nil
}

// CountValues implements [store.Migrator].
func (s *Store) CountValues(ctx context.Context, t *template.Template, stored string) (int64, error) {
	count, err := s.collection(t).Untimed().Count(ctx, has(stored), nil)
	return count, s.db.Classify(ctx, err)
}

func has(path string) bson.D { return on(path, "$exists", true) }

// Alter implements [store.Migrator].
func (s *Store) Alter(ctx context.Context, t *template.Template, a store.Alteration) error {
	err := s.alter(ctx, t, a)
	if a.Action == store.AddIndex && mongodb.IsDuplicate(err) {
		return event.Errorf(event.CodeConflict, "", "some records have the same %s", a.Index)
	}
	cause, refused := errors.AsType[mongo.CommandError](err)
	err = s.db.Classify(ctx, err)
	if refused && !errors.Is(err, store.ErrUnreachable) && !mongodb.IsBrokenLink(cause) {
		return event.Errorf(event.CodeConflict, "", "MongoDB refused: %s", cause.Message)
	}
	return err
}

func (s *Store) alter(ctx context.Context, t *template.Template, a store.Alteration) error {
	c := s.collection(t)
	switch a.Action {
	case store.CreateTable:
		return s.create(ctx, t)
	case store.AddField:
		return s.register(ctx, t, a.Field)
	case store.RetypeField:
		entry := entryOf(t, a.Field)
		return s.replaceEntry(ctx, mongodb.Doc(idField, entry.ID), entry)
	case store.ConvertField:
		return s.convert(ctx, t, a.Field, a.Settle)
	case store.PurgeDeleted:
		return s.purgeDeleted(ctx, t, a.Stored.Name)
	case store.DropField:
		if err := unset(ctx, c, a.Stored.Name); err != nil {
			return err
		}
		return s.unregister(ctx, t, a.Stored.Name)
	case store.AddIndex:
		return c.EnsureIndexes(ctx, declaredIndex(t, a.Index))
	case store.DropIndex:
		return dropIndexes(ctx, c, a.Stored.Name, a.Stored.Name+partialSuffix)
	case store.RebuildIndexes:
		return s.rebuildIndexes(ctx, t)
	case store.WidenField, store.RemoveHazard:
		// A document's field has no width, and a hazard is for the collection's owner to remove.
	}
	return fmt.Errorf("BEDS cannot make this change in MongoDB: %s", a.Change)
}

// purgeDeleted removes the soft-deleted records, once their events are in the outbox.
func (s *Store) purgeDeleted(ctx context.Context, t *template.Template, deletedField string) error {
	if err := s.unloadAll(ctx, t); err != nil {
		return err
	}
	if _, err := s.collection(t).Sweep(ctx, has(deletedField)); err != nil {
		return err
	}
	return s.unregister(ctx, t, deletedField)
}

// unset removes a field from every document. It changes their revisions, so that a write which has read
// the field cannot put it back.
func unset(ctx context.Context, c mongodb.RawCollection, path string) error {
	return c.UpdateAll(ctx, has(path), bson.D{
		{Key: "$unset", Value: mongodb.Doc(path, "")},
		{Key: "$set", Value: mongodb.Doc(revisionField, newRevision())},
	})
}

func newRevision() int64 { return 1 + rand.Int64N(math.MaxInt64-1) }

// create makes a collection. The indexes come first, because a collection counts as made once its fields
// are registered.
func (s *Store) create(ctx context.Context, t *template.Template) error {
	if err := s.collection(t).EnsureIndexes(ctx, indexesOf(t)...); err != nil {
		return err
	}
	return s.register(ctx, t, t.Fields...)
}

// register notes the types of the fields that have none yet.
func (s *Store) register(ctx context.Context, t *template.Template, fields ...*template.Field) error {
	entries := make([]storedField, len(fields))
	for at, f := range fields {
		entries[at] = entryOf(t, f)
	}
	_, err := s.fields().Insert(ctx, entries...)
	return err
}

func (s *Store) unregister(ctx context.Context, t *template.Template, path string) error {
	return s.fields().Delete(ctx, mongodb.Doc(idField, fieldID(t, path)))
}
