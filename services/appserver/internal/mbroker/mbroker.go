// Package mbroker is the pool for bulk and schema work, apart from the interactive queues. A worker
// runs one request at a time, so the pool's size bounds the load that such work puts on a store.
package mbroker

import (
	"context"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver/internal/intake"
)

// Store is what the operations need of a store.
type Store interface {
	store.Reader
	store.Importer
	store.Migrator
}

// Pool serves a store's object queue.
type Pool struct {
	intake intake.Intake
	store  Store
	schema Schema
}

// New returns a pool that works on s.
func New(in intake.Intake, s Store, schema Schema) *Pool {
	schema.store = s
	schema.templates = in.Templates
	schema.tenant = in.Tenant
	return &Pool{intake: in, store: s, schema: schema}
}

// Handle serves a batch's requests one after another.
func (p *Pool) Handle(ctx context.Context, tasks []*worker.Task) {
	for _, task := range tasks {
		if task.Paused() {
			continue
		}
		decision := p.intake.Admit(&task.Request)
		if !decision.Serve {
			decision.Settle(task)
			continue
		}
		p.serve(ctx, decision.Template, task)
	}
}

// serve has a case for each op whose row in the table of operations names the object queue.
func (p *Pool) serve(ctx context.Context, t *template.Template, task *worker.Task) {
	var reply event.Reply
	var err error
	switch task.Request.Op {
	case event.OpSchemaPlan, event.OpSchemaApply:
		p.schema.handle(ctx, task)
		return
	case event.OpBulkImport:
		reply, err = importChunk(ctx, p.store, t, task)
	case event.OpBulkExport:
		reply, err = exportPage(ctx, p.store, t, task)
	default:
		err = event.Errorf(event.CodeInternal, "op", "mBroker has no handler for %s", task.Request.Op)
	}
	if err != nil {
		task.Fail(ctx, err, store.ErrUnreachable)
		return
	}
	task.Reply(reply)
}
