//go:build mongod

package admin_test

import (
	"context"
	"slices"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestAdmin_ServesWhileItBuildsIndexes(t *testing.T) {
	r := newLogRig(t)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	uri, database, _ := testbed.PrivateMongoDB(t)
	r.settings.Admin.Rec = config.Rec{URI: config.Secret(uri), Database: database}
	server, err := mongo.Connect(options.Client().ApplyURI(uri))
	must(err)
	t.Cleanup(func() { _ = server.Disconnect(context.Background()) })
	db := server.Database(database)

	added := map[string]string{"msLogs": "terms_created", "msAudit": "commands_time"}
	hasIndex := func(collection string) bool {
		// MongoDB refuses a hint until the index is complete.
		_, err := db.Collection(collection).Find(t.Context(), bson.M{}, options.Find().SetHint(added[collection]))
		return err == nil
	}
	awaitIndexes := func() {
		testbed.Eventually(t, "the indexes to be built", func() bool { return hasIndex("msLogs") && hasIndex("msAudit") })
	}
	holdBuilds := func(mode string) {
		failPoint := bson.D{{Key: "configureFailPoint", Value: "hangAfterStartingIndexBuildUnlocked"}, {Key: "mode", Value: mode}}
		must(server.Database("admin").RunCommand(t.Context(), failPoint).Err())
	}
	store := func(id string) {
		r.has(r.plain.Ask(event.KeyLog, `{"event_id":"`+id+`","message":"stored","shop":"north"}`), `"ok":true`)
		r.has(r.plain.Ask(event.KeyAdmin, `{"op":"audit.record","args":{"id":"`+id+`","op":"node.pause","time":"2020-01-01T00:00:00Z"}}`), `"ok":true`)
	}

	first := r.startAdmin()
	store("before")
	awaitIndexes()
	first.Stop()
	for collection, index := range added {
		must(db.Collection(collection).Indexes().DropOne(t.Context(), index))
	}

	holdBuilds("alwaysOn")
	r.startAdmin()
	testbed.Eventually(t, "both builds to begin", func() bool {
		building := mongo.Pipeline{
			{{Key: "$currentOp", Value: bson.M{}}},
			{{Key: "$match", Value: bson.M{"appName": "beds", "command.createIndexes": bson.M{"$in": bson.A{"msLogs", "msAudit"}}}}},
		}
		cursor, err := server.Database("admin").Aggregate(t.Context(), building)
		must(err)
		return cursor.RemainingBatchLength() >= len(added)
	})
	store("during")
	if found := r.column("event_id", `{"terms":{"cs":["shop=north"]}}`); found != "before during" {
		t.Errorf("a search during the build found %q", found)
	}
	r.has(r.plain.Ask(event.KeyAdmin, `{"op":"audit.list","where":{"sequence":{"is":null}}}`), `"before"`, `"during"`)
	if slices.ContainsFunc([]string{"msLogs", "msAudit"}, hasIndex) {
		t.Fatal("the fail point did not hold the builds")
	}

	holdBuilds("off")
	awaitIndexes()
}
