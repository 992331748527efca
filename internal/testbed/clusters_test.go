//go:build mongod

package testbed_test

import (
	"slices"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/testbed"
)

func TestReplicaSet_ElectsAnotherPrimaryAfterEachFault(t *testing.T) {
	t.Parallel()
	set := testbed.PrivateReplicaSet(t)
	notes := openNotes(t, set.URI()+"&w=majority", set.Database())
	if got := len(set.Secondaries()); got != 2 {
		t.Fatalf("a new set has %d secondaries", got)
	}

	for _, fault := range []struct {
		name          string
		cause, repair func(*testbed.Member)
	}{
		{"kill", (*testbed.Member).Kill, (*testbed.Member).Start},
		{"freeze", (*testbed.Member).Freeze, (*testbed.Member).Thaw},
		{"step down", (*testbed.Member).StepDown, func(*testbed.Member) {}},
	} {
		_, err := notes.InsertOne(t.Context(), bson.M{"_id": fault.name})
		check(t, err)
		old := set.Primary()
		fault.cause(old)
		if set.Primary() == old {
			t.Fatalf("%s: %s is still primary", fault.name, old.Address())
		}
		fault.repair(old)
		set.AwaitHealthy()
		check(t, notes.FindOne(t.Context(), bson.M{"_id": fault.name}).Err())
	}
}

func TestShardedCluster_HasItsShards(t *testing.T) {
	t.Parallel()
	cluster := testbed.PrivateShardedCluster(t)
	shards := openNotes(t, cluster.URI(), "config").Database().Collection("shards")
	var names []string
	check(t, shards.Distinct(t.Context(), "_id", bson.M{}).Decode(&names))
	if len(names) != 2 || !slices.Equal(names, cluster.Shards()) {
		t.Errorf("mongos lists the shards %q, and Shards gives %q", names, cluster.Shards())
	}
}

func TestMongoDB_IsMongodWithFailPoints(t *testing.T) {
	t.Parallel()
	if testbed.IsFerretDB(t) {
		t.Fatal("the tag mongod is set, but the shared server is FerretDB")
	}
	uri, _ := testbed.MongoDB(t)
	admin := openNotes(t, uri, "admin").Database()
	// No other test uses this fail point, so turning it off disturbs none.
	command := bson.D{{Key: "configureFailPoint", Value: "dummy"}, {Key: "mode", Value: "off"}}
	check(t, admin.RunCommand(t.Context(), command).Err())
}
