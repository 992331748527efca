package store_test

import (
	"flag"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
)

var sharded = flag.Bool("sharded", false, "MongoDB is mongos: spread each test's collections over the shards")

// mongoDB returns the driver's handle of a subject that is in MongoDB.
func (s *subject) mongoDB() *mongo.Database {
	s.t.Helper()
	db, err := s.Store.(*rec.Store).Database().Driver()
	if err != nil {
		s.t.Fatal(err)
	}
	return db
}

// shardByID shards the receipts and, unless a unique index rules that out, the records.
func (s *subject) shardByID() {
	s.t.Helper()
	hashedID := bson.D{{Key: "_id", Value: "hashed"}}
	s.shard("beds_receipts", hashedID)
	if !slices.ContainsFunc(s.template.Indexes, func(index template.Index) bool { return index.Unique }) {
		s.shard(s.template.Table, hashedID)
	}
}

// shard shards a collection that is empty.
func (s *subject) shard(collection string, key bson.D) {
	s.t.Helper()
	db := s.mongoDB()
	command := bson.D{{Key: "shardCollection", Value: db.Name() + "." + collection}, {Key: "key", Value: key}}
	if err := db.Client().Database("admin").RunCommand(s.t.Context(), command).Err(); err != nil {
		s.t.Fatalf("shard %s: %v", collection, err)
	}
}
