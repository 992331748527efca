//go:build mongod

package store_test

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/control"
)

func TestMongos(t *testing.T) {
	cluster := testbed.PrivateShardedCluster(t)
	const regional = "[fields]\nregion = \"string\""
	// onCluster returns a store that has not been prepared, in a database of its own.
	onCluster := func(t *testing.T, database string) *subject {
		s := &subject{t: t, kind: template.Rec, settings: config.Default()}
		s.settings.Rec = config.Rec{URI: config.Secret(cluster.URI()), Database: database}
		return s.unprobed(regional)
	}

	t.Run("the conformance suite passes on two shards", func(t *testing.T) {
		// The suite runs in a process of its own, since a process has one shared MongoDB. The tests
		// that are left out need a server of their own, or the profiler, which mongos lacks.
		suite := exec.CommandContext(t.Context(), os.Args[0], "-sharded", "-test.v", "-test.run", "./rec", "-test.skip", "TestMongos|TestPlans")
		suite.Env = append(os.Environ(), control.MongoDBURI+"="+cluster.URI())
		output, err := suite.CombinedOutput()
		if err != nil || !strings.Contains(string(output), "--- PASS: TestEachOperationByKey/rec") {
			t.Fatalf("%v\n%s", err, output)
		}
	})

	for name, key := range map[string]bson.D{
		"region":   {{Key: "region", Value: 1}},
		"compound": {{Key: "_id", Value: 1}, {Key: "region", Value: "hashed"}},
	} {
		t.Run("a template is closed under the shard key "+name, func(t *testing.T) {
			s := onCluster(t, name)
			s.shard(s.template.Table, key)
			const want = "by _id alone, and not by region"
			if why := s.disagreement(); !strings.Contains(why, want) {
				t.Errorf("before the first start, a reload is told %q", why)
			}
			s = s.another(regional)
			if why := s.disagreement(); !strings.Contains(why, want) {
				t.Errorf("a node that starts is told %q", why)
			}
			changes := s.plan()
			if len(changes) != 1 || !changes[0].Blocks || !strings.Contains(changes[0].Obstacle, "reshardCollection") {
				t.Errorf("the plan is %+v", changes)
			}
		})
	}

	t.Run("a template is served under a ranged _id", func(t *testing.T) {
		s := onCluster(t, "ranged").another(regional)
		s.shard(s.template.Table, bson.D{{Key: "_id", Value: 1}})
		if changes := s.plan(); len(changes) > 0 {
			t.Errorf("the plan is %+v", changes)
		}
	})

	t.Run("a node does not start on receipts that are sharded by time", func(t *testing.T) {
		s := onCluster(t, "timed")
		s.shard("beds_receipts", bson.D{{Key: "made", Value: 1}})
		err := s.Probe(t.Context())
		if !errors.Is(err, store.ErrSetup) || !strings.Contains(err.Error(), "shard beds_receipts by _id alone") {
			t.Errorf("got %v", err)
		}
	})
}
