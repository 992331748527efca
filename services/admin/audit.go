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

// addAudit adds the audit trail's indexes and retention, and returns the handler of adm with its reads.
func addAudit(n *node.Node, audit trail.Trail, in *intake.Intake) worker.Handler {
	n.AddTask(func(ctx context.Context) { audit.BuildIndexes(ctx, n.Log) })
	if age := n.Config.Admin.AuditRetention.Std(); age > 0 {
		n.AddTask(func(ctx context.Context) { audit.Retain(ctx, age, n.Log) })
	}
	in.Out[event.OpAuditList] = audit.List
	return func(ctx context.Context, jobs []*worker.Task) {
		for _, job := range jobs {
			if r := &job.Request; r.Op == event.OpFetch && strings.EqualFold(r.Template, audit.Entries.Name) {
				r.Op = event.OpAuditList
			}
		}
		in.Handle(ctx, jobs)
	}
}
