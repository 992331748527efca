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
	// maxFaults is how many tries in a row may fail, outages aside, before the job does.
	maxFaults  = 8
	firstPause = 200 * time.Millisecond
	maxPause   = 10 * time.Second
	// partingTimeout bounds the write that gives a job up, which a drain waits for.
	partingTimeout = 5 * time.Second
	maxErrorBytes  = 2000
)

// conclude ends the job, or gives it up for another try. If that write fails, the lease runs out.
func (r *runner) conclude(ctx context.Context, run *Run, failure error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), partingTimeout)
	defer cancel()
	d, err := r.jobs.get(ctx, run.ID, brief())
	if err != nil || d == nil || d.Owner != run.document.Owner {
		return
	}
	state, values := r.verdict(run, d, failure)
	if done, _ := r.jobs.set(ctx, run.mine(), values); !done || !state.Ended() {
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

func (r *runner) verdict(run *Run, d *document, failure error) (event.JobState, bson.D) {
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
	if why = clip.Within(why, maxErrorBytes); why != d.Error {
		r.node.Log.Warn().Str("job", d.ID).Str("error", why).Msg("a try at a job failed")
	}
	pause, lasting := retry.Backoff(firstPause, maxPause, d.Faults+1), refused || errors.Is(failure, store.ErrSetup) || errors.Is(failure, store.ErrUnreadable)
	switch {
	case errors.Is(failure, store.ErrUnreachable) && !d.Doomed:
		return release(2*time.Second, "error", why)
	case d.Doomed:
		return release(pause, "faults", d.Faults+1)
	case !run.Ending && (lasting || d.Faults+1 >= maxFaults):
		return release(0, "doomed", true, "error", why)
	}
	return release(pause, "faults", d.Faults+1, "error", why)
}
