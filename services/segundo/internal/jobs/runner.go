package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/pkg/event"
)

var errCancelled = errors.New("the job was cancelled")

func (m *Manager) lease() time.Duration { return m.node.Config.Segundo.Lease.Std() }

// heartbeat is how often a node renews its leases and looks for work.
func (m *Manager) heartbeat() time.Duration { return min(m.lease()/4, time.Second) }

// runner claims and runs jobs on this node.
type runner struct {
	*Manager
	working sync.WaitGroup

	mu      sync.Mutex
	room    map[string]int // free workers, by pool
	running map[string]bool
}

// Serve runs jobs and schedules until ctx ends, with as many jobs at once as each pool has workers.
// It starts none while paused is true.
func (m *Manager) Serve(ctx context.Context, workers map[string]int, paused func() bool) {
	r := &runner{Manager: m, room: workers, running: map[string]bool{}}
	defer r.working.Wait()
	r.working.Go(func() { m.buildIndexes(ctx) })
	schedules := &scheduler{Manager: m, next: map[string]time.Time{}}
	ticker := time.NewTicker(m.heartbeat())
	defer ticker.Stop()
	lastFault := ""
	for ctx.Err() == nil {
		if m.prepared.Load() && !paused() {
			err := errors.Join(schedules.tick(ctx), r.claimAll(ctx))
			if err != nil && err.Error() != lastFault && ctx.Err() == nil {
				m.node.Log.Warn().Err(err).Msg("jobs cannot be started for now")
			}
			lastFault = fmt.Sprint(err)
		}
		select {
		case <-ticker.C:
		case <-m.wake:
		case <-ctx.Done():
		}
	}
}

// claimAll takes the oldest jobs that are queued, or whose lease has run out.
func (r *runner) claimAll(ctx context.Context) error {
	how := options.Find().SetProjection(fields("op", 1, "state", 1, "lane", 1, "owner", 1, "expires", 1)).SetSort(fields("place", 1))
	waiting, err := r.jobs.Find(ctx, fields("state", unended(), "format", fields("$lte", format)), how)
	busy := map[string]bool{}
	for _, d := range waiting {
		busy[d.Lane] = busy[d.Lane] || d.State == event.JobRunning
	}
	for _, d := range waiting {
		canStart := d.State == event.JobQueued && !busy[d.Lane]
		abandoned := d.State == event.JobRunning && d.Expires.Before(time.Now())
		busy[d.Lane] = true
		if err == nil && (canStart || abandoned) {
			err = r.claim(ctx, &d)
		}
	}
	return err
}

// claim takes a job and starts it, if its pool has a free worker and no other node takes it first.
func (r *runner) claim(ctx context.Context, seen *document) error {
	pool := r.kinds[seen.Op].Pool
	if !r.occupy(pool, seen.ID) {
		return nil
	}
	owner := ids.New()
	began := time.Now()
	values := fields("state", event.JobRunning, "slot", seen.Lane, "owner", owner, "node", r.node.Name, "expires", began.Add(r.lease()))
	if seen.State == event.JobQueued {
		values = append(values, fields("started", began)...)
	}
	won, err := r.jobs.set(ctx, fields("_id", seen.ID, "state", seen.State, "owner", seen.Owner, "expires", seen.Expires), values)
	var d *document
	if won {
		d, err = r.jobs.get(ctx, seen.ID, options.Find())
	}
	if d == nil || d.Owner != owner {
		r.vacate(pool, seen.ID)
		return err
	}
	run := &Run{Job: d.record(), Hops: d.Hops, Ending: d.Cancel || d.Doomed, manager: r.Manager, document: d, chunk: firstChunk, paced: time.Now()}
	_ = json.Unmarshal([]byte(d.Actor), &run.Actor) // enqueue has encoded it.
	r.working.Go(func() {
		defer r.nudge()
		defer r.vacate(pool, d.ID)
		r.conclude(ctx, run, r.attempt(ctx, run))
	})
	return nil
}

// occupy reserves a worker for a job. It returns false if none is free, or the job already runs here.
func (r *runner) occupy(pool, id string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.room[pool] <= 0 || r.running[id] {
		return false
	}
	r.room[pool]--
	r.running[id] = true
	r.metrics.running.WithLabelValues(pool).Inc()
	return true
}

func (r *runner) vacate(pool, id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.room[pool]++
	delete(r.running, id)
	r.metrics.running.WithLabelValues(pool).Dec()
}

// attempt runs Work while renewing the lease. A drain, a reload, a cancel or a lost lease stops it early.
func (r *runner) attempt(ctx context.Context, run *Run) (err error) {
	if run.Ending && !run.document.Unsettled {
		return nil
	}
	ctx, stop := context.WithCancelCause(ctx)
	var renewing sync.WaitGroup
	defer renewing.Wait()
	defer stop(nil)
	renewing.Go(func() { stop(r.renew(ctx, run)) })
	templates := r.templates.Load()
	defer context.AfterFunc(templates.current, func() { stop(nil) })()
	defer func() {
		if cause := recover(); cause != nil {
			r.node.Log.Error().Str("job", run.ID).Bytes("stack", debug.Stack()).Msg("a job panicked")
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	run.Templates = templates.Set
	if err = r.kinds[run.Op].Work(ctx, run); err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// renew extends the lease until ctx ends, or the job is lost or cancelled. It ignores other errors:
// if the lease expires, another node takes the job, and a later renewal returns errLost.
func (r *runner) renew(ctx context.Context, run *Run) error {
	for retry.Sleep(ctx, r.heartbeat()) {
		if err := run.Hold(ctx); errors.Is(err, errLost) {
			return err
		}
		if count, _ := r.jobs.Count(ctx, fields("_id", run.document.ID, "cancel", true)); count > 0 && !run.Ending {
			return errCancelled
		}
	}
	return nil
}
