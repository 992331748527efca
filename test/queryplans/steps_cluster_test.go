//go:build mongod

package queryplans

import (
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/test/internal/rig"
)

var clusterSteps = []step{
	{"routes/set, list and delete", func(t *testing.T, e *environment) {
		e.do(t, `{"op":"route.set","args":{"name":"copying","source":{"keys":["app.order"]},"destinations":[{"queue":"copies"}]}}`)
		e.do(t, `{"op":"route.list"}`)
		e.do(t, `{"op":"route.delete","args":{"name":"copying"}}`)
		e.awaitCount(t, "msRouteCopies", bson.M{"record": bson.M{"$regex": `"deleted":true`}}, 1)
	}},
	{"cluster/status, and forget a stopped node", func(t *testing.T, e *environment) {
		e.nodes[rig.Tercero].Stop()
		e.do(t, `{"op":"cluster.status"}`)
		e.do(t, `{"op":"cluster.forget","args":{"node":"tercero"}}`)
		e.start(rig.Tercero)
	}},
}
