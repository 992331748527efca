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
	// Unready says why the node is not ready, if this part is the cause. Its pools do not affect readiness.
	Unready() error
	// Queues lists the queues that a status should count besides those of its pools.
	Queues() []cluster.Watched
}

// SetExtra registers the service's one Extra. Call it from Service.SetUp.
func (n *Node) SetExtra(extra Extra) { n.extra = extra }

// StartStream runs the pool of a [worker.Stream]. Call it from a function given to AddBackground, which must
// call stop before it returns. stop lets the current batches finish, within the drain timeout.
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
