package node

import (
	"context"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/worker"
)

// Extra is a part of a service whose pools and queues come and go while the node runs.
type Extra interface {
	// Unready says what keeps the node from being ready. Its pools do not.
	Unready() error
	// Queues lists those, beside its pools', that a status should count.
	Queues() []cluster.Watched
}

// SetExtra is for Service.SetUp.
func (n *Node) SetExtra(extra Extra) { n.extra = extra }

// StartStream runs the pool of a [worker.Stream] from a task, which must call stop before it returns.
// stop lets the batches in hand finish, within the drain timeout.
func (n *Node) StartStream(life context.Context, spec worker.Spec) (pool *worker.Pool, stop func()) {
	spec.Log = n.Log
	pool = worker.NewPool(spec, n.Bus, n.poolMetrics)
	n.mu.Lock()
	n.streams = append(n.streams, pool)
	n.mu.Unlock()

	taking, stopTaking := context.WithCancel(life)
	working, abandon := context.WithCancel(context.WithoutCancel(life))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = pool.Run(taking, working) // A stream's pool never gives up.
	}()
	return pool, func() {
		defer abandon()
		defer time.AfterFunc(n.service.DrainTimeout, abandon).Stop()
		stopTaking()
		<-ended
		n.poolMetrics.Forget(pool)
		n.mu.Lock()
		defer n.mu.Unlock()
		n.streams = slices.DeleteFunc(n.streams, func(p *worker.Pool) bool { return p == pool })
	}
}

func (n *Node) allPools() []*worker.Pool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Concat(n.pools, n.streams)
}
