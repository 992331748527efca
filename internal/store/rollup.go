package store

import (
	"context"
	"fmt"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// fetchRollup answers a query from one published run of a rollup. A run's header is removed before any of
// its rows, so the page is complete if the header is still there afterwards.
func fetchRollup(ctx context.Context, r Reader, q *template.Query) (event.Reply, error) {
	t := q.Template
	number := q.Reading.Run
	if number == 0 {
		err := r.Find(ctx, t.Headers(q.Reading.Tenant, 0), func(header template.Record) bool {
			number = t.RunOf(header).Number
			return false
		})
		if err != nil {
			return event.Reply{}, err
		}
	}
	// With no run yet, the number 0 matches no row. A replica may hold half a run.
	within, cursorPrefix := q.InRun(number)
	within.Replica = false
	reply, err := Fetch(ctx, r, within)
	headers := int64(1)
	if err == nil && number != 0 {
		headers, err = r.Count(ctx, &template.Query{Template: t, Where: t.HeaderOf(number)})
	}
	switch {
	case err != nil:
		return event.Reply{}, err
	case headers == 0 && q.Reading.Run != 0:
		return event.Reply{}, event.Errorf(event.CodeConflict, "cursor", "the run of %s that this cursor reads has been replaced and removed; fetch again from the start", t.Name)
	case headers == 0:
		return event.Reply{}, fmt.Errorf("a run of %s was removed while it was read", t.Name)
	case q.Reading.ID != "" && reply.Count == 0:
		return event.Reply{Error: t.NotFound(q.Reading.ID)}, nil
	case reply.Cursor != "":
		reply.Cursor = cursorPrefix + reply.Cursor
	}
	return reply, nil
}
