//go:build mongod

package queryplans

import (
	"slices"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/test/internal/rig"
)

// backgroundIndexes are the indexes that the nodes build while they serve, by collection.
var backgroundIndexes = map[string][]string{
	"msLogs":        {"node_created", "trace_created", "parent_created", "terms_created"},
	"msAudit":       {"actor_time", "tenant_time", "commands_time"},
	"msDeadLetters": {"state_order", "group_order", "template_order", "key_order", "code_order", "commands_order", "requests_touched", "state_touched", "group_summary"},
	"msUsers":       {"tenant_id", "email_id", "roles_id"},
	"msSessions":    {"user_created", "tenant_id"},
	"beds_jobs":     {"state_place", "template_place", "tenant_place", "schedule_place"},
}

// awaitBackgroundIndexes waits for the indexes that the nodes build while they serve.
func (e *environment) awaitBackgroundIndexes(t *testing.T) {
	t.Helper()
	for collection, names := range backgroundIndexes {
		for _, name := range names {
			rig.Await(t, "the index "+name+" of "+collection, func() bool {
				// MongoDB refuses a hint until the index is complete.
				find := bson.D{{Key: "find", Value: collection}, {Key: "hint", Value: name}, {Key: "limit", Value: 1}}
				return e.collection(collection).Database().RunCommand(t.Context(), find).Err() == nil
			})
		}
	}
}

// checkIndexesUsed fails for a background index that no query has used, since it only slows writes.
func (e *environment) checkIndexesUsed(t *testing.T) {
	type usage struct {
		Name     string
		Accesses struct{ Ops int64 }
	}
	// The hint of awaitBackgroundIndexes is one use.
	const ownUses = 1
	for collection, names := range backgroundIndexes {
		cursor, err := e.collection(collection).Aggregate(t.Context(), bson.A{bson.M{"$indexStats": bson.M{}}})
		rig.Must(t, err)
		var usages []usage
		rig.Must(t, cursor.All(t.Context(), &usages))
		for _, index := range usages {
			if slices.Contains(names, index.Name) && index.Accesses.Ops <= ownUses {
				t.Errorf("no query used the index %s of %s", index.Name, collection)
			}
		}
	}
}
