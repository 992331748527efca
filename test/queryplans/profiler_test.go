//go:build mongod

package queryplans

import (
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/test/internal/rig"
)

const (
	profileCollection = "system.profile"
	// profileBytes is large enough that no entry is overwritten during the test.
	profileBytes = 512 << 20
	// nodeAppName is what the nodes call themselves to MongoDB. The test's own commands lack it.
	nodeAppName = "beds"
)

// profiler reads what MongoDB has recorded of the nodes' commands.
type profiler struct {
	databases map[database]*mongo.Database
	// read counts the entries of each database that have been returned.
	read map[database]int64
}

func startProfiler(t *testing.T, e *environment) *profiler {
	const everyCommand = 2
	for _, db := range e.databases {
		capped := options.CreateCollection().SetCapped(true).SetSizeInBytes(profileBytes)
		rig.Must(t, db.CreateCollection(t.Context(), profileCollection, capped))
		rig.Must(t, db.RunCommand(t.Context(), bson.D{{Key: "profile", Value: everyCommand}}).Err())
	}
	return &profiler{databases: e.databases, read: map[database]int64{}}
}

// newQueries returns the commands since the last call for which MongoDB chose a plan.
func (p *profiler) newQueries(t *testing.T) []query {
	t.Helper()
	planned := bson.M{"appName": nodeAppName, "planSummary": bson.M{"$exists": true}}
	var all []query
	for name, db := range p.databases {
		unread := options.Find().SetSkip(p.read[name]).SetProjection(bson.M{"execStats": 0, "locks": 0})
		cursor, err := db.Collection(profileCollection).Find(t.Context(), planned, unread)
		rig.Must(t, err)
		var queries []query
		rig.Must(t, cursor.All(t.Context(), &queries))
		p.read[name] += int64(len(queries))
		for _, q := range queries {
			q.database = name
			q.needed = q.countNeeded(t, db)
			all = append(all, q)
		}
	}
	return all
}
