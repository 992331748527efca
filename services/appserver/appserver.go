// Package appserver is the node that serves records: rBroker, wBroker, mBroker and the HTTP gateway.
package appserver

import (
	"context"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/services/appserver/internal/relay"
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
		ss := &snapshots{node: n, tenant: tenant}
		for _, kind := range []template.Store{template.Rec, template.Rel} {
			if n.Config.ServesTenant(tenant, string(kind)) && n.Config.AppServer.Pools != (config.AppServerPools{}) {
				ss.kinds = append(ss.kinds, kind)
			}
		}
		ss.addRelays(metrics)
		first, err := ss.open(n.Templates())
		if err != nil {
			return err
		}
		ss.current.Store(first)
		n.OnStop(ss.close)
		n.OnStop(ss.flushRelays)
		for _, kind := range ss.kinds {
			addPools(n, kind, ss)
		}
		all = append(all, ss)
	}
	if n.Config.AppServer.Listen == "" {
		n.OnReload(all.reload)
		return nil
	}
	return serveGateway(n, all)
}
