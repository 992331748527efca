// Package jobs stores and runs long work. A job is one document in segundo's database. It holds the
// job's order, lease and checkpoint, so that one conditional write advances all three.
package jobs

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// format is the version of a job's document. A node leaves jobs of a later version to newer nodes.
const format = 1

// Kind is what one op's jobs do.
type Kind struct {
	Pool string // like "whBroker"
	// Plan validates a request and turns it into an order. It must not use any store.
	Plan func(*template.Set, *event.Request) (Order, *event.Error)
	// Work continues from the run's checkpoint. An [*event.Error] fails the job; other errors are retried.
	Work func(context.Context, *Run) error
}

// Order is a checked request for a job.
type Order struct {
	event.JobArgs
	// Template is the template that the job is listed under. Writes is the template that it writes
	// to: only one job at a time runs for each.
	Template, Writes string
	Summary          string
	// Plan is stored as JSON, for Work.
	Plan any
}

// document is a stored job.
type document struct {
	ID     string `bson:"_id"`
	Format int    `bson:"format"`
	// Place sorts jobs by age.
	Place       string    `bson:"place"`
	Fingerprint string    `bson:"fingerprint"`
	Schedule    string    `bson:"schedule"`
	Op          event.Op  `bson:"op"`
	Template    string    `bson:"template"`
	Tenant      string    `bson:"tenant"`
	Actor       string    `bson:"actor"`
	Hops        int       `bson:"hops"`
	Summary     string    `bson:"summary"`
	Rate        int       `bson:"rate"`
	DryRun      bool      `bson:"dry_run"`
	Plan        string    `bson:"plan"`
	Created     time.Time `bson:"created"`

	State event.JobState `bson:"state"`
	// Lane names what the job needs exclusively. Slot is the Lane while the job runs, and otherwise
	// the ID. Slot has a unique index, so two jobs of one lane never run together.
	Lane string `bson:"lane"`
	Slot string `bson:"slot"`
	// Owner is a new ID for each claim. Every write by the running job is conditional on it.
	Owner   string    `bson:"owner"`
	Node    string    `bson:"node"`
	Expires time.Time `bson:"expires"`

	Progress   string `bson:"progress"`
	Checkpoint string `bson:"checkpoint"`
	// Unsettled means that the checkpoint has steps whose outcome is unknown. They must be settled
	// before the job ends.
	Unsettled bool `bson:"unsettled"`
	// Cancel and Doomed mean that the job will end as cancelled or failed, once it is settled.
	Cancel bool   `bson:"cancel"`
	Doomed bool   `bson:"doomed"`
	Error  string `bson:"error"`
	// Faults counts the attempts in a row that have failed.
	Faults   int       `bson:"faults"`
	Started  time.Time `bson:"started,omitempty"`
	Finished time.Time `bson:"finished,omitempty"`
}

func (d *document) record() event.Job {
	job := event.Job{
		ID: d.ID, Op: d.Op, Template: d.Template, Tenant: d.Tenant, Summary: d.Summary, State: d.State, DryRun: d.DryRun,
		Scheduled: d.Schedule != "", Cancelling: d.Cancel && !d.State.Ended(), Error: d.Error, Node: d.Node,
		Created: d.Created.UTC(), Started: d.Started.UTC(), Finished: d.Finished.UTC(),
	}
	_ = json.Unmarshal([]byte(d.Progress), &job.JobProgress) // A job that has not begun has none.
	return job
}

func laneOf(template string) string { return "template:" + strings.ToLower(template) }

func placeOf(created time.Time, id string) string {
	return fmt.Sprintf("%015d-%s", created.UnixMilli(), id)
}

// fields builds a filter or an update from alternating names and values.
func fields(pairs ...any) (d bson.D) {
	for at := 0; at < len(pairs); at += 2 {
		d = append(d, bson.E{Key: pairs[at].(string), Value: pairs[at+1]})
	}
	return d
}

// unended matches the states of a job that has not ended.
func unended() bson.D { return fields("$in", []event.JobState{event.JobQueued, event.JobRunning}) }

// brief returns find options that omit the checkpoint and the plan, which only a job's owner needs.
func brief() *options.FindOptionsBuilder {
	return options.Find().SetProjection(fields("checkpoint", 0, "plan", 0))
}

// repository is the collection of jobs.
type repository struct{ mongodb.Collection[document] }

// get returns nil if there is no such job.
func (repo repository) get(ctx context.Context, id string, how *options.FindOptionsBuilder) (*document, error) {
	found, err := repo.Find(ctx, fields("_id", id), how)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// set updates the job that matches filter, and reports whether there was one. It also returns false
// if another job has the new slot.
func (repo repository) set(ctx context.Context, filter, values bson.D) (bool, error) {
	matched, err := repo.Write(ctx, mongo.NewUpdateOneModel().SetFilter(filter).SetUpdate(fields("$set", values)))
	return matched > 0, err
}

// ending returns the fields that end a job and free its slot.
func ending(id string, state event.JobState, why string) bson.D {
	return fields("state", state, "error", why, "slot", id, "owner", "", "checkpoint", "", "unsettled", false, "finished", time.Now())
}
