package admin

import (
	"context"
	"strings"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin/internal/intake"
	"github.com/beds-go/beds/services/admin/internal/trail"
)

// addAudit starts the audit trail's index build and retention, and adds audit.list to the intake. It
// returns the handler of the adm queue, which treats a fetch of Audit as audit.list.
func addAudit(n *node.Node, audit trail.Trail, in *intake.Intake) worker.Handler {
	n.AddBackground(func(ctx context.Context) { audit.BuildIndexes(ctx, n.Log) })
	if age := n.Config.Admin.AuditRetention.Std(); age > 0 {
		n.AddBackground(func(ctx context.Context) { audit.Retain(ctx, age, n.Log) })
	}
	in.Out[event.OpAuditList] = audit.List
	return func(ctx context.Context, tasks []*worker.Task) {
		for _, task := range tasks {
			if r := &task.Request; r.Op == event.OpFetch && strings.EqualFold(r.Template, audit.Entries.Name) {
				r.Op = event.OpAuditList
			}
		}
		in.Handle(ctx, tasks)
	}
}
