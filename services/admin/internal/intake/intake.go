// Package intake handles the adm queue. It dispatches each request by its op: one-way events go to
// adminBrokerIn, and questions and commands to adminBrokerOut.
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

// maxParallel is how many requests of a batch run at once. They run in parallel because some wait for
// other nodes.
const maxParallel = 8

// Intake is the handler of the adm queue.
type Intake struct {
	// In are adminBrokerIn's ops, which are taken in order. Out are adminBrokerOut's.
	In, Out operator.Ops
	// Records takes the requests on log events and other records.
	Records worker.Handler

	// underWay lets identical requests share one execution. A client resends a request when the answer is
	// slow.
	underWay singleflight.Group
}

// Handle implements [worker.Handler].
func (in *Intake) Handle(ctx context.Context, tasks []*worker.Task) {
	var running sync.WaitGroup
	defer running.Wait()
	slots := make(chan struct{}, maxParallel)
	var records []*worker.Task
	for _, task := range tasks {
		switch op := task.Request.Op; {
		case in.In[op] != nil:
			in.serve(ctx, task, in.In[op])
		case in.Out[op] != nil:
			slots <- struct{}{}
			running.Go(func() {
				defer func() { <-slots }()
				worker.Isolate(ctx, []*worker.Task{task}, func(ctx context.Context, _ []*worker.Task) { in.serve(ctx, task, in.Out[op]) })
			})
		case !protocol.IsAdmin(op):
			records = append(records, task)
		default:
			all := maps.Clone(in.Out)
			maps.Copy(all, in.In)
			task.Refuse(all.Unknown(op, event.KeyAdmin))
		}
	}
	in.Records(ctx, records)
}

func (in *Intake) serve(ctx context.Context, task *worker.Task, op operator.Op) {
	node.Serve(ctx, task, func(ctx context.Context, r *event.Request) (event.Reply, error) {
		// A command that was queued during an outage may no longer be wanted.
		if !r.Deadline.IsZero() && time.Now().After(r.Deadline) {
			return event.Reply{}, event.Errorf(event.CodeInvalid, "deadline", "%s reached admin after its deadline, and was not carried out", r.Op)
		}
		// The body alone does not identify a request: its id, op and tenant may come from the message's
		// properties.
		name := fmt.Sprintf("%q %s %s %s", r.ID, r.Op, r.Tenant, task.Body)
		reply, err, _ := in.underWay.Do(name, func() (any, error) { return op(ctx, r) })
		return reply.(event.Reply), err
	})
}
