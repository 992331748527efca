// Package brokerin is adminBrokerIn, which takes the nodes' heartbeats and keeps the node registry.
//
// The registry lists the nodes that should answer a roll call. Only an answer shows that a node is alive.
// The registry is stored in MongoDB, so that every admin knows of the same absent nodes. It is also kept
// in memory, so that it works while MongoDB is down.
package brokerin

import (
	"context"
	"maps"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/pkg/event"
)

// How long a node that has gone stays in the registry, unless another replaces it.
const (
	stoppedStay = time.Hour
	downStay    = 24 * time.Hour
)

var (
	nameForm = regexp.MustCompile(`^[\w-]{1,64}$`)
	keyForm  = regexp.MustCompile(`^[\w.-]{1,160}$`)
)

// NodeRegistry lists the nodes that have sent a heartbeat. It is safe for concurrent use.
type NodeRegistry struct {
	node    *node.Node
	entries mongodb.Collection[storedEntry]
	known   mongodb.Collection[fact]

	mu    sync.Mutex
	byRun map[string]*entry
	facts map[fact]bool // true once stored
	// dropped are the runs to remove from MongoDB.
	dropped []string
}

type entry struct {
	report cluster.Report
	// gone is when the node was first missed, or zero.
	gone time.Time
	// changes counts the changes that must be stored, and saved how many of them have been.
	changes, saved int
}

// rank orders the reports of one run of a node. A report that says "stopped" ranks last, even if it
// arrives early.
func rank(report *cluster.Report) int64 {
	if report.State == cluster.Stopped {
		return 1 << 62
	}
	return report.Sequence
}

// NewNodeRegistry returns an empty registry, which Watch fills.
func NewNodeRegistry(n *node.Node, s *rec.Store) *NodeRegistry {
	wbid := n.Config.ID.WBID
	return &NodeRegistry{
		node: n, entries: mongodb.NewCollection[storedEntry](s.Database(), wbid+"Nodes"), known: mongodb.NewCollection[fact](s.Database(), wbid+"NodeFacts"),
		byRun: map[string]*entry{}, facts: map[fact]bool{},
	}
}

// Ops are the one-way events of the adm queue. Each is stored before it is acked.
func (r *NodeRegistry) Ops() operator.Ops {
	return operator.Ops{protocol.OpClusterHeartbeat: func(ctx context.Context, request *event.Request) (event.Reply, error) {
		reply, err := r.Overhear(ctx, request)
		if err == nil {
			err = r.save(ctx)
		}
		return reply, err
	}}
}

// Overhear records a heartbeat in memory, and returns without waiting for MongoDB.
func (r *NodeRegistry) Overhear(_ context.Context, request *event.Request) (event.Reply, error) {
	report, err := cluster.ReadReport(request.Args)
	if err != nil || !wellFormed(&report) {
		return event.Reply{}, event.Errorf(event.CodeInvalid, "args", "%s takes a node's report as its args", request.Op)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hear(report)
	return event.Reply{OK: true}, nil
}

func wellFormed(report *cluster.Report) bool {
	return nameForm.MatchString(report.Run) && nameForm.MatchString(report.Node) && nameForm.MatchString(report.Service) &&
		!slices.ContainsFunc(report.Pools, func(p cluster.Pool) bool { return !keyForm.MatchString(p.Key) })
}

// hear records a report, unless a later one of that run is known. The caller must hold r.mu.
func (r *NodeRegistry) hear(report cluster.Report) *entry {
	r.learn(&report)
	e := r.byRun[report.Run]
	if e == nil {
		e = &entry{report: report, changes: 1}
		r.byRun[report.Run] = e
	} else if rank(&report) > rank(&e.report) {
		if report.State == cluster.Stopped || report.Templates != e.report.Templates || !slices.Equal(report.Watched, e.report.Watched) {
			e.changes++
		}
		e.report = report
	}
	return e
}

// RollCall asks every node to report, and returns all registered nodes. A node counts as alive only if it
// answers this call.
func (r *NodeRegistry) RollCall(ctx context.Context) ([]cluster.Report, error) {
	r.mu.Lock()
	var expected []cluster.Report
	for _, e := range r.byRun {
		if e.report.State != cluster.Stopped {
			expected = append(expected, e.report)
		}
	}
	r.mu.Unlock()
	answers, err := cluster.RollCall(ctx, r.node.Bus, expected)
	if err == nil && !slices.ContainsFunc(answers, func(a cluster.Report) bool { return a.Run == r.node.Run() }) {
		err = errOwnAnswerMissing
	}
	if err != nil {
		return nil, event.Errorf(event.CodeUnavailable, "", "the nodes cannot be asked: %v", err)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	nodes := map[string]cluster.Report{}
	for _, report := range answers {
		if !wellFormed(&report) {
			continue
		}
		if e := r.hear(report); e.report.State != cluster.Stopped {
			nodes[report.Run] = report
			e.setGone(time.Time{})
		}
	}
	for run, e := range r.byRun {
		// A node that was first heard of during the call has not missed it.
		called := e.report.State == cluster.Stopped || slices.ContainsFunc(expected, func(x cluster.Report) bool { return x.Run == run })
		if _, answered := nodes[run]; called && !answered {
			nodes[run] = e.absent()
		}
	}
	return r.prune(slices.Collect(maps.Values(nodes))), nil
}

// setGone records when the node went missing, or with a zero time that it is back. A node that is already
// missing keeps its first time.
func (e *entry) setGone(at time.Time) {
	if e.gone.IsZero() != at.IsZero() {
		e.gone = at
		e.changes++
	}
}

// absent marks the node as gone and returns its last report, without the parts that hold only while it
// runs, such as its pools.
func (e *entry) absent() cluster.Report {
	e.setGone(time.Now().UTC().Truncate(time.Second))
	last := &e.report
	state := cluster.Down
	if last.State == cluster.Stopped {
		state = cluster.Stopped
	}
	return cluster.Report{
		Node: last.Node, Run: last.Run, Service: last.Service, Version: last.Version, Host: last.Host, PID: last.PID, Ops: last.Ops,
		State: state, Started: last.Started, Gone: e.gone, Templates: last.Templates, Pools: []cluster.Pool{}, Watched: last.Watched,
	}
}

// prune drops the nodes that are long gone or have been replaced. The caller must hold r.mu.
func (r *NodeRegistry) prune(nodes []cluster.Report) (kept []cluster.Report) {
	for _, report := range nodes {
		stay := downStay
		if report.State == cluster.Stopped {
			stay = stoppedStay
		}
		replaces := func(other cluster.Report) bool { return other.Replaces(&report) }
		if !report.State.Alive() && (time.Since(report.Gone) > stay || slices.ContainsFunc(nodes, replaces)) {
			r.drop(report.Run)
		} else {
			kept = append(kept, report)
		}
	}
	return kept
}

func (r *NodeRegistry) drop(run string) {
	delete(r.byRun, run)
	r.dropped = append(r.dropped, run)
}

// Running lists the nodes that have not missed a roll call. It does not make a new call.
func (r *NodeRegistry) Running() (nodes []cluster.Report) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range r.byRun {
		if e.gone.IsZero() && e.report.State.Alive() {
			nodes = append(nodes, e.report)
		}
	}
	return nodes
}

// Forget removes runs from the registry.
func (r *NodeRegistry) Forget(ctx context.Context, runs []string) error {
	r.mu.Lock()
	for _, run := range runs {
		r.drop(run)
	}
	r.mu.Unlock()
	return r.save(ctx)
}

// DedupWindow returns the shortest time for which a running node keeps receipts.
func (r *NodeRegistry) DedupWindow() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	var windows []time.Duration
	for _, e := range r.byRun {
		if e.report.DedupSeconds > 0 && e.gone.IsZero() {
			windows = append(windows, time.Duration(e.report.DedupSeconds)*time.Second)
		}
	}
	if len(windows) == 0 {
		return r.node.Config.AppServer.DedupWindow.Std()
	}
	return slices.Min(windows)
}
