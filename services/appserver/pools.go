package appserver

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/node/sweeper"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/services/appserver/internal/intake"
	"github.com/beds-go/beds/services/appserver/internal/mbroker"
	"github.com/beds-go/beds/services/appserver/internal/rbroker"
	"github.com/beds-go/beds/services/appserver/internal/wbroker"
)

// storePools builds the three pools of one store, for the common queues or for one dedicated tenant.
type storePools struct {
	node      *node.Node
	kind      template.Store
	snapshots *snapshots
}

// addPools registers a store's pools with the node, and the background work that they need.
func addPools(n *node.Node, kind template.Store, ss *snapshots) {
	p := &storePools{node: n, kind: kind, snapshots: ss}
	n.AddBackground(func(ctx context.Context) { ss.keepReviewing(ctx, kind) })
	sizes := n.Config.AppServer.Pools
	p.add("rBroker", kind.ReadKey(), sizes.RBroker, p.newRBroker)
	writers := p.add("wBroker", kind.WriteKey(), sizes.WBroker, p.newWBroker)
	p.add("mBroker", kind.ObjectKey(), sizes.MBroker, p.newMBroker)
	if writers == nil {
		return
	}
	n.AddBackground(func(ctx context.Context) {
		objectQueue := n.Bus.Queue(queues.Spec(intake.Lane(kind.ObjectKey(), ss.tenant)))
		sweeper.Run(ctx, p.sweep, writers, objectQueue, n.Config.AppServer.DedupWindow.Std(), n.Log)
	})
}

// add registers the pool that consumes key. A batch passes through [worker.Requests] and
// [reloadingPool.Handle], and then reaches the handler that build returns.
func (p *storePools) add(name, key string, workers int, build func(*snapshot, int) worker.Handler) *worker.Pool {
	pool := &reloadingPool{snapshots: p.snapshots, build: build}
	return p.node.AddRequestPool(worker.Spec{
		Name: name, Key: intake.Lane(key, p.snapshots.tenant), Workers: workers,
		Probe: p.probe, Handle: pool.Handle, GroupCommit: key == p.kind.WriteKey(),
	})
}

func (p *storePools) newRBroker(snap *snapshot, workers int) worker.Handler {
	return rbroker.New(p.intake(snap, p.kind.ReadKey()), snap.stores[p.kind], workers).Handle
}

func (p *storePools) newWBroker(snap *snapshot, _ int) worker.Handler {
	return wbroker.New(p.intake(snap, p.kind.WriteKey()), snap.stores[p.kind]).Handle
}

func (p *storePools) newMBroker(snap *snapshot, _ int) worker.Handler {
	schema := mbroker.Schema{
		Kind: p.kind, WBID: p.node.Config.ID.WBID, Log: p.node.Log, Operated: p.node.Operated,
		// If this review fails, the periodic one makes up for it.
		Review: func(ctx context.Context) { _ = p.snapshots.review(ctx, p.kind) },
	}
	return mbroker.New(p.intake(snap, p.kind.ObjectKey()), snap.stores[p.kind], schema).Handle
}

func (p *storePools) intake(snap *snapshot, key string) intake.Intake {
	return intake.Intake{Templates: snap.templates, Key: key, Tenant: p.snapshots.tenant, Dedicated: p.node.Config.DedicatedTenants()}
}

// probe checks that the store answers, and then compares the templates with its tables.
func (p *storePools) probe(ctx context.Context) error {
	err := p.snapshots.with(p.kind, func(s store.Store) error { return node.Probe(s)(ctx) })
	if err != nil {
		return err
	}
	return p.snapshots.review(ctx, p.kind)
}

// sweep deletes the store's receipts from before a time, and counts them.
func (p *storePools) sweep(ctx context.Context, before time.Time) (count int64, err error) {
	err = p.snapshots.with(p.kind, func(s store.Store) error {
		count, err = s.Sweep(ctx, before)
		return err
	})
	return count, err
}

// reloadingPool passes each batch to a pool that was built for the current snapshot. It builds a new
// pool after the templates are reloaded or the number of workers changes.
type reloadingPool struct {
	snapshots *snapshots
	build     func(snap *snapshot, workers int) worker.Handler
	latest    atomic.Pointer[builtPool]
}

type builtPool struct {
	snapshot *snapshot
	workers  int
	handle   worker.Handler
}

// Handle keeps the snapshot open until the batch is done.
func (p *reloadingPool) Handle(ctx context.Context, tasks []*worker.Task) {
	snap := p.snapshots.acquire()
	defer snap.inUse.RUnlock()
	workers := tasks[0].Workers()
	built := p.latest.Load()
	if built == nil || built.snapshot != snap || built.workers != workers {
		built = &builtPool{snapshot: snap, workers: workers, handle: p.build(snap, workers)}
		p.latest.Store(built)
	}
	built.handle(ctx, tasks)
}
