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

// addControl adds the watch on the cluster and the dead letters, and returns the intake of adm.
func (a *admin) addControl(n *node.Node, records worker.Handler) *intake.Intake {
	s, roster, office, nodes := a.store, a.nodes.Roster, a.office, a.nodes

	// On the control queue these work while MongoDB is away and adm waits for it.
	n.AddControl(event.OpClusterStatus, nodes.Status)
	n.AddControl(protocol.OpClusterHeartbeat, roster.Overhear)

	n.AddTask(roster.Watch)
	n.AddTask(office.BuildIndexes)
	n.AddTask(func(ctx context.Context) { office.Retain(ctx, n.Config.Admin.DeadLetterRetention.Std()) })
	if n.Config.Admin.CollectDeadLetters {
		n.AddTask(office.Collect)
	}
	out := nodes.Ops()
	maps.Copy(out, office.Ops())
	maps.Copy(out, routes.Add(n, s, roster))
	return &intake.Intake{In: roster.Ops(), Out: out, Records: records}
}
