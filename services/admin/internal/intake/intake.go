// Package intake stands behind the adm queue, and picks by op who gets each request: adminBrokerIn
// for one-way events, and adminBrokerOut for questions and commands.
package intake

import (
	"context"
	"fmt"
	"maps"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// sideBySide bounds the requests of a batch that run at once. Some wait for other nodes.
const sideBySide = 8

// Intake is the handler of the adm queue.
type Intake struct {
	// In are adminBrokerIn's ops, which are taken in order. Out are adminBrokerOut's.
	In, Out operator.Ops
	// Records takes the requests on log events and other records.
	Records worker.Handler

	// underWay joins a request to its copy: a client repeats one whose answer is slow.
	underWay singleflight.Group
}

// Handle implements [worker.Handler].
func (in *Intake) Handle(ctx context.Context, jobs []*worker.Task) {
	var running sync.WaitGroup
	defer running.Wait()
	room := make(chan struct{}, sideBySide)
	var records []*worker.Task
	for _, job := range jobs {
		switch op := job.Request.Op; {
		case in.In[op] != nil:
			in.serve(ctx, job, in.In[op])
		case in.Out[op] != nil:
			room <- struct{}{}
			running.Go(func() {
				defer func() { <-room }()
				worker.Isolate(ctx, []*worker.Task{job}, func(ctx context.Context, _ []*worker.Task) { in.serve(ctx, job, in.Out[op]) })
			})
		case protocol.IsAdmin(op):
			all := maps.Clone(in.Out)
			maps.Copy(all, in.In)
			job.Refuse(all.Unknown(op, event.KeyAdmin))
		default:
			records = append(records, job)
		}
	}
	in.Records(ctx, records)
}

func (in *Intake) serve(ctx context.Context, job *worker.Task, op operator.Op) {
	node.Serve(ctx, job, func(ctx context.Context, r *event.Request) (event.Reply, error) {
		// A command that has waited out an outage may no longer be meant.
		if !r.Deadline.IsZero() && time.Now().After(r.Deadline) {
			return event.Reply{}, event.Errorf(event.CodeInvalid, "deadline", "%s reached admin after its deadline, and was not carried out", r.Op)
		}
		// The id, the op and the tenant may each come from the message, not the body.
		name := fmt.Sprintf("%q %s %s %s", r.ID, r.Op, r.Tenant, job.Body)
		reply, err, _ := in.underWay.Do(name, func() (any, error) { return op(ctx, r) })
		return reply.(event.Reply), err
	})
}
