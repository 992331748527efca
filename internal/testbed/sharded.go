package testbed

import (
	"slices"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/testbed/control"
)

const configSetName = "config"

var shardNames = []string{"shard0", "shard1"}

// ShardedCluster is a sharded MongoDB cluster that belongs to one test.
type ShardedCluster struct {
	uri string
}

// PrivateShardedCluster starts mongos, a config server and two shards, each a replica set of one member.
// It needs a real mongod and mongos, so its callers have the build tag mongod.
func PrivateShardedCluster(t testing.TB) *ShardedCluster {
	t.Helper()
	flagLists := [][]string{{"--configsvr", "--replSet", configSetName}}
	for _, name := range shardNames {
		flagLists = append(flagLists, []string{"--shardsvr", "--replSet", name})
	}
	members := startMembers(t, flagLists...)

	config := initiateReplicaSet(t, configSetName, members[0])
	var shards []*ReplicaSet
	for i, name := range shardNames {
		shards = append(shards, initiateReplicaSet(t, name, members[1+i]))
	}
	config.AwaitHealthy()

	_, variables := startPrivate(t, mongosKind, "--configdb", config.seedList())
	uri := variables[control.MongoDBURI]
	router := connectMongoDB(t, options.Client().ApplyURI(uri))
	for _, shard := range shards {
		shard.AwaitHealthy()
		addShard := bson.D{{Key: "addShard", Value: shard.seedList()}, {Key: "name", Value: shard.name}}
		if _, err := runAdminCommand(router, waitTimeout, addShard); err != nil {
			t.Fatalf("testbed: add %s to the cluster: %v", shard.name, err)
		}
	}
	return &ShardedCluster{uri: uri}
}

// URI returns the connection string of mongos.
func (c *ShardedCluster) URI() string { return c.uri }

// Shards returns the shards' names, as commands such as moveChunk take them.
func (c *ShardedCluster) Shards() []string { return slices.Clone(shardNames) }
