package devstack

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"
	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/testbed"
)

// These tests state how MongoDB behaves, and hold FerretDB's proxy to it.

func connectMongoDB(t *testing.T, uri, database string) *mongo.Database {
	t.Helper()
	// The driver's retries would hide a dropped connection.
	client, err := mongo.Connect(options.Client().ApplyURI(uri).SetRetryReads(false).SetRetryWrites(false).SetTimeout(time.Minute))
	check(t, err)
	t.Cleanup(func() { _ = client.Disconnect(context.Background()) })
	return client.Database(database)
}

func freshMongoDB(t *testing.T) *mongo.Database {
	t.Helper()
	uri, database := testbed.MongoDB(t)
	return connectMongoDB(t, uri, database)
}

func uniqueEmail() mongo.IndexModel {
	return mongo.IndexModel{Keys: bson.M{"email": 1}, Options: options.Index().SetUnique(true).SetSparse(true)}
}

// people holds a, b and c, each with its name as a unique email.
func people(t *testing.T) *mongo.Collection {
	t.Helper()
	collection := freshMongoDB(t).Collection("people")
	_, err := collection.Indexes().CreateOne(t.Context(), uniqueEmail())
	check(t, err)
	_, err = collection.InsertMany(t.Context(), []bson.M{{"_id": "a", "email": "a"}, {"_id": "b", "email": "b"}, {"_id": "c", "email": "c"}})
	check(t, err)
	return collection
}

func wantCount(t *testing.T, collection *mongo.Collection, filter bson.M, want int64) {
	t.Helper()
	if got, err := collection.CountDocuments(t.Context(), filter); err != nil || got != want {
		t.Errorf("%v matches %d (error %v), want %d", filter, got, err, want)
	}
}

func together(t *testing.T, workers int, work func(worker int) error) {
	t.Helper()
	var all errgroup.Group
	for worker := range workers {
		all.Go(func() error { return work(worker) })
	}
	check(t, all.Wait())
}

func TestMongoDB_CountsConcurrentIncrementsWhileServingReads(t *testing.T) {
	t.Parallel()
	collection := people(t)
	together(t, 12, func(worker int) (err error) {
		for i := 0; i < 100 && err == nil; i++ {
			if worker < 8 {
				_, err = collection.UpdateByID(t.Context(), "a", bson.M{"$inc": bson.M{"visits": 1}})
			} else {
				err = collection.FindOne(t.Context(), bson.M{"email": "a"}).Err()
			}
		}
		return err
	})
	wantCount(t, collection, bson.M{"visits": 800}, 1)
}

func TestMongoDB_AllowsConcurrentFirstUse(t *testing.T) {
	t.Parallel()
	database := freshMongoDB(t)
	together(t, 32, func(worker int) error {
		collection := database.Collection(fmt.Sprint("people", worker%4))
		_, countErr := collection.CountDocuments(t.Context(), bson.M{})
		_, insertErr := collection.InsertOne(t.Context(), bson.M{"email": worker})
		_, indexErr := collection.Indexes().CreateOne(t.Context(), uniqueEmail())
		return errors.Join(countErr, insertErr, indexErr)
	})
	for i := range 4 {
		wantCount(t, database.Collection(fmt.Sprint("people", i)), bson.M{}, 8)
	}
}

func TestMongoDB_SparseUniqueIndexAllowsManyWithoutTheField(t *testing.T) {
	t.Parallel()
	collection := people(t)
	for _, id := range []string{"a", "b"} {
		_, err := collection.UpdateByID(t.Context(), id, bson.M{"$unset": bson.M{"email": ""}})
		check(t, err)
	}
	wantCount(t, collection, bson.M{"email": bson.M{"$exists": false}}, 2)
}

func TestMongoDB_CreatingIndexesAgainAddsOnlyTheNewOnes(t *testing.T) {
	t.Parallel()
	uri, database := testbed.MongoDB(t)
	indexes := connectMongoDB(t, uri, database).Collection("logs").Indexes()
	for _, fields := range []string{"abc", "abc", "abdc"} {
		var models []mongo.IndexModel
		for _, field := range fields {
			models = append(models, mongo.IndexModel{Keys: bson.M{string(field): 1}})
		}
		_, err := indexes.CreateMany(t.Context(), models)
		check(t, err)
		if made, err := indexes.ListSpecifications(t.Context()); err != nil || len(made) != len(fields)+1 {
			t.Fatalf("%s gave %d indexes: %v", fields, len(made), err)
		}
	}
}

func TestMongoDB_ReportsAUniqueViolationAsADuplicateKey(t *testing.T) {
	t.Parallel()
	collection, b, taken := people(t), bson.M{"_id": "b"}, bson.M{"email": "a"}
	_, updateErr := collection.UpdateOne(t.Context(), b, bson.M{"$set": taken})
	_, replaceErr := collection.ReplaceOne(t.Context(), b, taken)
	for _, err := range []error{updateErr, replaceErr} {
		exception, _ := errors.AsType[mongo.WriteException](err)
		if len(exception.WriteErrors) != 1 || exception.WriteErrors[0].Code != 11000 {
			t.Errorf("got %v, want one write error 11000", err)
		}
		wantError(t, err, "index: email_1 dup key")
	}
	if err := collection.FindOneAndUpdate(t.Context(), b, bson.M{"$set": taken}).Err(); !mongo.IsDuplicateKeyError(err) {
		t.Errorf("findAndModify gave %v", err)
	}
	wantCount(t, collection, taken, 1)

	_, err := collection.UpdateMany(t.Context(), bson.M{}, bson.M{"$set": bson.M{"team": "x"}})
	check(t, err)
	_, err = collection.Indexes().CreateOne(t.Context(), mongo.IndexModel{Keys: bson.M{"team": 1}, Options: options.Index().SetUnique(true)})
	if !mongo.IsDuplicateKeyError(err) {
		t.Errorf("a unique index over duplicates gave %v", err)
	}
}

func setEmail(id, email string) mongo.WriteModel {
	return mongo.NewUpdateOneModel().SetFilter(bson.M{"_id": id}).SetUpdate(bson.M{"$set": bson.M{"email": email}}).SetUpsert(true)
}

func TestMongoDB_BulkUpdateGivesEachStatementItsOwnOutcome(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		ordered            bool
		failed             []int
		modified, upserted int64
	}{
		{ordered: false, failed: []int{1, 3}, modified: 2, upserted: 1},
		{ordered: true, failed: []int{1}, modified: 1},
	} {
		collection := people(t)
		result, err := collection.BulkWrite(t.Context(), []mongo.WriteModel{
			setEmail("a", "new"), setEmail("b", "c"), setEmail("c", "new c"), setEmail("d", "b"), setEmail("e", "new e"),
		}, options.BulkWrite().SetOrdered(c.ordered))

		exception, _ := errors.AsType[mongo.BulkWriteException](err)
		var failed []int
		for _, e := range exception.WriteErrors {
			if e.Code == 11000 {
				failed = append(failed, e.Index)
			}
		}
		if !slices.Equal(failed, c.failed) {
			t.Fatalf("%+v: duplicates at %v, error %v", c, failed, err)
		}
		if result.MatchedCount != c.modified || result.ModifiedCount != c.modified || result.UpsertedCount != c.upserted ||
			(c.upserted > 0 && result.UpsertedIDs[4] != "e") {
			t.Errorf("%+v: result %+v", c, result)
		}
		wantCount(t, collection, bson.M{"email": bson.M{"$regex": "^new"}}, c.modified+c.upserted)
	}
}

func TestMongoDB_AcceptsALongUpdateInsideTheCommandBody(t *testing.T) {
	t.Parallel()
	collection := people(t)
	updates := slices.Repeat([]bson.M{{"q": bson.M{"email": "a"}, "u": bson.M{"$inc": bson.M{"visits": 1}}}}, 250)
	check(t, collection.Database().RunCommand(t.Context(), bson.D{{Key: "update", Value: "people"}, {Key: "updates", Value: updates}}).Err())
	wantCount(t, collection, bson.M{"visits": 250}, 1)
}

func TestMongoDB_DoesNotReplyToAnUnacknowledgedWrite(t *testing.T) {
	t.Parallel()
	collection := people(t)
	quiet := collection.Clone(options.Collection().SetWriteConcern(writeconcern.Unacknowledged()))
	_, err := quiet.InsertOne(t.Context(), bson.M{"_id": "d"})
	check(t, err)
	testbed.Eventually(t, "the write", func() bool {
		count, err := collection.CountDocuments(t.Context(), bson.M{})
		check(t, err)
		return count == 4
	})
}

func TestMongoDB_DeletesMoreThan32766Documents(t *testing.T) {
	t.Parallel()
	const old = 32_767
	collection := people(t)
	documents := make([]bson.M, old)
	for at := range documents {
		documents[at] = bson.M{"_id": fmt.Sprint("a", at), "old": true}
	}
	check(t, collection.Indexes().DropAll(t.Context()))
	for some := range slices.Chunk(documents, 1000) {
		_, err := collection.InsertMany(t.Context(), some)
		check(t, err)
	}
	result, err := collection.DeleteMany(t.Context(), bson.M{"old": true})
	check(t, err)
	if result.DeletedCount != old {
		t.Errorf("%d were deleted", result.DeletedCount)
	}
	wantCount(t, collection, bson.M{}, 3)
}
