package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/worker"
)

// Probe returns a pool's probe for a store. It makes a set-up error fatal, which stops a node that is starting.
func Probe(s interface{ Probe(context.Context) error }) func(context.Context) error {
	return func(ctx context.Context) error {
		err := s.Probe(ctx)
		if errors.Is(err, store.ErrSetup) {
			return fmt.Errorf("%w: %w", worker.ErrFatal, err)
		}
		return err
	}
}

// Serve ends a task with the outcome of an op that works on a store, unless the task has expired or
// its pool has paused.
func Serve(ctx context.Context, task *worker.Task, op operator.Op) {
	if task.Expired() || task.Paused() {
		return
	}
	if reply, err := op(ctx, &task.Request); err != nil {
		task.Fail(ctx, err, store.ErrUnreachable)
	} else {
		task.Reply(reply)
	}
}
