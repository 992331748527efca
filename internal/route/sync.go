package route

import (
	"time"

	"github.com/beds-go/beds/pkg/event"
)

// The operations between admin and segundo, which their control queues take.
const (
	// OpStored asks admin for every Record. They come as one list.
	OpStored event.Op = "route.stored"
	// OpSync sends a segundo the records in Sync, if any. It replies with its Report once they are in force.
	OpSync event.Op = "route.sync"
)

// Format is the version of a Record.
const Format = 1

// Record is a stored route. A deleted route's record is kept, so that a segundo that was down learns of the deletion.
type Record struct {
	Format int        `json:"format"`
	Route  Definition `json:"route"`
	// Stamp orders the records of one name. It is based on the clock, so it keeps growing even after
	// admin's database is restored from a backup.
	Stamp     int64     `json:"stamp"`
	Version   int64     `json:"version"`
	Deleted   bool      `json:"deleted,omitempty"`
	Updated   time.Time `json:"updated"`
	UpdatedBy string    `json:"updated_by,omitempty"`
	// Request is the id of the request that made the record, so that repeating it changes nothing.
	Request string `json:"request,omitempty"`
}

// Status returns what the record says of its route.
func (r *Record) Status() Status {
	return Status{Name: r.Route.Name, Origin: FromStore, Route: r.Route, Version: r.Version, Updated: r.Updated, UpdatedBy: r.UpdatedBy}
}

// Sync is the args of OpSync.
type Sync struct {
	Records []Record `json:"records,omitempty"`
	// Brief asks for the stamps alone.
	Brief bool `json:"brief,omitempty"`
}

// Report is a segundo's routes.
type Report struct {
	Node string `json:"node"`
	// Stamps has the stamp of each stored record that the segundo holds, by route name.
	Stamps  map[string]int64 `json:"stamps"`
	Routes  []Status         `json:"routes"`
	Remotes []string         `json:"remotes"`
}

// Add adds another segundo's counts. It ignores destinations that c does not have.
func (c *Counts) Add(other Counts) {
	c.Routed += other.Routed
	c.NoRoute += other.NoRoute
	c.Dropped += other.Dropped
	c.TooManyHops += other.TooManyHops
	c.Retried += other.Retried
	c.DeadLettered += other.DeadLettered
	for _, theirs := range other.Destinations {
		for at := range c.Destinations {
			if d := &c.Destinations[at]; d.Name == theirs.Name {
				d.Passed += theirs.Passed
				d.Delivered += theirs.Delivered
				d.Skipped += theirs.Skipped
				d.Failed += theirs.Failed
				d.Evaluation.add(theirs.Evaluation)
				d.Push.add(theirs.Push)
			}
		}
	}
}

func (t *Timing) add(other Timing) {
	*t = Timing{t.Count + other.Count, t.TotalNanos + other.TotalNanos, max(t.MaxNanos, other.MaxNanos)}
}

// Observe adds one duration.
func (t *Timing) Observe(spent time.Duration) { t.add(Timing{1, int64(spent), int64(spent)}) }

// Mean returns the average duration, or 0 if none was observed.
func (t Timing) Mean() time.Duration { return time.Duration(t.TotalNanos / max(t.Count, 1)) }
