// Package jobs keeps and runs long work. A job is one document in segundo's database, which holds
// its order, its lease and its checkpoint, so that one conditional write advances all three.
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

// format is that of a job's document. A node leaves a job of a later format to the nodes that know it.
const format = 1

// Kind is what one op's jobs do.
type Kind struct {
	Pool string // like "whBroker"
	// Plan checks a request, without reaching any store.
	Plan func(*template.Set, *event.Request) (Order, *event.Error)
	// Work goes on from the run's checkpoint. An [*event.Error] fails the job; after any other it is tried again.
	Work func(context.Context, *Run) error
}

// Order is a checked request for a job.
type Order struct {
	event.JobArgs
	// Template is what the job is listed under, and Writes the one that it has to itself among jobs.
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
	// Slot has a unique index. It is the Lane while the job runs, and otherwise the ID.
	Lane string `bson:"lane"`
	Slot string `bson:"slot"`
	// Owner is new with each claim, and every write of the job is on condition of it.
	Owner   string    `bson:"owner"`
	Node    string    `bson:"node"`
	Expires time.Time `bson:"expires"`

	Progress   string `bson:"progress"`
	Checkpoint string `bson:"checkpoint"`
	// Unsettled means that the checkpoint has steps whose outcome is not known. The job cannot end so.
	Unsettled bool `bson:"unsettled"`
	// Cancel and Doomed say how the job is to end, once it is settled.
	Cancel bool   `bson:"cancel"`
	Doomed bool   `bson:"doomed"`
	Error  string `bson:"error"`
	// Faults counts the tries in a row that have failed.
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

// fields spells a filter or an update from names and values in turn.
func fields(pairs ...any) (d bson.D) {
	for at := 0; at < len(pairs); at += 2 {
		d = append(d, bson.E{Key: pairs[at].(string), Value: pairs[at+1]})
	}
	return d
}

func unended() bson.D { return fields("$in", []event.JobState{event.JobQueued, event.JobRunning}) }

// brief leaves out what only a job's owner reads.
func brief() *options.FindOptionsBuilder {
	return options.Find().SetProjection(fields("checkpoint", 0, "plan", 0))
}

// ledger is the collection of jobs.
type ledger struct{ mongodb.Collection[document] }

// get returns nil if there is no such job.
func (l ledger) get(ctx context.Context, id string, how *options.FindOptionsBuilder) (*document, error) {
	found, err := l.Find(ctx, fields("_id", id), how)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// set reports whether a job matched. It is false too if the job's new slot is taken.
func (l ledger) set(ctx context.Context, filter, values bson.D) (bool, error) {
	matched, err := l.Write(ctx, mongo.NewUpdateOneModel().SetFilter(filter).SetUpdate(fields("$set", values)))
	return matched > 0, err
}

func ending(id string, state event.JobState, why string) bson.D {
	return fields("state", state, "error", why, "slot", id, "owner", "", "checkpoint", "", "unsettled", false, "finished", time.Now())
}
