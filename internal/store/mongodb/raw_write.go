package mongodb

import (
	"bytes"
	"context"
	"errors"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"
)

// sweepBatch is how many documents one command of a sweep deletes.
const sweepBatch = 2000

// Duplicates holds the server's message for each write that a unique index refused, by position.
type Duplicates map[int]string

// write runs one write command. The caller bounds its time.
//
// A standalone server is asked for its journal alone. Asked for a majority too, it only starts to flush
// the journal and answers at once, so a crash could lose a write that it has acknowledged.
func (c RawCollection) write(ctx context.Context, command func(context.Context, *mongo.Collection) error) error {
	collection, err := c.driver()
	if err != nil {
		return err
	}
	session, inSession, err := c.database.startSession(ctx)
	if err != nil {
		return err
	}
	defer session.end(ctx)
	if session.standalone() {
		collection = collection.Clone(options.Collection().SetWriteConcern(&writeconcern.WriteConcern{W: 1, Journal: new(true)}))
	}
	err = command(inSession, collection)
	// A duplicate key also moves the clock, so that later reads see the document that has it.
	if err == nil || IsDuplicate(err) {
		session.noteReply()
	}
	return err
}

// Insert inserts every document that no unique index refuses.
func (c RawCollection) Insert(ctx context.Context, documents ...bson.Raw) (Duplicates, error) {
	if len(documents) == 0 {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	err := c.write(ctx, func(ctx context.Context, collection *mongo.Collection) error {
		_, err := collection.InsertMany(ctx, documents, options.InsertMany().SetOrdered(false))
		return err
	})
	return duplicatesOf(err)
}

// Write runs writes of any kind in any order. It counts the documents that they inserted or matched.
func (c RawCollection) Write(ctx context.Context, writes ...mongo.WriteModel) (matched int, _ Duplicates, _ error) {
	if len(writes) == 0 {
		return 0, nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	err := c.write(ctx, func(ctx context.Context, collection *mongo.Collection) error {
		result, err := collection.BulkWrite(ctx, writes, options.BulkWrite().SetOrdered(false))
		if result != nil {
			matched = int(result.InsertedCount + result.MatchedCount + result.DeletedCount)
		}
		return err
	})
	duplicates, err := duplicatesOf(err)
	if err != nil {
		return 0, nil, err
	}
	return matched, duplicates, nil
}

// UpdateAll changes every document that matches. It has no timeout, since there may be many.
func (c RawCollection) UpdateAll(ctx context.Context, filter, update bson.D) error {
	return c.write(ctx, func(ctx context.Context, collection *mongo.Collection) error {
		_, err := collection.UpdateMany(ctx, filter, update)
		return err
	})
}

// Take deletes one document that matches, and returns it. It returns nil if none matches.
func (c RawCollection) Take(ctx context.Context, filter bson.D) (bson.Raw, error) {
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	var taken bson.Raw
	err := c.write(ctx, func(ctx context.Context, collection *mongo.Collection) error {
		deleted, err := collection.FindOneAndDelete(ctx, filter).Raw()
		if errors.Is(err, mongo.ErrNoDocuments) {
			return nil
		}
		taken = deleted
		return err
	})
	if err != nil {
		return nil, err
	}
	return taken, nil
}

// Delete removes the documents that match in one command, and counts them. It suits a filter that
// matches few; [RawCollection.Sweep] is for the others.
func (c RawCollection) Delete(ctx context.Context, filter bson.D) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	return c.deleteMany(ctx, filter, options.DeleteMany())
}

func (c RawCollection) deleteMany(ctx context.Context, filter bson.D, how *options.DeleteManyOptionsBuilder) (deleted int64, _ error) {
	err := c.write(ctx, func(ctx context.Context, collection *mongo.Collection) error {
		result, err := collection.DeleteMany(ctx, filter, how)
		if err == nil {
			deleted = result.DeletedCount
		}
		return err
	})
	return deleted, err
}

// Sweep removes the documents that match, however many, and counts them. It deletes in batches and
// waits for a majority after each, so that it never leaves the secondaries far behind.
func (c RawCollection) Sweep(ctx context.Context, filter bson.D) (int64, error) {
	features, err := c.database.Features(ctx)
	if err != nil {
		return 0, err
	}
	if features.FerretDB {
		// Each batch would read the whole collection twice.
		return c.deleteMany(ctx, filter, options.DeleteMany())
	}
	var total int64
	for {
		ids, err := c.firstIDs(ctx, filter)
		if err != nil || len(ids) == 0 {
			return total, err
		}
		deleted, err := c.deleteBatch(ctx, ids, filter)
		total += deleted
		if err != nil || len(ids) < sweepBatch {
			return total, err
		}
	}
}

// deleteBatch tests the filter again, since a document may have changed since it was found.
func (c RawCollection) deleteBatch(ctx context.Context, ids []bson.RawValue, filter bson.D) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	// Without the hint MongoDB may take the filter's index, and read all that is left for each batch.
	byID := options.DeleteMany().SetHint(Doc(IDField, 1))
	return c.deleteMany(ctx, Doc("$and", bson.A{Doc(IDField, Doc("$in", ids)), filter}), byID)
}

func (c RawCollection) firstIDs(ctx context.Context, filter bson.D) ([]bson.RawValue, error) {
	var ids []bson.RawValue
	how := options.Find().SetProjection(Doc(IDField, 1)).SetLimit(sweepBatch).SetBatchSize(sweepBatch + 1)
	err := c.Each(ctx, filter, how, func(document bson.Raw) error {
		id := document.Lookup(IDField)
		id.Value = bytes.Clone(id.Value)
		ids = append(ids, id)
		return nil
	})
	return ids, err
}
