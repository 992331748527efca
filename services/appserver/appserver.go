// Package appserver is the node that serves records: rBroker, wBroker, mBroker and the HTTP gateway.
package appserver

import (
	"context"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/node/sweeper"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/services/appserver/internal/intake"
	"github.com/beds-go/beds/services/appserver/internal/mbroker"
	"github.com/beds-go/beds/services/appserver/internal/rbroker"
	"github.com/beds-go/beds/services/appserver/internal/relay"
	"github.com/beds-go/beds/services/appserver/internal/wbroker"
)

// Run serves until ctx ends, then drains and returns nil.
func Run(ctx context.Context, settings *config.Config, options node.Options) error {
	return node.Run(ctx, settings, node.Service{
		Name: "appServer", OpsListen: settings.AppServer.OpsListen, DrainTimeout: settings.AppServer.DrainTimeout.Std(),
		Check: settings.CheckAppServer, UsesTemplates: true, DedupWindow: settings.AppServer.DedupWindow.Std(), SetUp: setUp,
	}, options)
}

func setUp(n *node.Node) error {
	var all sites
	metrics := relay.NewMetrics(n.Metrics)
	for _, tenant := range n.Config.ServedTenants() {
		es := &snapshots{node: n, tenant: tenant}
		for _, kind := range []template.Store{template.Rec, template.Rel} {
			if n.Config.ServesTenant(tenant, string(kind)) && n.Config.AppServer.Pools != (config.AppServerPools{}) {
				es.kinds = append(es.kinds, kind)
			}
		}
		es.addRelays(metrics)
		first, err := es.open(n.Templates())
		if err != nil {
			return err
		}
		es.current.Store(first)
		n.OnStop(es.close)
		n.OnStop(es.flushRelays)
		for _, kind := range es.kinds {
			addPools(n, kind, es)
		}
		all = append(all, es)
	}
	n.OnReload(all.adopt)
	if n.Config.AppServer.Listen == "" {
		return nil
	}
	return serveGateway(n, all)
}

func addPools(n *node.Node, kind template.Store, es *snapshots) {
	probe := func(ctx context.Context) error {
		if err := es.with(kind, func(s store.Store) error { return node.Probe(s)(ctx) }); err != nil {
			return err
		}
		return es.review(ctx, kind)
	}
	n.AddTask(func(ctx context.Context) { es.keepReviewing(ctx, kind) })
	add := func(name, key string, workers int, build func(intake.Intake, store.Store, int) worker.Handler) *worker.Pool {
		handle := es.handler(func(e *snapshot, workers int) worker.Handler {
			return build(intake.Intake{Templates: e.templates, Key: key, Tenant: es.tenant, Dedicated: n.Config.DedicatedTenants()}, e.stores[kind], workers)
		})
		return n.AddRequestPool(worker.Spec{Name: name, Key: intake.Lane(key, es.tenant), Workers: workers, Probe: probe, Handle: handle, GroupCommit: key == kind.WriteKey()})
	}
	sizes := n.Config.AppServer.Pools
	add("rBroker", kind.ReadKey(), sizes.RBroker, rbroker.Handler)
	writers := add("wBroker", kind.WriteKey(), sizes.WBroker, func(in intake.Intake, s store.Store, _ int) worker.Handler { return wbroker.Handler(in, s) })
	add("mBroker", kind.ObjectKey(), sizes.MBroker, func(in intake.Intake, s store.Store, _ int) worker.Handler {
		return mbroker.Handler(in, s, mbroker.Schema{Kind: kind, WBID: n.Config.ID.WBID, Log: n.Log, Operated: n.Operated, Review: func(ctx context.Context) { _ = es.review(ctx, kind) }})
	})
	if writers == nil {
		return
	}
	sweep := func(ctx context.Context, before time.Time) (count int64, err error) {
		err = es.with(kind, func(s store.Store) error { count, err = s.Sweep(ctx, before); return err })
		return count, err
	}
	n.AddTask(func(ctx context.Context) {
		sweeper.Run(ctx, sweep, writers, n.Bus.Queue(intake.Lane(kind.ObjectKey(), es.tenant)), n.Config.AppServer.DedupWindow.Std(), n.Log)
	})
}
