package mongodb

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
)

// Index describes an index of a collection.
type Index struct {
	Name   string `bson:"name"`
	Keys   bson.D `bson:"key"`
	Unique bool   `bson:"unique"`
	Sparse bool   `bson:"sparse"`
	// Partial, if set, keeps only the documents that match it in the index. FerretDB indexes them all.
	Partial bson.D `bson:"partialFilterExpression"`

	// These describe an index that exists. BEDS builds none that has them.
	Hidden    bool     `bson:"hidden"`
	Collation bson.Raw `bson:"collation"`
}

// Ordered reports whether the index keeps its fields' values in order, unlike a text, hashed or
// geospatial one.
func (i Index) Ordered() bool {
	namesKind := func(key bson.E) bool {
		_, isKind := key.Value.(string)
		return isKind
	}
	return !slices.ContainsFunc(i.Keys, namesKind)
}

// Descends reports whether a key of an ordered index puts its largest values first.
func Descends(key bson.E) bool {
	// Programs write the direction in any numeric type.
	return strings.HasPrefix(fmt.Sprint(key.Value), "-")
}

// FieldIndex returns the plain index on one field, named after it.
func FieldIndex(field string) Index { return Index{Name: field, Keys: Doc(field, 1)} }

// Indexes lists the collection's indexes. A collection that does not exist has none.
func (c RawCollection) Indexes(ctx context.Context) ([]Index, error) {
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	collection, err := c.driver()
	if err != nil {
		return nil, err
	}
	cursor, err := collection.Indexes().List(ctx)
	if err != nil {
		return nil, err
	}
	var indexes []Index
	err = cursor.All(ctx, &indexes)
	return indexes, err
}

// EnsureIndexes builds each index whose name the collection lacks. It has no timeout, since an index on
// a large collection takes long.
func (c RawCollection) EnsureIndexes(ctx context.Context, wanted ...Index) error {
	if err := c.ensureIndexes(ctx, wanted); err != nil {
		return fmt.Errorf("create the indexes of %s: %w", c.name, err)
	}
	return nil
}

func (c RawCollection) ensureIndexes(ctx context.Context, wanted []Index) error {
	existing, err := c.Indexes(ctx)
	if err != nil {
		return err
	}
	for _, index := range wanted {
		sameName := func(other Index) bool { return other.Name == index.Name }
		if slices.ContainsFunc(existing, sameName) {
			continue
		}
		if err := c.createIndex(ctx, index); err != nil {
			return err
		}
	}
	return nil
}

func (c RawCollection) createIndex(ctx context.Context, index Index) error {
	features, err := c.database.Features(ctx)
	if err != nil {
		return err
	}
	settings := options.Index().SetName(index.Name)
	if index.Unique {
		settings.SetUnique(true)
	}
	if index.Sparse {
		settings.SetSparse(true)
	}
	if index.Partial != nil && !features.FerretDB {
		settings.SetPartialFilterExpression(index.Partial)
	}
	build := options.CreateIndexes()
	if features.Replicated {
		// By default a build waits for every voting member, and so for ever while one is down.
		build.SetCommitQuorumMajority()
	}
	collection, err := c.driver()
	if err != nil {
		return err
	}
	_, err = collection.Indexes().CreateOne(ctx, mongo.IndexModel{Keys: index.Keys, Options: settings}, build)
	return err
}

// DropIndex removes the named index, if the collection has it.
func (c RawCollection) DropIndex(ctx context.Context, name string) error {
	collection, err := c.driver()
	if err != nil {
		return err
	}
	err = collection.Indexes().DropOne(ctx, name)
	if hasCode(err, indexNotFound) {
		return nil
	}
	return err
}
