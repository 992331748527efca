package mongodb

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/rs/zerolog"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
)

const (
	// BuildIndexes tries again after outagePause if the server is down, and after refusalPause if it refused.
	outagePause  = 2 * time.Second
	refusalPause = 10 * time.Minute

	// indexOptionsConflict is the server's code for an index that it has under another name.
	indexOptionsConflict = 85
)

// Collection holds documents that a node keeps for itself, with no template. T is a struct with bson
// tags. Its errors have been through [Database.Classify].
type Collection[T any] struct {
	database *Database
	raw      RawCollection
}

// NewCollection returns the named collection of a database.
func NewCollection[T any](d *Database, name string) Collection[T] {
	d.typed.Store(name, true)
	return Collection[T]{database: d, raw: d.Raw(name)}
}

// Index makes sure that each field has an index.
func (c Collection[T]) Index(ctx context.Context, fields ...string) error {
	indexes := make([]Index, len(fields))
	for at, field := range fields {
		indexes[at] = FieldIndex(field)
	}
	return c.EnsureIndexes(ctx, indexes...)
}

// Unique makes sure that a field has a unique index. A write that it refuses matches no document.
func (c Collection[T]) Unique(ctx context.Context, field string) error {
	index := FieldIndex(field)
	index.Unique = true
	return c.EnsureIndexes(ctx, index)
}

// EnsureIndexes builds each index whose name the collection lacks.
func (c Collection[T]) EnsureIndexes(ctx context.Context, indexes ...Index) error {
	return c.database.Classify(ctx, c.raw.EnsureIndexes(ctx, indexes...))
}

// NewIndex returns an index on some fields. A field that starts with "-" is in descending order.
func NewIndex(name string, fields ...string) Index {
	index := Index{Name: name}
	for _, field := range fields {
		direction := 1
		path, descending := strings.CutPrefix(field, "-")
		if descending {
			direction = -1
		}
		index.Keys = append(index.Keys, bson.E{Key: path, Value: direction})
	}
	return index
}

// NewPartialIndex is [NewIndex] for only the documents that have the first field. Other documents
// cost it nothing.
func NewPartialIndex(name string, fields ...string) Index {
	index := NewIndex(name, fields...)
	index.Partial = Doc(index.Keys[0].Key, Doc("$exists", true))
	return index
}

// BuildIndexes builds indexes that only make searches faster, and returns once the collection has
// them all or ctx ends. A node runs it beside its pools, because a build on a large collection takes
// minutes. It starts once probe succeeds, so that it never creates a collection before its owner does.
func (c Collection[T]) BuildIndexes(ctx context.Context, probe func(context.Context) error, log zerolog.Logger, indexes ...Index) {
	for {
		err := probe(ctx)
		if err == nil {
			err = c.buildIndexes(ctx, indexes)
		}
		if err == nil || ctx.Err() != nil {
			return
		}
		pause := outagePause
		// The pools report an outage, and a fault of set-up.
		if !errors.Is(err, store.ErrUnreachable) && !errors.Is(err, store.ErrSetup) {
			pause = refusalPause
			log.Warn().Err(err).Str("collection", c.raw.Name()).Msg("an index could not be built, so some searches stay slow; trying again later")
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
	}
}

func (c Collection[T]) buildIndexes(ctx context.Context, indexes []Index) error {
	features, err := c.database.Features(ctx)
	if err != nil || features.FerretDB {
		// FerretDB searches no index, so one would only slow its writes.
		return c.database.Classify(ctx, err)
	}
	var faults []error
	for _, index := range indexes {
		err := c.raw.EnsureIndexes(ctx, index)
		if !hasCode(err, indexOptionsConflict) {
			faults = append(faults, c.database.Classify(ctx, err))
		}
	}
	return errors.Join(faults...)
}

// Aggregate yields the documents that a pipeline makes. FerretDB runs few stages; see [Features].
func (c Collection[T]) Aggregate(ctx context.Context, pipeline mongo.Pipeline, yield func(T)) error {
	err := c.raw.Aggregate(ctx, pipeline, options.Aggregate().SetAllowDiskUse(true), decodeFor(yield))
	return c.database.Classify(ctx, err)
}

// Each yields the documents that match.
func (c Collection[T]) Each(ctx context.Context, filter bson.D, how *options.FindOptionsBuilder, yield func(T)) error {
	err := c.raw.Each(ctx, filter, how, decodeFor(yield))
	return c.database.Classify(ctx, err)
}

// decodeFor returns a search's visitor, which decodes each document and passes it to yield.
func decodeFor[T any](yield func(T)) func(bson.Raw) error {
	return func(raw bson.Raw) error {
		var document T
		// The document may keep slices of its bytes, and the cursor reuses raw.
		if err := bson.Unmarshal(bytes.Clone(raw), &document); err != nil {
			return err
		}
		yield(document)
		return nil
	}
}

// Find returns the documents that match.
func (c Collection[T]) Find(ctx context.Context, filter bson.D, how *options.FindOptionsBuilder) ([]T, error) {
	var documents []T
	err := c.Each(ctx, filter, how, func(document T) { documents = append(documents, document) })
	return documents, err
}

// Insert stores each document that no unique index refuses.
func (c Collection[T]) Insert(ctx context.Context, documents ...T) (Duplicates, error) {
	encoded := make([]bson.Raw, len(documents))
	for at, document := range documents {
		raw, err := bson.Marshal(document)
		if err != nil {
			return nil, err
		}
		encoded[at] = raw
	}
	duplicates, err := c.raw.Insert(ctx, encoded...)
	return duplicates, c.database.Classify(ctx, err)
}

// Put inserts each document whose _id is new. Each other document replaces what its filter matches.
func (c Collection[T]) Put(ctx context.Context, documents []T, filter func(T) bson.M) error {
	duplicates, err := c.Insert(ctx, documents...)
	if err != nil {
		return err
	}
	var replacements []mongo.WriteModel
	for at := range duplicates {
		document := documents[at]
		replacements = append(replacements, mongo.NewReplaceOneModel().SetFilter(filter(document)).SetReplacement(document))
	}
	_, err = c.Write(ctx, replacements...)
	return err
}

// Write runs updates in any order, and counts the documents that they matched.
func (c Collection[T]) Write(ctx context.Context, updates ...mongo.WriteModel) (int, error) {
	matched, _, err := c.raw.Write(ctx, updates...)
	return matched, c.database.Classify(ctx, err)
}

// Delete removes the documents that match, in one command. It suits a filter that matches few.
func (c Collection[T]) Delete(ctx context.Context, filter bson.D) error {
	_, err := c.raw.Delete(ctx, filter)
	return c.database.Classify(ctx, err)
}

// Sweep removes the documents that match, however many, in batches.
func (c Collection[T]) Sweep(ctx context.Context, filter bson.D) error {
	_, err := c.raw.Sweep(ctx, filter)
	return c.database.Classify(ctx, err)
}

// Count counts the documents that match.
func (c Collection[T]) Count(ctx context.Context, filter bson.D) (int64, error) {
	count, err := c.raw.Count(ctx, filter, nil)
	return count, c.database.Classify(ctx, err)
}
