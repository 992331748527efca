package admin

import (
	"maps"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin/internal/brokerout"
	"github.com/beds-go/beds/services/admin/internal/console"
)

// serveConsole starts the web console. It does not need RabbitMQ, so an admin that starts during an outage
// can still show what it has stored.
func (a *admin) serveConsole(n *node.Node) error {
	settings, err := n.Config.Broker.Client(n.Name + " console")
	if err != nil {
		return err
	}
	c, err := client.New(settings)
	if err != nil {
		return err
	}
	n.OnStop(c.Close)
	stored := operator.Ops{event.OpFetch: brokerout.Fetch(a.store, &a.logs), event.OpLogSeries: a.series.List, event.OpAuditList: a.audit.List}
	maps.Copy(stored, a.deadLetters.Reads())
	server, err := console.New(console.Options{Node: n, Client: c, Stored: stored, Status: a.nodes.Status, RollCall: a.nodes.Registry.RollCall})
	if err != nil {
		return err
	}
	return n.ServeAPI("admin.listen", n.Config.Admin.Listen, server)
}
