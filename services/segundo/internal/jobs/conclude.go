package jobs

import (
	"context"
	"errors"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// maxFaults is how many attempts in a row may fail, outages aside, before the job does.
	maxFaults  = 8
	firstPause = 200 * time.Millisecond
	maxPause   = 10 * time.Second
	// releaseTimeout bounds the write that ends or releases a job. A drain waits for that write.
	releaseTimeout = 5 * time.Second
	maxErrorBytes  = 2000
)

// conclude ends the job, or releases it for another attempt. If that write fails, the lease expires
// and the job is claimed again.
func (r *runner) conclude(ctx context.Context, run *Run, failure error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), releaseTimeout)
	defer cancel()
	d, err := r.jobs.get(ctx, run.ID, brief())
	if err != nil || d == nil || d.Owner != run.document.Owner {
		return
	}
	state, values := r.outcome(run, d, failure)
	written, _ := r.jobs.set(ctx, run.ownedFilter(), values)
	if !written || !state.Ended() {
		return
	}
	r.metrics.ended.WithLabelValues(string(run.Op), string(state)).Inc()
	entry := r.node.Log.Info()
	if state == event.JobFailed {
		entry = r.node.Log.Error().Str("error", d.Error)
	} else if run.Left > 0 {
		entry = r.node.Log.Warn()
	}
	entry.Str("job", run.ID).Str("op", string(run.Op)).Str("template", run.Template).Str("state", string(state)).
		Int64("written", run.Written).Int64("left", run.Left).Msg("a job has ended")
}

// outcome returns the job's state after an attempt, and the fields to store. A job that cannot
// succeed is first marked doomed and released, so that one more attempt settles its unfinished steps.
func (r *runner) outcome(run *Run, d *document, failure error) (event.JobState, bson.D) {
	release := func(pause time.Duration, more ...any) (event.JobState, bson.D) {
		return event.JobRunning, append(fields("owner", "", "expires", time.Now().Add(pause)), fields(more...)...)
	}
	refusal, refused := errors.AsType[*event.Error](failure)
	switch {
	case failure == nil && d.Doomed:
		return event.JobFailed, ending(d.ID, event.JobFailed, d.Error)
	case failure == nil && run.Ending:
		return event.JobCancelled, ending(d.ID, event.JobCancelled, "")
	case failure == nil:
		return event.JobDone, append(ending(d.ID, event.JobDone, ""), fields("progress", run.progress())...)
	case errors.Is(failure, context.Canceled) || errors.Is(failure, errCancelled):
		return release(0)
	}
	why := failure.Error()
	if refused {
		why = refusal.Message
	}
	why = clip.Within(why, maxErrorBytes)
	if why != d.Error {
		r.node.Log.Warn().Str("job", d.ID).Str("error", why).Msg("a try at a job failed")
	}
	pause := retry.Backoff(firstPause, maxPause, d.Faults+1)
	permanent := refused || errors.Is(failure, store.ErrSetup) || errors.Is(failure, store.ErrUnreadable)
	switch {
	case errors.Is(failure, store.ErrUnreachable) && !d.Doomed:
		return release(2*time.Second, "error", why)
	case d.Doomed:
		return release(pause, "faults", d.Faults+1)
	case !run.Ending && (permanent || d.Faults+1 >= maxFaults):
		return release(0, "doomed", true, "error", why)
	}
	return release(pause, "faults", d.Faults+1, "error", why)
}
