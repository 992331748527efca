// Package routes stores routes, serves the route.* operations, and keeps every segundo in sync with the
// stored routes.
package routes

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/pkg/event"
)

// NodeRegistry is what this package needs to know of the nodes.
type NodeRegistry interface {
	RollCall(context.Context) ([]cluster.Report, error)
	Running() []cluster.Report
}

// registry holds the stored routes. It is safe for concurrent use, also by several admins.
type registry struct {
	node    *node.Node
	nodes   NodeRegistry
	records mongodb.Collection[document]
	// changing serialises changes. Two at once could each pass a check that they would fail together.
	changing sync.Mutex
}

type document struct {
	Name   string `bson:"_id"`
	Stamp  int64  `bson:"stamp"`
	Record string `bson:"record"` // JSON
}

// Add starts syncing the stored routes to the segundos, and returns the route.* operations.
func Add(n *node.Node, s *rec.Store, nodes NodeRegistry) operator.Ops {
	reg := &registry{node: n, nodes: nodes, records: mongodb.NewCollection[document](s.Database(), n.Config.ID.WBID+"Routes")}
	n.AddBackground(reg.keepInSync)
	n.AddControl(route.OpStored, func(ctx context.Context, _ *event.Request) (event.Reply, error) {
		stored, err := reg.read(ctx)
		if err != nil {
			return event.Reply{}, err
		}
		return operator.Records(slices.Collect(maps.Values(stored)))
	})
	ops := operator.Ops{event.OpRouteList: reg.list, event.OpRouteShow: reg.show, event.OpRouteSet: reg.set, event.OpRouteDelete: reg.delete, event.OpRouteTest: reg.test}
	for name, op := range ops {
		ops[name] = func(ctx context.Context, r *event.Request) (event.Reply, error) {
			if r.Tenant != "" {
				return event.Reply{}, event.Errorf(event.CodeForbidden, "tenant", "routes see every tenant's messages, so %s is not for one tenant", r.Op)
			}
			return op(ctx, r)
		}
	}
	return ops
}

func (reg *registry) read(ctx context.Context) (map[string]route.Record, error) {
	documents, err := reg.records.Find(ctx, bson.D{}, options.Find())
	stored := map[string]route.Record{}
	for _, d := range documents {
		var r route.Record
		if err := json.Unmarshal([]byte(d.Record), &r); err != nil {
			return nil, fmt.Errorf("the stored route %s cannot be read: %w", d.Name, err)
		}
		stored[d.Name] = r
	}
	return stored, err
}

// write stores the route's next version. It fails with a conflict if another admin has changed the route
// since the snapshot was taken.
func (reg *registry) write(ctx context.Context, snap *snapshot, r *event.Request, d route.Definition, deleted bool) error {
	old := snap.stored[d.Name]
	now := time.Now().UTC()
	record := route.Record{
		Format: route.Format, Route: d, Stamp: max(old.Stamp+1, now.UnixMilli()), Version: old.Version + 1,
		Deleted: deleted, Updated: now.Truncate(time.Millisecond), Request: r.ID,
	}
	for _, report := range snap.reports {
		record.Stamp = max(record.Stamp, report.Stamps[d.Name]+1)
	}
	if r.Actor != nil {
		record.UpdatedBy = clip.Short(r.Actor.ID)
	}
	text, err := json.Marshal(record)
	if err != nil {
		return err
	}
	written := document{d.Name, record.Stamp, string(text)}
	matched := 0
	if old.Stamp == 0 {
		var taken map[int]string
		taken, err = reg.records.Insert(ctx, written)
		matched = 1 - len(taken)
	} else {
		matched, err = reg.records.Write(ctx, mongo.NewReplaceOneModel().SetFilter(bson.M{"_id": d.Name, "stamp": old.Stamp}).SetReplacement(written))
	}
	if err == nil && matched == 0 {
		return event.Errorf(event.CodeConflict, "", "the route %s has just changed; look at it again", d.Name)
	}
	return err
}
