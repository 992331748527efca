package mongodb

import (
	"context"
	"errors"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readconcern"
)

// IDField is the name of every document's key.
const IDField = "_id"

// ErrStop ends a search early when its visitor returns it. The search then returns nil.
var ErrStop = errors.New("stop the search")

// RawCollection is a collection of untyped documents. Its errors are the driver's own, so that the
// caller can inspect them before it passes them to [Database.Classify].
type RawCollection struct {
	database *Database
	name     string
	replica  bool
	untimed  bool
}

// Raw returns the named collection.
func (d *Database) Raw(name string) RawCollection { return RawCollection{database: d, name: name} }

// Name returns the collection's name.
func (c RawCollection) Name() string { return c.name }

// Replica returns the collection with its searches sent to a secondary, if there is one. They may lag.
func (c RawCollection) Replica() RawCollection {
	c.replica = true
	return c
}

// Untimed returns the collection with no [CommandTimeout] on its searches, for those that must read all of it.
func (c RawCollection) Untimed() RawCollection {
	c.untimed = true
	return c
}

func (c RawCollection) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	if c.untimed {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, CommandTimeout)
}

func (c RawCollection) driver() (*mongo.Collection, error) {
	made, err := c.database.connect()
	if err != nil {
		return nil, err
	}
	if c.replica {
		return made.db.Collection(c.name, options.Collection().SetReadPreference(made.replicaReads)), nil
	}
	return made.db.Collection(c.name), nil
}

// Each passes visit each document that matches. A document is valid only during the call.
func (c RawCollection) Each(ctx context.Context, filter bson.D, how *options.FindOptionsBuilder, visit func(bson.Raw) error) error {
	find := func(ctx context.Context, collection *mongo.Collection) (*mongo.Cursor, error) {
		return collection.Find(ctx, filter, how)
	}
	return c.search(ctx, find, visit)
}

// Aggregate passes visit each document that a pipeline yields. A document is valid only during the call.
func (c RawCollection) Aggregate(ctx context.Context, pipeline mongo.Pipeline, how *options.AggregateOptionsBuilder, visit func(bson.Raw) error) error {
	aggregate := func(ctx context.Context, collection *mongo.Collection) (*mongo.Cursor, error) {
		return collection.Aggregate(ctx, pipeline, how)
	}
	return c.search(ctx, aggregate, visit)
}

// Count counts the documents that match. A nil collation is the collection's own.
func (c RawCollection) Count(ctx context.Context, filter bson.D, collation *options.Collation) (int64, error) {
	pipeline := mongo.Pipeline{
		Doc("$match", filter),
		Doc("$group", bson.D{{Key: IDField, Value: 1}, {Key: "n", Value: Doc("$sum", 1)}}),
	}
	var count int64
	err := c.Aggregate(ctx, pipeline, options.Aggregate().SetCollation(collation), func(total bson.Raw) error {
		count, _ = total.Lookup("n").AsInt64OK()
		return nil
	})
	return count, err
}

// EstimatedCount returns the collection's size from its metadata, without reading any document.
func (c RawCollection) EstimatedCount(ctx context.Context) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	collection, err := c.driver()
	if err != nil {
		return 0, err
	}
	// The metadata has no majority version.
	local := collection.Clone(options.Collection().SetReadConcern(readconcern.Local()))
	return local.EstimatedDocumentCount(ctx)
}

// cursorOpener sends the first command of a search.
type cursorOpener func(context.Context, *mongo.Collection) (*mongo.Cursor, error)

// errNewPrimary means that a search must start again, because its answer may come from a primary that
// has not caught up.
var errNewPrimary = errors.New("a new primary was elected")

func (c RawCollection) search(ctx context.Context, open cursorOpener, visit func(bson.Raw) error) error {
	ctx, cancel := c.bound(ctx)
	defer cancel()
	collection, err := c.driver()
	if err != nil {
		return err
	}
	if c.replica {
		// No session: this search may lag, and needs no primary.
		cursor, err := open(ctx, collection)
		if err != nil {
			return err
		}
		return drain(ctx, cursor, visit)
	}
	for {
		err := c.searchPrimary(ctx, collection, open, visit)
		if !errors.Is(err, errNewPrimary) {
			return err
		}
	}
}

func (c RawCollection) searchPrimary(ctx context.Context, collection *mongo.Collection, open cursorOpener, visit func(bson.Raw) error) error {
	session, inSession, err := c.database.startSession(ctx)
	if err != nil {
		return err
	}
	defer session.end(ctx)
	cursor, err := open(inSession, collection)
	if err != nil {
		return err
	}
	if session.sawElection() {
		_ = cursor.Close(ctx) // The server drops an idle cursor by itself.
		return errNewPrimary
	}
	session.noteReply()
	defer session.noteReply()
	return drain(ctx, cursor, visit)
}

func drain(ctx context.Context, cursor *mongo.Cursor, visit func(bson.Raw) error) error {
	defer cursor.Close(ctx)
	for cursor.Next(ctx) {
		err := visit(cursor.Current)
		if errors.Is(err, ErrStop) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return cursor.Err()
}
