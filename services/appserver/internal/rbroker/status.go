package rbroker

import (
	"context"

	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// statuses are the request.status jobs of a batch, which are answered from one read of the receipts.
type statuses struct {
	jobs     []*worker.Task
	subjects []store.Subject
}

func (ss *statuses) add(job *worker.Task, t *template.Template) {
	asked := job.Request
	var cause *event.Error
	if asked.ID, cause = operator.SubjectID(&job.Request); cause != nil {
		job.Refuse(cause)
		return
	}
	ss.jobs, ss.subjects = append(ss.jobs, job), append(ss.subjects, store.Subject{Template: t, Key: store.KeyOf(t, &asked)})
}

func (ss *statuses) answer(ctx context.Context, ledger store.ReceiptStore) {
	if len(ss.jobs) == 0 {
		return
	}
	receipts, failure := store.Latest(ctx, ledger, ss.subjects)
	for at, job := range ss.jobs {
		key, err := ss.subjects[at].Key, failure
		status := event.RequestStatus{ID: key.ID, State: event.RequestPending}
		if receipt, found := receipts[key]; found {
			outcome := &event.Reply{}
			if err = outcome.UnmarshalJSON(receipt.Outcome); outcome.Error != nil {
				status.State, status.Error = event.RequestDead, outcome.Error
			} else {
				outcome.ID, status.State, status.Outcome = key.ID, event.RequestApplied, outcome
			}
		}
		var reply event.Reply
		if err == nil {
			reply, err = operator.Records(status)
		}
		if err != nil {
			job.Fail(ctx, err, store.ErrUnreachable)
		} else {
			job.Reply(reply)
		}
	}
}
