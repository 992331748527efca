//go:build mongod

package queryplans

import (
	"maps"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/test/internal/rig"
)

const (
	// fillCount is how many documents a collection gets. It is more than one batch of a sweep.
	fillCount = 3000
	// rareInterval is how often a field has its rare value. A search for that value without an index
	// examines this many documents for each that it returns.
	rareInterval = 50
)

// rarely returns rare for one in rareInterval documents. The offset keeps the rare values of
// different fields in different documents.
func rarely(n, offset int, rare, common string) string {
	if n%rareInterval == offset {
		return rare
	}
	return common
}

// pastMinute gives each of the fillCount documents a minute of its own, oldest first.
func pastMinute(n int) time.Time {
	return time.Now().UTC().Add(time.Duration(n-fillCount) * time.Minute)
}

func startFilledEnvironment(t *testing.T) *environment {
	e := newEnvironment(t)
	e.start(rig.AppServer, rig.Admin, rig.Segundo, rig.Tercero)
	fills := []step{
		{"records", fillRecords},
		{"jobs", fillJobs},
		{"logs", fillLogs},
		{"audit", fillAudit},
		{"dead letters", fillDeadLetters},
		{"users", fillUsers},
	}
	filled := t.Run("fill", func(t *testing.T) {
		for _, fill := range fills {
			t.Run(fill.name, func(t *testing.T) {
				t.Parallel()
				fill.run(t, e)
			})
		}
	})
	if !filled {
		t.FailNow()
	}
	e.awaitBackgroundIndexes(t)
	return e
}

// multiply adds fillCount copies of a document that a node has stored, each with some fields changed.
// It is for documents that would take too long to make one by one.
func multiply(t *testing.T, collection *mongo.Collection, changes func(n int) bson.M) {
	t.Helper()
	var original bson.M
	rig.Must(t, collection.FindOne(t.Context(), bson.M{}).Decode(&original))
	copies := make([]bson.M, fillCount)
	for n := range copies {
		copies[n] = maps.Clone(original)
		maps.Copy(copies[n], changes(n))
	}
	_, err := collection.InsertMany(t.Context(), copies)
	rig.Must(t, err)
}
