package rec

import (
	"context"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

const formatCollection = "beds_format"

// prepare creates the collections that are missing, and looks at the others. It alters none.
func (s *Store) prepare(ctx context.Context) error {
	return s.db.SetupError(ctx, s.prepareCollections(ctx))
}

func (s *Store) prepareCollections(ctx context.Context) error {
	if err := s.checkOwnSharding(ctx); err != nil {
		return err
	}
	if err := s.upgrade(ctx); err != nil {
		return err
	}
	for _, t := range s.templates {
		if err := s.ensure(ctx, t); err != nil {
			return err
		}
	}
	return s.findAdopted(ctx)
}

// upgrade brings the database to this release's format. It keeps a document for each version reached.
func (s *Store) upgrade(ctx context.Context) error {
	versions := s.db.Raw(formatCollection)
	found := 0
	err := versions.Each(ctx, bson.D{}, options.Find(), func(raw bson.Raw) error {
		version, _ := raw.Lookup(idField).AsInt64OK()
		found = max(found, int(version))
		return nil
	})
	if err != nil {
		return err
	}
	steps := []func(context.Context) error{
		func(ctx context.Context) error {
			return s.receipts.EnsureIndexes(ctx, mongodb.FieldIndex(madeField))
		},
	}
	return store.Upgrade(ctx, found, steps, func(ctx context.Context, version int) error {
		reached, _ := bson.Marshal(mongodb.Doc(idField, int32(version))) // It holds only a number.
		_, err := versions.Insert(ctx, reached)
		return err
	})
}

// ensure makes a template's collection if it is missing, and registers its new fields.
func (s *Store) ensure(ctx context.Context, t *template.Template) error {
	if !t.Managed {
		return s.collection(t).EnsureIndexes(ctx, indexesOf(t)...)
	}
	shape, err := s.Inspect(ctx, t)
	if err != nil {
		return err
	}
	if shape == nil {
		if err := s.watchEvents(ctx, t, nil); err != nil {
			return err
		}
		return s.create(ctx, t)
	}
	if err := s.watchEvents(ctx, t, shape.Indexes); err != nil {
		return err
	}
	// A new field needs nothing in a document, so it is served at once.
	return s.register(ctx, t, t.Fields...)
}
