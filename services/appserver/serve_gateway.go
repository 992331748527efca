package appserver

import (
	"context"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver/internal/gateway"
	"github.com/beds-go/beds/services/appserver/internal/intake"
)

// maxAnswerBytes limits the records that the gateway holds for one call. Without it, a small bundle of
// requests for large records could exhaust memory.
const maxAnswerBytes = 16 << 20

// serveGateway starts the HTTP gateway, which is a client like any other.
func serveGateway(n *node.Node, all sites) error {
	settings, err := n.Config.Broker.Client(n.Name + " gateway")
	if err != nil {
		return err
	}
	dedicated := n.Config.DedicatedTenants()
	settings.RoutingKey = func(r *event.Request) string {
		in := intake.Intake{Templates: n.Templates(), Dedicated: dedicated}
		return in.Destination(r)
	}
	settings.OnUnroutable = n.Bus.NoteUnroutable
	settings.MaxRecordBytes = maxAnswerBytes
	c, err := client.New(settings)
	if err != nil {
		return err
	}
	n.OnStop(c.Close)
	server, err := gateway.New(gateway.Options{Client: c, Templates: n.Templates(), Config: n.Config.AppServer, Tenants: n.Config.Tenants, Log: n.Log, Metrics: n.Metrics})
	if err != nil {
		return err
	}
	n.OnReload(func(ctx context.Context, templates *template.Set) error {
		if err := all.reload(ctx, templates); err != nil {
			return err
		}
		return gateway.Reload(server, templates)
	})
	return n.ServeAPI("appserver.listen", n.Config.AppServer.Listen, server)
}
