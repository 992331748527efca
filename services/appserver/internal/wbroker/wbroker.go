// Package wbroker is the pool that changes records: whatever is waiting commits as one batch.
package wbroker

import (
	"context"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver/internal/intake"
)

// Handler serves a store's write queue.
func Handler(in intake.Intake, s store.Store) worker.Handler {
	return func(ctx context.Context, jobs []*worker.Task) {
		writing := make([]*worker.Task, 0, len(jobs))
		writes := make([]*store.Write, 0, len(jobs))
		var calling []*worker.Task
		var calls []*store.Write
		for _, job := range jobs {
			switch w, cause := admit(in, job); {
			case cause != nil:
				job.Refuse(cause)
			case w == nil:
			case w.Call != nil:
				calling, calls = append(calling, job), append(calls, w)
			default:
				writing, writes = append(writing, job), append(writes, w)
			}
		}
		apply(ctx, s, writing, writes)
		// A procedure may take long, so the others are answered first.
		for at, job := range calling {
			if !job.Paused() {
				apply(ctx, s, calling[at:at+1], calls[at:at+1])
			}
		}
	}
}

// admit returns neither for a job that the intake has ended.
func admit(in intake.Intake, job *worker.Task) (*store.Write, *event.Error) {
	if in.OwnsTransaction(job) {
		return store.NewTransaction(in.Templates, &job.Request)
	}
	if t := in.Admit(job); t != nil {
		return store.NewWrite(t, &job.Request)
	}
	return nil, nil
}

func apply(ctx context.Context, s store.Store, writing []*worker.Task, writes []*store.Write) {
	for at, w := range writes {
		w.Origin.Hops = writing[at].Hops()
	}
	store.Apply(ctx, s, writes)
	store.FollowUp(ctx, s, writes, func(at int) bool { return writing[at].IsReplay() })
	for at, w := range writes {
		if w.Err != nil {
			writing[at].Fail(ctx, w.Err, store.ErrUnreachable)
		} else {
			writing[at].Reply(w.Reply)
		}
	}
}
