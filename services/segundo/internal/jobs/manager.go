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

// Manager accepts, lists and runs jobs.
type Manager struct {
	node      *node.Node
	own       *rec.Store
	jobs      repository
	schedules mongodb.Collection[schedule]
	kinds     map[event.Op]Kind
	metrics   metrics

	prepared  atomic.Bool
	templates atomic.Pointer[snapshot]
	// wake tells the runner to look for work now.
	wake chan struct{}
}

// snapshot is a set of templates. Its context ends when a reload replaces it.
type snapshot struct {
	*template.Set
	current context.Context //nolint:containedctx // It marks the snapshot's lifetime, and carries no request.
	replace context.CancelFunc
}

// New returns a node's job manager. own is segundo's own database, where jobs are stored.
func New(n *node.Node, own *rec.Store, templates *template.Set, kinds map[event.Op]Kind) *Manager {
	m := &Manager{
		node:      n,
		own:       own,
		jobs:      repository{mongodb.NewCollection[document](own.Database(), "beds_jobs")},
		schedules: mongodb.NewCollection[schedule](own.Database(), "beds_schedules"),
		kinds:     kinds,
		metrics:   newMetrics(n.Metrics),
		wake:      make(chan struct{}, 1),
	}
	m.Reload(templates)
	return m
}

// Reload switches to a new set of templates. Running jobs restart with it from their checkpoints.
func (m *Manager) Reload(templates *template.Set) {
	next := &snapshot{Set: templates}
	next.current, next.replace = context.WithCancel(context.Background())
	if old := m.templates.Swap(next); old != nil {
		old.replace()
	}
}

// Probe returns nil once jobs can be stored. Its first success creates the required indexes.
func (m *Manager) Probe(ctx context.Context) error {
	if err := node.Probe(m.own)(ctx); err != nil || m.prepared.Load() {
		return err
	}
	err := m.jobs.Index(ctx, "place", "lane", "finished")
	if err == nil {
		err = m.jobs.Unique(ctx, "slot")
	}
	m.prepared.Store(err == nil)
	return err
}

// searchIndexes serve listings that filter on one field and sort by age.
var searchIndexes = []mongodb.Index{
	mongodb.NewIndex("state_place", "state", "place"),
	mongodb.NewIndex("template_place", "template", "place"),
	mongodb.NewIndex("tenant_place", "tenant", "place"),
	mongodb.NewIndex("schedule_place", "schedule", "place"),
}

// buildIndexes builds the search indexes that the collection lacks. Jobs run meanwhile.
func (m *Manager) buildIndexes(ctx context.Context) {
	m.jobs.BuildIndexes(ctx, m.own.Probe, m.node.Log, searchIndexes...)
}

// Ops returns the operations that start, list, inspect and cancel jobs. hops is the number of
// routes that the request has passed through.
func (m *Manager) Ops(hops int) operator.Ops {
	ops := operator.Ops{event.OpJobList: m.list, event.OpJobStatus: m.status, event.OpJobCancel: m.cancel}
	for op := range m.kinds {
		ops[op] = func(ctx context.Context, r *event.Request) (event.Reply, error) { return m.start(ctx, r, hops) }
	}
	return ops
}

// nudge wakes the runner, without blocking.
func (m *Manager) nudge() {
	select {
	case m.wake <- struct{}{}:
	default:
	}
}
