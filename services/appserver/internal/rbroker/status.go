package rbroker

import (
	"context"

	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// statuses are the request.status tasks of a batch, which are answered from one read of the receipts.
type statuses struct {
	tasks    []*worker.Task
	subjects []store.Subject
}

func (ss *statuses) add(task *worker.Task, t *template.Template) {
	asked := task.Request
	var cause *event.Error
	if asked.ID, cause = operator.SubjectID(&task.Request); cause != nil {
		task.Refuse(cause)
		return
	}
	ss.tasks = append(ss.tasks, task)
	ss.subjects = append(ss.subjects, store.Subject{Template: t, Key: store.KeyOf(t, &asked)})
}

func (ss *statuses) answer(ctx context.Context, receiptStore store.ReceiptStore) {
	if len(ss.tasks) == 0 {
		return
	}
	receipts, readErr := store.Latest(ctx, receiptStore, ss.subjects)
	for at, task := range ss.tasks {
		key := ss.subjects[at].Key
		status := event.RequestStatus{ID: key.ID, State: event.RequestPending}
		err := readErr
		if receipt, found := receipts[key]; found {
			status, err = finishedStatus(key.ID, receipt.Outcome)
		}
		var reply event.Reply
		if err == nil {
			reply, err = operator.Records(status)
		}
		if err != nil {
			task.Fail(ctx, err, store.ErrUnreachable)
		} else {
			task.Reply(reply)
		}
	}
}

// finishedStatus returns the status of a request from the reply that its receipt holds.
func finishedStatus(id string, storedReply []byte) (event.RequestStatus, error) {
	outcome := &event.Reply{}
	if err := outcome.UnmarshalJSON(storedReply); err != nil {
		return event.RequestStatus{}, err
	}
	if outcome.Error != nil {
		return event.RequestStatus{ID: id, State: event.RequestDead, Error: outcome.Error}, nil //nolint:nilerr // The refusal is the answer.
	}
	outcome.ID = id
	return event.RequestStatus{ID: id, State: event.RequestApplied, Outcome: outcome}, nil
}
