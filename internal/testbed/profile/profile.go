// Package profile measures what MongoDB reads to serve a piece of code. It needs a real mongod.
package profile

import (
	"fmt"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
)

// The profiler's levels.
const (
	off        = 0
	everything = 2
)

// Cost is the work of some commands. These are counts, so they do not depend on the machine's load.
type Cost struct {
	Documents, Keys int
	Commands        []bson.Raw
	plans           []string
}

func (c Cost) String() string {
	return fmt.Sprintf("%d documents and %d index keys were read, by %q", c.Documents, c.Keys, c.plans)
}

// Measure returns the cost of the searches that run sends to a database. Nothing else may use the database meanwhile.
func Measure(t testing.TB, db *mongo.Database, run func()) Cost {
	t.Helper()
	log := db.Collection("system.profile")
	earlier, err := log.CountDocuments(t.Context(), bson.D{})
	if err == nil && earlier > 0 {
		err = log.Drop(t.Context())
	}
	if err != nil {
		t.Fatalf("clear the profiler's log: %v", err)
	}
	setLevel(t, db, everything)
	run()
	setLevel(t, db, off)

	var entries []struct {
		Documents int      `bson:"docsExamined"`
		Keys      int      `bson:"keysExamined"`
		Plan      string   `bson:"planSummary"`
		Command   bson.Raw `bson:"command"`
	}
	cursor, err := log.Find(t.Context(), bson.M{"planSummary": bson.M{"$exists": true}})
	if err == nil {
		err = cursor.All(t.Context(), &entries)
	}
	if err != nil || len(entries) == 0 {
		t.Fatalf("the profiler saw %d searches: %v", len(entries), err)
	}
	var cost Cost
	for _, entry := range entries {
		cost.Documents += entry.Documents
		cost.Keys += entry.Keys
		cost.Commands = append(cost.Commands, entry.Command)
		cost.plans = append(cost.plans, fmt.Sprintf("%s: %d", entry.Plan, entry.Documents))
	}
	return cost
}

func setLevel(t testing.TB, db *mongo.Database, level int) {
	t.Helper()
	if err := db.RunCommand(t.Context(), bson.D{{Key: "profile", Value: level}}).Err(); err != nil {
		t.Fatalf("set the profiler's level: %v", err)
	}
}
