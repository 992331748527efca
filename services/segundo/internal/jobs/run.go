package jobs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const (
	maxProblems  = 100
	problemBytes = 300

	firstChunk = 100
	// A chunk grows while it takes under quickChunk, and shrinks when it takes over slowChunk.
	quickChunk = 400 * time.Millisecond
	slowChunk  = 1500 * time.Millisecond
)

var errLost = errors.New("another node has taken the job")

// Run is one owner's attempt at a job. Save stores the progress that Work records in its Job.
type Run struct {
	event.Job
	Templates *template.Set
	Actor     *event.Actor
	// Hops counts the routes that led to the job. The job's changes carry the count on, so that a
	// cycle of routes through a job still ends.
	Hops int
	// Ending means that Work must only settle the steps in its checkpoint.
	Ending bool

	manager  *Manager
	document *document

	chunk int
	paced time.Time
}

// Load reads the job's plan, and its checkpoint if it has one.
func (r *Run) Load(plan, checkpoint any) error {
	err := json.Unmarshal([]byte(r.document.Plan), plan)
	if err == nil && r.document.Checkpoint != "" {
		err = json.Unmarshal([]byte(r.document.Checkpoint), checkpoint)
	}
	if err != nil {
		return fmt.Errorf("%w: the job: %w", store.ErrUnreadable, err)
	}
	return nil
}

// Save stores the progress and a checkpoint. It fails if another node has taken the job. unsettled
// means that the checkpoint names steps that are about to be taken.
func (r *Run) Save(ctx context.Context, checkpoint any, unsettled bool) error {
	text, err := json.Marshal(checkpoint)
	if err != nil {
		return err
	}
	values := fields("progress", r.progress(), "checkpoint", string(text), "unsettled", unsettled)
	// Reset the count of failures only when the job has got further than the last attempt did.
	if r.Read > r.document.record().Read && !r.Ending {
		values = append(values, fields("faults", 0, "error", "")...)
	}
	return r.write(ctx, values)
}

func (r *Run) progress() string {
	text, _ := json.Marshal(r.JobProgress) // It holds only strings and numbers.
	return string(text)
}

// Hold renews the lease. If it returns nil, this run owned the job during all its earlier reads.
func (r *Run) Hold(ctx context.Context) error { return r.write(ctx, nil) }

// ownedFilter matches the job only while this run owns it.
func (r *Run) ownedFilter() bson.D { return fields("_id", r.document.ID, "owner", r.document.Owner) }

func (r *Run) write(ctx context.Context, values bson.D) error {
	owned, err := r.manager.jobs.set(ctx, r.ownedFilter(), append(values, fields("expires", time.Now().Add(r.manager.lease()))...))
	if err == nil && !owned {
		return errLost
	}
	return err
}

// Leave counts a record that the job could not move or copy.
func (r *Run) Leave(key, reason string) {
	r.Left++
	r.Report(key, reason)
}

// Miss reports the tenants whose databases the job could not reach.
func (r *Run) Miss(tenants []string) {
	for _, tenant := range tenants {
		r.Leave(tenant, "this tenant has databases of its own, which segundo was not given")
	}
}

// Report records a problem, unless the job already has maxProblems.
func (r *Run) Report(key, reason string) {
	if len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, event.JobProblem{Key: clip.Within(key, problemBytes), Reason: clip.Within(reason, problemBytes)})
	}
}

// Chunk returns how many records to take next, up to most. The size adapts to the stores' speed
// (see Pace), and stays within a quarter of a second's worth of the rate limit.
func (r *Run) Chunk(most int) int {
	if rate := r.document.Rate; rate > 0 {
		most = min(most, max(rate/4, 1))
	}
	r.chunk = min(r.chunk, most)
	return r.chunk
}

// Limited reports whether the job has a rate limit.
func (r *Run) Limited() bool { return r.document.Rate > 0 }

// Pace is called after each chunk. It adjusts the chunk size, and sleeps to keep to the rate limit.
func (r *Run) Pace(ctx context.Context, records int) error {
	switch took := time.Since(r.paced); {
	case took < quickChunk && 2*records >= r.chunk:
		r.chunk *= 2
	case took > slowChunk:
		r.chunk = max(r.chunk/2, 1)
	}
	r.manager.metrics.records.WithLabelValues(string(r.Op)).Add(float64(records))
	if r.Limited() {
		retry.Sleep(ctx, time.Until(r.paced.Add(time.Duration(records)*time.Second/time.Duration(r.document.Rate))))
	}
	r.paced = time.Now()
	return ctx.Err()
}
