package rec

import (
	"context"
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// Shares reports whether two stores are one database, by whatever names they reach it.
func (s *Store) Shares(ctx context.Context, other *Store) (bool, error) {
	probe := mongodb.Doc(idField, ids.New())
	document, _ := bson.Marshal(probe) // It holds only a string.
	if _, err := s.db.Raw(movesCollection).Insert(ctx, document); err != nil {
		return false, s.db.Unusable(err)
	}
	found, err := other.db.Raw(movesCollection).Count(ctx, probe, nil)
	if err != nil {
		return false, other.db.Classify(ctx, err)
	}
	_, err = s.db.Raw(movesCollection).Delete(ctx, probe)
	return found > 0, s.db.Classify(ctx, err)
}

// Mirror makes the cool collection of an adopted one, with copies of its ordered indexes.
// No copy is unique, and none expires documents.
func (s *Store) Mirror(ctx context.Context, cool *template.Template, live *Store, t *template.Template) error {
	existing, err := live.collection(t).Indexes(ctx)
	if err != nil {
		return live.db.Classify(ctx, err)
	}
	wanted := []mongodb.Index{buriedIndex}
	for _, index := range existing {
		if index.Name != "_id_" && index.Ordered() {
			wanted = append(wanted, mongodb.Index{Name: index.Name, Keys: index.Keys})
		}
	}
	if err := s.collection(cool).EnsureIndexes(ctx, wanted...); err != nil {
		return s.db.Classify(ctx, fmt.Errorf("make the cool collection: %w", err))
	}
	return nil
}

// Has reports whether the database has a collection.
func (s *Store) Has(ctx context.Context, collection string) (bool, error) {
	found, err := s.db.Describe(ctx, collection)
	return found != nil, s.db.Classify(ctx, err)
}
