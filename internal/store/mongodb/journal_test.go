//go:build mongod

package mongodb

import (
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/event"

	"github.com/beds-go/beds/internal/testbed"
)

// A standalone server that is asked for a majority answers before its journal is flushed.
func TestWrite_WaitsForAStandaloneServersJournal(t *testing.T) {
	uri, database := testbed.MongoDB(t)
	var concern bson.Raw
	d := open(t, uri, database, watching(func(command *event.CommandStartedEvent) {
		if command.CommandName == "insert" {
			concern = command.Command.Lookup("writeConcern").Document()
		}
	}))
	mustInsert(t, d.Raw("things"), "a")

	features, err := d.Features(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	want := `{"w": {"$numberInt":"1"},"j": true}`
	if features.Replicated {
		want = `{"w": "majority","j": true}`
	}
	if concern.String() != want {
		t.Errorf("the write concern is %s, want %s", concern, want)
	}
}
