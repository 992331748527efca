package jobs

import (
	"context"
	"sync/atomic"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const (
	defaultPage = 50
	// maxPage keeps a page of jobs, each with all its problems, within a message.
	maxPage = 100
)

// Manager takes, lists and runs jobs.
type Manager struct {
	node      *node.Node
	own       *rec.Store
	jobs      ledger
	schedules mongodb.Collection[schedule]
	kinds     map[event.Op]Kind
	metrics   metrics

	prepared  atomic.Bool
	templates atomic.Pointer[snapshot]
	// wake has the runner look for work now.
	wake chan struct{}
}

// snapshot is a set of templates. Its context ends when a reload replaces it.
type snapshot struct {
	*template.Set
	current context.Context //nolint:containedctx // It marks the edition's life, and carries no request.
	replace context.CancelFunc
}

// New returns the office of a node, whose own database is own.
func New(n *node.Node, own *rec.Store, templates *template.Set, kinds map[event.Op]Kind) *Manager {
	o := &Manager{
		node: n, own: own, jobs: ledger{mongodb.NewCollection[document](own.Database(), "beds_jobs")}, schedules: mongodb.NewCollection[schedule](own.Database(), "beds_schedules"),
		kinds: kinds, metrics: newMetrics(n.Metrics), wake: make(chan struct{}, 1),
	}
	o.Reload(templates)
	return o
}

// Reload puts a set of templates to use. Running jobs go on with it from their checkpoints.
func (o *Manager) Reload(templates *template.Set) {
	e := &snapshot{Set: templates}
	e.current, e.replace = context.WithCancel(context.Background())
	if old := o.templates.Swap(e); old != nil {
		old.replace()
	}
}

// Probe is nil once jobs can be stored.
func (o *Manager) Probe(ctx context.Context) error {
	if err := node.Probe(o.own)(ctx); err != nil || o.prepared.Load() {
		return err
	}
	err := o.jobs.Index(ctx, "place", "lane", "finished")
	if err == nil {
		err = o.jobs.Unique(ctx, "slot")
	}
	o.prepared.Store(err == nil)
	return err
}

// searchIndexes give the jobs that have one value of a field in the order of their ages.
var searchIndexes = []mongodb.Index{
	mongodb.NewIndex("state_place", "state", "place"),
	mongodb.NewIndex("template_place", "template", "place"),
	mongodb.NewIndex("tenant_place", "tenant", "place"),
	mongodb.NewIndex("schedule_place", "schedule", "place"),
}

// buildIndexes builds the search indexes that the collection lacks. Jobs run meanwhile.
func (o *Manager) buildIndexes(ctx context.Context) {
	o.jobs.BuildIndexes(ctx, o.own.Probe, o.node.Log, searchIndexes...)
}

// Ops returns the operations on jobs, and those that start one, for a request that has passed so many routes.
func (o *Manager) Ops(hops int) operator.Ops {
	ops := operator.Ops{event.OpJobList: o.list, event.OpJobStatus: o.status, event.OpJobCancel: o.cancel}
	for op := range o.kinds {
		ops[op] = func(ctx context.Context, r *event.Request) (event.Reply, error) { return o.start(ctx, r, hops) }
	}
	return ops
}

func (o *Manager) nudge() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}
