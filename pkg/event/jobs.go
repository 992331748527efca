package event

import "time"

// The operations that start a job, on [KeyJobs]. Each answers at once with a [Job], whose ID is the ticket.
const (
	OpWarehouseRun     Op = "warehouse.run"     // Args: [WarehouseArgs]
	OpWarehouseRestore Op = "warehouse.restore" // Args: [RestoreArgs]
	OpMigrateRun       Op = "migrate.run"       // Args: [MigrateArgs]
	OpConsolidateRun   Op = "consolidate.run"   // Args: [JobArgs]; the template is a rollup
)

// The operations on jobs, on [KeyJobs]. Each answers with [Job] records.
const (
	// OpJobList gives the newest first. It takes template, limit, cursor, and {"state": …} as args.
	OpJobList Op = "job.list"
	// OpJobStatus takes a ticket as its key.
	OpJobStatus Op = "job.status"
	// OpJobCancel takes a ticket as its key. With {"force": true} as args, the job does not first
	// settle the records that it was moving.
	OpJobCancel Op = "job.cancel"
)

// Tier is where a record is kept.
type Tier string

// The tiers. Cold files cannot be fetched from.
const (
	TierLive Tier = "live"
	TierCool Tier = "cool"
	TierCold Tier = "cold"
)

// JobArgs are the arguments that every job takes.
type JobArgs struct {
	// Rate is the most records to work on in a second. 0 is no limit.
	Rate int `json:"rate,omitempty"`
	// DryRun counts what would be done, and changes no record.
	DryRun bool `json:"dry_run,omitempty"`
}

// WarehouseArgs are the arguments of warehouse.run. What they leave out comes from the template's
// [warehouse]. The request's where narrows the job further.
type WarehouseArgs struct {
	JobArgs
	AgeField  string `json:"age_field,omitempty"`
	OlderThan string `json:"older_than,omitempty"` // like "90d"
	Before    string `json:"before,omitempty"`     // a date or an RFC 3339 time, in place of OlderThan
	To        Tier   `json:"to,omitempty"`
	// From is the only tier to take records from. Without it, a job to cold takes from both live and cool.
	From Tier `json:"from,omitempty"`
	// AllowDataLoss lets the cool table follow a change of the template that may lose data.
	AllowDataLoss bool `json:"allow_data_loss,omitempty"`
}

// RestoreArgs are the arguments of warehouse.restore. The request's where picks the records.
type RestoreArgs struct {
	JobArgs
	From          Tier `json:"from,omitempty"` // both cool and cold, by default
	AllowDataLoss bool `json:"allow_data_loss,omitempty"`
}

// MigrateArgs are the arguments of migrate.run. The request's template is the source, and its where the filter.
type MigrateArgs struct {
	JobArgs
	To string `json:"to"`
	// Map maps a source field to its target field, where their names differ. A target of "" leaves the field out.
	Map map[string]string `json:"map,omitempty"`
}

// JobState is how far a job has come.
type JobState string

// The states of a job.
const (
	JobQueued    JobState = "queued"
	JobRunning   JobState = "running"
	JobDone      JobState = "done"
	JobFailed    JobState = "failed"
	JobCancelled JobState = "cancelled"
)

// Ended reports whether the state is final.
func (s JobState) Ended() bool { return s == JobDone || s == JobFailed || s == JobCancelled }

// Job is the record of a job.
type Job struct {
	ID       string `json:"id"`
	Op       Op     `json:"op"`
	Template string `json:"template"`
	Tenant   string `json:"tenant,omitempty"`
	// Summary says in words what the job does.
	Summary   string   `json:"summary"`
	State     JobState `json:"state"`
	DryRun    bool     `json:"dry_run,omitempty"`
	Scheduled bool     `json:"scheduled,omitempty"`
	// Cancelling means that the job has been told to stop, and has not yet.
	Cancelling bool `json:"cancelling,omitempty"`
	// Error is why the job failed. While the job runs, it is the temporary fault that the job is waiting on.
	Error string `json:"error,omitempty"`
	// Node is the segundo that has the job, or had it last.
	Node string `json:"node,omitempty"`

	Created  time.Time `json:"created"`
	Started  time.Time `json:"started,omitzero"`
	Finished time.Time `json:"finished,omitzero"`

	JobProgress
}

// JobProgress counts a job's records. In a dry run, it counts what would happen.
type JobProgress struct {
	// Read grows towards Total, which is an estimate made at the start, or 0 if there is none.
	Total int64 `json:"total"`
	Read  int64 `json:"read"`
	// Written counts the records that were moved or copied, or a rollup's rows.
	Written int64 `json:"written"`
	// Unchanged counts those that a migration found to be in its target already.
	Unchanged int64 `json:"unchanged,omitempty"`
	// Superseded counts the cool records that made way for a newer one with their key.
	Superseded int64 `json:"superseded,omitempty"`
	// Left counts the records that could not be moved or copied. Problems lists the first hundred.
	Left     int64        `json:"left"`
	Problems []JobProblem `json:"problems,omitempty"`
	// Archives are the folders of cold files that the job has written.
	Archives   []string    `json:"archives,omitempty"`
	Comparison *Comparison `json:"comparison,omitempty"`
}

// JobProblem is a record that a job could not move or copy, and why.
type JobProblem struct {
	Key    string `json:"key"`
	Reason string `json:"reason"`
}

// Comparison is a migration's final check. It compares the source's records with their copies in the target.
type Comparison struct {
	Match          bool   `json:"match"`
	SourceCount    int64  `json:"source_count"`
	TargetCount    int64  `json:"target_count"`
	SourceChecksum string `json:"source_checksum"`
	TargetChecksum string `json:"target_checksum"`
	// Extra counts the target's other records.
	Extra int64 `json:"extra"`
}
