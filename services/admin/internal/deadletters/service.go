package deadletters

import (
	"context"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/pkg/event"
)

// NodeRegistry is what the office needs to know of the nodes.
type NodeRegistry interface {
	// Keys lists the routing keys that nodes have served.
	Keys() []string
	// Hidden lists the hidden fields of each template, by its lower-case name.
	Hidden(context.Context) (map[string][]string, error)
	DedupWindow() time.Duration
}

// Service keeps the dead letters. It is safe for concurrent use, also by several admins.
type Service struct {
	node    *node.Node
	roster  NodeRegistry
	letters mongodb.Collection[letter]
	pieces  mongodb.Collection[piece]
	// summaries is the collection of letters, as an aggregation by group reads it.
	summaries mongodb.Collection[groupSummary]
	database  *mongodb.Database
	prober    store.Prober
}

// Open returns the office whose letters are in admin's database.
func Open(n *node.Node, s *rec.Store, roster NodeRegistry) *Service {
	name := n.Config.ID.WBID + "DeadLetters"
	db := s.Database()
	o := &Service{
		node:      n,
		roster:    roster,
		letters:   mongodb.NewCollection[letter](db, name),
		pieces:    mongodb.NewCollection[piece](db, name+"Bodies"),
		summaries: mongodb.NewCollection[groupSummary](db, name),
		database:  db,
	}
	o.prober.Ping = s.Probe
	o.prober.Prepare = o.createCollections
	return o
}

// Ops are the dlq.* operations.
func (o *Service) Ops() operator.Ops {
	ops := o.Reads()
	ops[event.OpDLQReplay], ops[event.OpDLQDiscard] = o.replay, o.discard
	return ops
}

// Reads are those of them that change nothing, and need no RabbitMQ.
func (o *Service) Reads() operator.Ops {
	return operator.Ops{event.OpDLQGroups: o.groups, event.OpDLQList: o.list, event.OpDLQShow: o.show, event.OpDLQBody: o.body, event.OpDLQFind: o.find}
}

// CountDead counts the letters that wait for an operator.
func (o *Service) CountDead(ctx context.Context) (int64, error) {
	return o.letters.Count(ctx, bson.D{{Key: "state", Value: dlq.Dead}})
}
