package mbroker

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

func importChunk(ctx context.Context, s Store, t *template.Template, task *worker.Task) (event.Reply, error) {
	chunk, cause := store.NewImport(t, &task.Request)
	if cause != nil {
		return event.Reply{}, cause
	}
	chunk.Origin.Hops = task.Hops()
	if err := s.Import(ctx, chunk); err != nil || task.WantsReply() || !chunk.Reply.OK {
		return chunk.Reply, err
	}
	// The sender wants no reply, so nobody would see the report. Rejected rows make the request a dead letter
	// instead.
	var report event.ImportReport
	if err := json.Unmarshal(chunk.Reply.Records[0], &report); err != nil || len(report.Rejected) == 0 {
		return chunk.Reply, err
	}
	first := report.Rejected[0]
	return event.Reply{}, event.Errorf(first.Code, first.Field, "%d of its %d rows were rejected, and only those; the first is row %d: %s",
		len(report.Rejected), len(chunk.Rows), first.Row, first.Message)
}

func exportPage(ctx context.Context, s Store, t *template.Template, task *worker.Task) (event.Reply, error) {
	fetch := task.Request
	fetch.Limit = cmp.Or(fetch.Limit, event.MaxLimit)
	return store.Answer(ctx, s, t, fetch)
}
