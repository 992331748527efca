package jobs

import (
	"context"
	"slices"

	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/pkg/event"
)

// Traffic is a snapshot of the jobs that write to a template.
type Traffic struct {
	Running bool
	// begun has the sorted tickets of the jobs that have started. A count would miss a start, because
	// a schedule deletes an old job when it starts a new one.
	begun []string
}

// Traffic returns a snapshot of the jobs that write to a template.
func (r *Run) Traffic(ctx context.Context, template string) (t Traffic, _ error) {
	begun := fields("lane", laneOf(template), "state", fields("$ne", event.JobQueued))
	err := r.manager.jobs.Each(ctx, begun, options.Find().SetProjection(fields("state", 1)), func(d document) {
		t.Running = t.Running || d.State == event.JobRunning
		t.begun = append(t.begun, d.ID)
	})
	slices.Sort(t.begun)
	return t, err
}

// BegunSince reports whether a job has started since an earlier snapshot.
func (t Traffic) BegunSince(earlier Traffic) bool {
	return slices.ContainsFunc(t.begun, func(ticket string) bool {
		_, seen := slices.BinarySearch(earlier.begun, ticket)
		return !seen
	})
}
