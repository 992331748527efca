package cluster

import (
	"context"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/bus"
)

// Role says how a route uses a queue that has no pool of its own.
type Role string

// The roles, in order of precedence. A queue with several roles is shown with the first.
const (
	Source       Role = "source"
	TooManyHops  Role = "too_many_hops"
	NoRoute      Role = "no_route"
	Destination  Role = "destination"
	FormerSource Role = "former_source"
)

var roles = []Role{Source, TooManyHops, NoRoute, Destination, FormerSource}

// Watched is a route's queue that has no pool of its own.
type Watched struct {
	Key  string `json:"key"`
	Role Role   `json:"role"`
	// Pool is set for a source. It is the routing key of the pool that consumes it.
	Pool string `json:"pool,omitempty"`
}

// surveyWatched adds the nodes' watched queues. servers names, by key, the nodes whose pools consume.
func (s *Status) surveyWatched(ctx context.Context, b *bus.Bus, servers map[string][]string) error {
	var all []Watched
	for at := range s.Nodes {
		all = append(all, s.Nodes[at].Watched...)
		s.Nodes[at].Watched = nil
	}
	slices.SortStableFunc(all, func(x, y Watched) int { return slices.Index(roles, x.Role) - slices.Index(roles, y.Role) })
	slices.SortStableFunc(all, func(x, y Watched) int { return strings.Compare(x.Key, y.Key) })
	all = slices.CompactFunc(all, func(x, y Watched) bool { return x.Key == y.Key })

	queues := make([]Queue, len(all))
	var group errgroup.Group
	group.SetLimit(parallelCounts)
	for at, w := range all {
		group.Go(func() error {
			depth, exists, err := b.Plain(w.Key).Depth(ctx)
			if exists && (w.Role != FormerSource || depth.Messages > 0 && depth.Consumers == 0) {
				queues[at] = Queue{Key: w.Key, Name: b.Plain(w.Key).Name(), Depth: depth, ServedBy: append([]string{}, servers[w.Pool]...), Role: w.Role}
			}
			return err
		})
	}
	err := group.Wait()
	s.Queues = append(s.Queues, queues...)
	return err
}

// IsServed reports whether a node is meant to consume a queue with this role.
func (r Role) IsServed() bool { return r != TooManyHops && r != NoRoute && r != Destination }
