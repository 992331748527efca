package mongodb

import (
	"context"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/base/bsonvalue"
)

// Features says what kind of server holds a database. It is BEDS's only capability check.
type Features struct {
	// FerretDB is the embedded fallback of `beds dev`. It has no partial indexes, no $expr, no
	// collations and few aggregation stages, and every search reads the whole collection.
	FerretDB bool
	// Replicated is true for a replica set and for a sharded cluster.
	Replicated bool
	// Sharded means that the server is mongos.
	Sharded bool
}

// hello is the part of a server's greeting that BEDS reads.
type hello struct {
	ReplicaSet string `bson:"setName"`
	Message    string `bson:"msg"`
	LastWrite  struct {
		Latest   opTime `bson:"opTime"`
		Majority opTime `bson:"majorityOpTime"`
	} `bson:"lastWrite"`
}

// opTime is a place in a replica set's log. Its term rises with each election.
type opTime struct {
	Time *bson.Timestamp `bson:"ts"`
	Term int64           `bson:"t"`
}

// acknowledged returns a time by which every acknowledged write was made, or nil if the server is no
// member of a replica set. Once a majority has a write of the primary's own term, it has all of those.
// Until then, any write that the primary holds may be one.
func (h hello) acknowledged() *bson.Timestamp {
	if h.LastWrite.Majority.Term == h.LastWrite.Latest.Term {
		return h.LastWrite.Majority.Time
	}
	return h.LastWrite.Latest.Time
}

// mongosMessage is the Message in the greeting of mongos.
const mongosMessage = "isdbgrid"

// Features asks the server once, and again after an election.
func (d *Database) Features(ctx context.Context) (Features, error) {
	ctx, cancel := context.WithTimeout(ctx, CommandTimeout)
	defer cancel()
	server, err := d.currentPrimary(ctx)
	if err != nil {
		return Features{}, err
	}
	return server.features, nil
}

func detectFeatures(ctx context.Context, db *mongo.Database, greeting hello) (Features, error) {
	build, err := db.RunCommand(ctx, Doc("buildInfo", 1)).Raw()
	if err != nil {
		return Features{}, err
	}
	features := Features{Sharded: greeting.Message == mongosMessage}
	features.Replicated = features.Sharded || greeting.ReplicaSet != ""
	for element := range bsonvalue.Elements(build) {
		if strings.HasPrefix(element.Key(), "ferretdb") {
			features.FerretDB = true
		}
	}
	return features, nil
}
