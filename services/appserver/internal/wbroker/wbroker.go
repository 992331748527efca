// Package wbroker is the pool that changes records: whatever is waiting commits as one batch.
package wbroker

import (
	"context"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver/internal/intake"
)

// Pool serves a store's write queue.
type Pool struct {
	intake intake.Intake
	store  store.Store
}

// New returns a pool that writes to s.
func New(in intake.Intake, s store.Store) *Pool {
	return &Pool{intake: in, store: s}
}

// Handle commits a batch's writes together, and then runs its procedure calls one at a time.
func (p *Pool) Handle(ctx context.Context, tasks []*worker.Task) {
	writeTasks := make([]*worker.Task, 0, len(tasks))
	writes := make([]*store.Write, 0, len(tasks))
	var callTasks []*worker.Task
	var calls []*store.Write
	for _, task := range tasks {
		decision := p.intake.Admit(&task.Request)
		if !decision.Serve {
			decision.Settle(task)
			continue
		}
		w, cause := p.newWrite(decision.Template, &task.Request)
		if cause != nil {
			task.Refuse(cause)
			continue
		}
		if w.Call != nil {
			callTasks = append(callTasks, task)
			calls = append(calls, w)
		} else {
			writeTasks = append(writeTasks, task)
			writes = append(writes, w)
		}
	}
	p.apply(ctx, writeTasks, writes)
	// A procedure may take long, so the writes are answered first.
	for at, task := range callTasks {
		if !task.Paused() {
			p.apply(ctx, callTasks[at:at+1], calls[at:at+1])
		}
	}
}

func (p *Pool) newWrite(t *template.Template, r *event.Request) (*store.Write, *event.Error) {
	if r.Op == event.OpTransaction {
		return store.NewTransaction(p.intake.Templates, r)
	}
	return store.NewWrite(t, r)
}

// apply commits the writes, and ends each one's task. tasks[i] belongs to writes[i].
func (p *Pool) apply(ctx context.Context, tasks []*worker.Task, writes []*store.Write) {
	for at, w := range writes {
		w.Origin.Hops = tasks[at].Hops()
	}
	store.Apply(ctx, p.store, writes)
	store.FollowUp(ctx, p.store, writes, func(at int) bool { return tasks[at].IsReplay() })
	for at, w := range writes {
		if w.Err != nil {
			tasks[at].Fail(ctx, w.Err, store.ErrUnreachable)
		} else {
			tasks[at].Reply(w.Reply)
		}
	}
}
