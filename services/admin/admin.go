// Package admin is the node that stores logs and dead letters, and answers for the cluster.
package admin

import (
	"context"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin/internal/brokerin"
	"github.com/beds-go/beds/services/admin/internal/brokerout"
	"github.com/beds-go/beds/services/admin/internal/deadletters"
	"github.com/beds-go/beds/services/admin/internal/graphbroker"
	"github.com/beds-go/beds/services/admin/internal/logsbroker"
	"github.com/beds-go/beds/services/admin/internal/trail"
)

// Run serves until ctx ends, then drains and returns nil.
func Run(ctx context.Context, settings *config.Config, options node.Options) error {
	a := &admin{logs: *template.Logger}
	return node.Run(ctx, settings, node.Service{
		Name: "admin", OpsListen: settings.Admin.OpsListen, DrainTimeout: settings.Admin.DrainTimeout.Std(),
		Check: settings.CheckAdmin, StoresLogs: settings.Admin.Pools.AdminLogsBroker > 0, Open: a.open, SetUp: a.setUp,
	}, options)
}

// admin holds the stores and services that the pools and the console share.
type admin struct {
	store       *rec.Store
	logs        template.Template
	audit       trail.Trail
	series      *graphbroker.Series
	deadLetters *deadletters.Service
	nodes       brokerout.Cluster
}

// open connects admin to its MongoDB and starts the console. It does not need RabbitMQ.
func (a *admin) open(n *node.Node) (err error) {
	wbid := n.Config.ID.WBID
	entries := *template.Audit
	a.logs.Table = wbid + "Logs"
	entries.Table = wbid + "Audit"
	a.logs.Indexes = logsbroker.StartupIndexes()
	if a.store, err = rec.Open(n.Config.Admin.Rec, []*template.Template{&a.logs, &entries}); err != nil {
		return err
	}
	n.OnStop(a.store.Close)
	a.audit = trail.Trail{Store: a.store, Entries: &entries}
	a.series = graphbroker.New(mongodb.NewCounters(a.store.Database(), wbid+"LogSeries"), n.Config.Admin.Series, n.Metrics)
	registry := brokerin.NewNodeRegistry(n, a.store)
	a.deadLetters = deadletters.Open(n, a.store, registry)
	a.nodes = brokerout.Cluster{Node: n, Registry: registry, CountDead: a.deadLetters.CountDead}
	if n.Config.Admin.Listen == "" {
		return nil
	}
	return a.serveConsole(n)
}

// setUp adds admin's pools and background tasks.
func (a *admin) setUp(n *node.Node) error {
	settings := n.Config.Admin
	s := a.store
	keeper := logsbroker.Keeper{Store: s, Logs: &a.logs, Bus: n.Bus}
	n.AddBackground(func(ctx context.Context) { keeper.BuildIndexes(ctx, n.LocalLog) })
	storing := n.AddPool(worker.Spec{
		Name: "adminLogsBroker", Key: event.KeyLog, Workers: settings.Pools.AdminLogsBroker,
		IDMember: "event_id", Probe: node.Probe(s), Handle: keeper.Handle, Log: n.LocalLog,
	})
	if storing != nil {
		n.AddBackground(func(ctx context.Context) {
			keeper.Retain(ctx, settings.LogRetention.Std(), settings.LogMaxEvents, storing, n.LocalLog)
		})
	}
	addSeries(n, s, a.series)
	if err := addSyslog(n); err != nil {
		return err
	}
	adm := a.addControl(n, brokerout.Handler(s, &a.logs, a.series))
	handle := addAudit(n, a.audit, adm)
	n.AddSiftedPool(worker.Spec{
		Name: "adminBrokerOut", Key: event.KeyAdmin, Workers: settings.Pools.AdminBrokerOut,
		Probe: node.Probe(s), Handle: handle,
	}, a.audit.Sift)
	return nil
}
