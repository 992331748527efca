// Package cluster finds out which nodes are alive, and tells them what to do, through their control
// queues. It needs RabbitMQ and nothing else, so admin and the CLI both use it.
//
// A node counts as alive only if it answers a call that is still open. So no heartbeat can be stale,
// none is queued while nobody asks, and no two clocks are compared.
package cluster

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/pkg/event"
)

// State is how a node is doing.
type State string

// The states of a node. It reports each of them itself except Down, which means that it does not answer.
const (
	Starting State = "starting"
	Ready    State = "ready"
	Unready  State = "unready"
	Draining State = "draining"
	Stopped  State = "stopped"
	Down     State = "down"
)

// States lists every state.
var States = []State{Starting, Ready, Unready, Draining, Stopped, Down}

// Alive reports whether a node in this state has answered.
func (s State) Alive() bool { return s != Stopped && s != Down }

// PoolState is what a pool is doing.
type PoolState string

// The states of a pool.
const (
	Consuming PoolState = "consuming"
	Waiting   PoolState = "waiting" // for its store or RabbitMQ
	Pausing   PoolState = "pausing" // finishing the batches in hand
	Paused    PoolState = "paused"
)

// AdminService is the service that answers for the cluster.
const AdminService = "admin"

// dataKeys are the routing keys for which each dedicated tenant has a queue of its own.
var dataKeys = []string{event.KeyRecRead, event.KeyRecWrite, event.KeyRecObj, event.KeyRelRead, event.KeyRelWrite, event.KeyRelObj}

// UsualKeys are the keys whose queues a status counts even if no node is known to have served them.
var UsualKeys = []string{
	event.KeyRecRead, event.KeyRecWrite, event.KeyRecObj, event.KeyRelRead, event.KeyRelWrite, event.KeyRelObj,
	event.KeyLog, queues.KeyLogSyslog, queues.KeyLogGraph, event.KeyAdmin, event.KeyJobs, queues.KeyDue,
	event.KeyUserRead, event.KeyUserWrite, event.KeySessionRead, event.KeySessionWrite,
}

// Report is a node's heartbeat.
type Report struct {
	Node string `json:"node"`
	// Run identifies this process, even among nodes with the same name.
	Run     string `json:"run"`
	Service string `json:"service"`
	Version string `json:"version"`
	Host    string `json:"host"`
	PID     int    `json:"pid"`
	Ops     string `json:"ops,omitempty"` // the address of /metrics

	State    State    `json:"state"`
	Problems []string `json:"problems,omitempty"`
	// Started is by the node's own clock.
	Started       time.Time `json:"started"`
	UptimeSeconds int64     `json:"uptime_seconds"`
	// Gone is when admin first noticed that the node was down or stopped.
	Gone time.Time `json:"gone,omitzero"`
	// Sequence orders the reports of a run.
	Sequence int64  `json:"sequence"`
	LogLevel string `json:"log_level"`

	// Templates is the fingerprint of the node's templates, if it has any.
	Templates string `json:"templates,omitempty"`
	// Hidden names, for each template, its hidden fields.
	Hidden map[string][]string `json:"hidden,omitempty"`
	// Dedicated names the tenants that the node's configuration makes dedicated.
	Dedicated []string `json:"dedicated,omitempty"`
	// DedupSeconds is how long the node keeps receipts.
	DedupSeconds int64 `json:"dedup_seconds,omitempty"`

	Pools      []Pool           `json:"pools"`
	Watched    []Watched        `json:"watched,omitempty"`
	Unroutable []bus.Unroutable `json:"unroutable,omitempty"`
}

// ReadReport decodes a report. It ignores unknown members, which a later release may add.
func ReadReport(text []byte) (report Report, err error) {
	err = json.Unmarshal(text, &report)
	return report, err
}

// Pool is a node's workers on one queue.
type Pool struct {
	Name    string    `json:"name"`
	Key     string    `json:"key"`
	Workers int       `json:"workers"`
	State   PoolState `json:"state"`
	Problem string    `json:"problem,omitempty"`
	// Outcomes counts the requests since the node started, by what became of them.
	Outcomes map[string]int64 `json:"outcomes"`
	// LatencyMicros sums the time that those requests spent in the node.
	LatencyMicros int64 `json:"latency_us,omitempty"`
	// IdleSeconds is how long it has had no work.
	IdleSeconds int64 `json:"idle_seconds"`
}

// everyone names every node in a command.
const everyone = "all"

// Is reports whether a name means this node: its own, its service's, or "all".
func (r *Report) Is(name string) bool {
	return name == everyone || name == r.Node || strings.EqualFold(name, r.Service)
}

// Is reports whether a name means this pool: its own, or its routing key.
func (p Pool) Is(name string) bool { return strings.EqualFold(name, p.Name) || name == p.Key }

func (r *Report) has(pool string) bool {
	return slices.ContainsFunc(r.Pools, func(p Pool) bool { return p.Is(pool) })
}

// Replaces reports whether this node has taken the place of one that is gone: it has the same
// name, or the same ops address on the same host. It must also be another run of the same service,
// and be alive or have started later.
func (r *Report) Replaces(gone *Report) bool {
	samePlace := r.Node == gone.Node || r.Ops != "" && r.Ops == gone.Ops && r.Host == gone.Host
	return samePlace && r.Service == gone.Service && r.Run != gone.Run && (r.State.Alive() || r.Started.After(gone.Started))
}
