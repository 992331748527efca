package cluster

import (
	"cmp"
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/pkg/event"
)

const parallelCounts = 4

// Status is the record of a cluster.status reply.
type Status struct {
	Nodes  []Report `json:"nodes"`
	Queues []Queue  `json:"queues"`
	// DeadLetters counts those that admin has stored, and is nil if it could not say.
	DeadLetters *int64    `json:"dead_letters,omitempty"`
	Warnings    []Warning `json:"warnings"`
}

// Queue is the queue of a routing key.
type Queue struct {
	Key  string `json:"key"`
	Name string `json:"name"`
	bus.Depth
	// ServedBy names the nodes that say they consume it. RabbitMQ's count of consumers also includes frozen nodes.
	ServedBy []string `json:"served_by"`
	// Role is set for a route's queue that has no pool of its own.
	Role Role `json:"role,omitempty"`
}

// Survey counts the queues of the keys and of the nodes' pools, and says what looks wrong.
func Survey(ctx context.Context, b *bus.Bus, nodes []Report, keys []string) (Status, error) {
	s := Status{Nodes: append([]Report{}, nodes...), Warnings: []Warning{}}
	slices.SortFunc(s.Nodes, func(x, y Report) int {
		return cmp.Or(cmp.Compare(x.Service, y.Service), cmp.Compare(x.Node, y.Node), cmp.Compare(x.Run, y.Run))
	})
	keys = slices.Clone(keys)
	servers := map[string][]string{}
	for at, node := range s.Nodes {
		s.Nodes[at].Hidden = nil
		for _, tenant := range node.Dedicated {
			for _, key := range dataKeys {
				keys = append(keys, event.TenantKey(key, tenant))
			}
		}
		for _, pool := range node.Pools {
			keys = append(keys, pool.Key)
			if node.State.Alive() && pool.State == Consuming {
				servers[pool.Key] = append(servers[pool.Key], node.Node)
			}
		}
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	s.Queues = make([]Queue, len(keys))
	var group errgroup.Group
	group.SetLimit(parallelCounts)
	for at, key := range keys {
		group.Go(func() error {
			depth, exists, err := b.Queue(queues.Spec(key)).Depth(ctx)
			if exists {
				s.Queues[at] = Queue{key, b.Queue(queues.Spec(key)).Name(), depth, append([]string{}, servers[key]...), ""}
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return Status{}, err
	}
	if err := s.surveyWatched(ctx, b, servers); err != nil {
		return Status{}, err
	}
	s.Queues = slices.DeleteFunc(s.Queues, func(q Queue) bool { return q.Key == "" })
	s.warn()
	return s, nil
}
