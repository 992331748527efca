package admin

import (
	"context"
	"maps"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin/internal/intake"
	"github.com/beds-go/beds/services/admin/internal/routes"
)

// addControl starts the tasks that watch the cluster and manage dead letters. It returns the intake of the
// adm queue, which passes requests on records to the records handler.
func (a *admin) addControl(n *node.Node, records worker.Handler) *intake.Intake {
	registry := a.nodes.Registry
	deadLetters := a.deadLetters

	// These two are also served on the control queue, so they work while adm waits for MongoDB.
	n.AddControl(event.OpClusterStatus, a.nodes.Status)
	n.AddControl(protocol.OpClusterHeartbeat, registry.Overhear)

	n.AddBackground(registry.Watch)
	n.AddBackground(deadLetters.BuildIndexes)
	n.AddBackground(func(ctx context.Context) { deadLetters.Retain(ctx, n.Config.Admin.DeadLetterRetention.Std()) })
	if n.Config.Admin.CollectDeadLetters {
		n.AddBackground(deadLetters.Collect)
	}
	out := a.nodes.Ops()
	maps.Copy(out, deadLetters.Ops())
	maps.Copy(out, routes.Add(n, a.store, registry))
	return &intake.Intake{In: registry.Ops(), Out: out, Records: records}
}
