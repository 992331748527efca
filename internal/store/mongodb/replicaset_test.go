//go:build mongod

package mongodb

import (
	"context"
	"errors"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/event"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/readconcern"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	"github.com/beds-go/beds/internal/testbed"
	bedsevent "github.com/beds-go/beds/pkg/event"
)

func TestReplicaSet(t *testing.T) {
	set := testbed.PrivateReplicaSet(t)
	// The URI asks for everything that BEDS must override.
	careless := set.URI() + "&readConcernLevel=local&w=1&readPreference=nearest"

	t.Run("a write that only the primary has is neither read nor taken for a duplicate", func(t *testing.T) {
		things := open(t, careless, set.Database()).Raw("unreplicated")
		mustInsert(t, things, "safe")
		resume := stopReplication(t, set)
		alone := options.Collection().SetWriteConcern(writeconcern.W1()).SetReadConcern(readconcern.Local())
		onPrimary := set.Primary().Client().Database(set.Database()).Collection("unreplicated", alone)
		if _, err := onPrimary.InsertOne(t.Context(), Doc(IDField, "doomed")); err != nil {
			t.Fatal(err)
		}

		if count, err := things.Count(t.Context(), bson.D{}, nil); err != nil || count != 1 {
			t.Errorf("counted %d documents (%v), want only the safe one", count, err)
		}
		started := open(t, careless, set.Database()).Raw("unreplicated")
		if count, err := started.Count(t.Context(), bson.D{}, nil); err != nil || count != 1 {
			t.Errorf("a node that starts now counted %d documents (%v), want only the safe one", count, err)
		}
		briefly, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		duplicates, err := things.Insert(briefly, encode(t, Doc(IDField, "doomed")))
		if err == nil || len(duplicates) > 0 || IsDuplicate(err) {
			t.Errorf("a second insert got %v and %v, want no verdict", duplicates, err)
		}
		if _, refused := errors.AsType[*bedsevent.Error](things.database.Classify(t.Context(), err)); refused {
			t.Errorf("%v counts as a refusal", err)
		}

		resume()
		duplicates, err = things.Insert(t.Context(), encode(t, Doc(IDField, "doomed")))
		if err != nil || len(duplicates) != 1 {
			t.Errorf("with a majority, the insert got %v and %v, want a duplicate", duplicates, err)
		}
	})

	t.Run("after an election, a read waits for the writes of other processes", func(t *testing.T) {
		var readAfter bson.Timestamp
		reader := open(t, careless, set.Database(), watching(func(command *event.CommandStartedEvent) {
			if command.CommandName == "aggregate" {
				readAfter.T, readAfter.I, _ = command.Command.Lookup("readConcern", "afterClusterTime").TimestampOK()
			}
		})).Raw("elected")
		if _, err := reader.Count(t.Context(), bson.D{}, nil); err != nil {
			t.Fatal(err)
		}
		writer := open(t, careless, set.Database())
		mustInsert(t, writer.Raw("elected"), "acknowledged")

		set.Primary().StepDown()
		var count int64
		testbed.Eventually(t, "a read from the new primary", func() bool {
			var err error
			count, err = reader.Count(t.Context(), bson.D{}, nil)
			return err == nil
		})
		if count != 1 || readAfter.Before(*writer.clock.now()) {
			t.Errorf("counted %d after %v; want 1, after the write at %v", count, readAfter, writer.clock.now())
		}
	})

	t.Run("an index is built while a member is down", func(t *testing.T) {
		set.AwaitHealthy()
		things := open(t, careless, set.Database()).Raw("indexed")
		// On an empty collection, the server needs no votes.
		mustInsert(t, things, "a")
		set.Secondaries()[0].Kill()
		patiently, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := things.EnsureIndexes(patiently, FieldIndex("n")); err != nil {
			t.Fatal(err)
		}
	})
}

func mustInsert(t *testing.T, c RawCollection, id string) {
	t.Helper()
	if _, err := c.Insert(t.Context(), encode(t, Doc(IDField, id))); err != nil {
		t.Fatal(err)
	}
}

// stopReplication keeps the secondaries from copying the primary's writes, until resume is called.
func stopReplication(t *testing.T, set *testbed.ReplicaSet) (resume func()) {
	t.Helper()
	secondaries := set.Secondaries()
	setFailPoint := func(mode string) {
		for _, member := range secondaries {
			command := bson.D{{Key: "configureFailPoint", Value: "stopReplProducer"}, {Key: "mode", Value: mode}}
			if err := member.Client().Database("admin").RunCommand(context.Background(), command).Err(); err != nil {
				t.Errorf("turn the fail point %s: %v", mode, err)
			}
		}
	}
	setFailPoint("alwaysOn")
	resume = func() { setFailPoint("off") }
	t.Cleanup(resume)
	return resume
}
