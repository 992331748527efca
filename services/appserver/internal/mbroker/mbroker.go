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

// operation returns a job's reply, or an error of one of a store's three kinds.
type operation func(ctx context.Context, s Store, t *template.Template, job *worker.Task) (event.Reply, error)

// operations has each op that [intake.KeyOf] sends here.
var operations = map[event.Op]operation{
	event.OpBulkImport: importChunk,
	event.OpBulkExport: exportPage,
}

// Handler serves a store's object queue.
func Handler(in intake.Intake, s Store, schema Schema) worker.Handler {
	schema.store, schema.templates, schema.tenant = s, in.Templates, in.Tenant
	return func(ctx context.Context, jobs []*worker.Task) {
		for _, job := range jobs {
			if job.Paused() {
				continue
			}
			if intake.IsSchema(job.Request.Op) && in.Owns(&job.Request) {
				schema.handle(ctx, job)
				continue
			}
			t := in.Admit(job)
			if t == nil {
				continue
			}
			if reply, err := operations[job.Request.Op](ctx, s, t, job); err != nil {
				job.Fail(ctx, err, store.ErrUnreachable)
			} else {
				job.Reply(reply)
			}
		}
	}
}
