package node

import (
	"context"
	"errors"
	"fmt"

	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/worker"
)

// Probe is a pool's probe of a store. A fault of set-up stops a node that is starting.
func Probe(s interface{ Probe(context.Context) error }) func(context.Context) error {
	return func(ctx context.Context) error {
		err := s.Probe(ctx)
		if errors.Is(err, store.ErrSetup) {
			return fmt.Errorf("%w: %w", worker.ErrFatal, err)
		}
		return err
	}
}

// Serve ends a job with the outcome of an op that works on a store, unless the job has expired or
// its pool has paused.
func Serve(ctx context.Context, job *worker.Task, op operator.Op) {
	if job.Expired() || job.Paused() {
		return
	}
	if reply, err := op(ctx, &job.Request); err != nil {
		job.Fail(ctx, err, store.ErrUnreachable)
	} else {
		job.Reply(reply)
	}
}
