// Package brokerout is adminBrokerOut, which answers the questions that reach the adm key.
package brokerout

import (
	"context"
	"strings"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin/internal/graphbroker"
)

// Handler answers fetches of log events. It knows no other template, so it hands every other
// request on records over to appServer.
func Handler(s store.Reader, logs *template.Template, series *graphbroker.Series) worker.Handler {
	return func(ctx context.Context, tasks []*worker.Task) {
		for _, task := range tasks {
			r := &task.Request
			switch r.Op {
			case event.OpFetch, event.OpDescribe:
				if r.Op == event.OpFetch && strings.EqualFold(r.Template, logs.Name) {
					node.Serve(ctx, task, Fetch(s, logs))
				} else {
					task.HandOver(event.KeyRecRead, nil)
				}
			case event.OpWrite, event.OpUpsert, event.OpUpdate, event.OpDelete, event.OpRestore:
				task.HandOver(event.KeyRecWrite, nil)
			case event.OpLogSeries:
				node.Serve(ctx, task, series.List)
			default:
				task.Refuse(event.Errorf(event.CodeInvalid, "op", "there is no op %q on adm; it takes ping, cluster.*, node.*, dlq.*, audit.list, log.series, and fetch of Logger and Audit", r.Op[:min(len(r.Op), 64)]))
			}
		}
	}
}

// Fetch is the operation that reads log events.
func Fetch(s store.Reader, logs *template.Template) operator.Op {
	return func(ctx context.Context, r *event.Request) (event.Reply, error) {
		return store.Answer(ctx, s, logs, *r)
	}
}
