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

// NodeRegistry is what the service needs to know of the nodes.
type NodeRegistry interface {
	// Keys lists the routing keys that nodes have served.
	Keys() []string
	// Hidden lists the hidden fields of each template, by its lower-case name.
	Hidden(context.Context) (map[string][]string, error)
	DedupWindow() time.Duration
}

// Service keeps the dead letters. It is safe for concurrent use, also by several admins.
type Service struct {
	node     *node.Node
	registry NodeRegistry
	letters  mongodb.Collection[letter]
	pieces   mongodb.Collection[piece]
	// summaries is the collection of letters, as an aggregation by group reads it.
	summaries mongodb.Collection[groupSummary]
	database  *mongodb.Database
	prober    store.Prober
}

// Open returns a service that keeps its letters in admin's database.
func Open(n *node.Node, s *rec.Store, registry NodeRegistry) *Service {
	name := n.Config.ID.WBID + "DeadLetters"
	db := s.Database()
	svc := &Service{
		node:      n,
		registry:  registry,
		letters:   mongodb.NewCollection[letter](db, name),
		pieces:    mongodb.NewCollection[piece](db, name+"Bodies"),
		summaries: mongodb.NewCollection[groupSummary](db, name),
		database:  db,
	}
	svc.prober.Ping = s.Probe
	svc.prober.Prepare = svc.createCollections
	return svc
}

// Ops are the dlq.* operations.
func (svc *Service) Ops() operator.Ops {
	ops := svc.Reads()
	ops[event.OpDLQReplay] = svc.replay
	ops[event.OpDLQDiscard] = svc.discard
	return ops
}

// Reads are the dlq.* operations that change nothing. They work without RabbitMQ.
func (svc *Service) Reads() operator.Ops {
	return operator.Ops{event.OpDLQGroups: svc.groups, event.OpDLQList: svc.list, event.OpDLQShow: svc.show, event.OpDLQBody: svc.body, event.OpDLQFind: svc.find}
}

// CountDead counts the letters that wait for an operator.
func (svc *Service) CountDead(ctx context.Context) (int64, error) {
	return svc.letters.Count(ctx, bson.D{{Key: "state", Value: dlq.Dead}})
}
