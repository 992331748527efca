// Package trail stores and searches the audit trail. An entry is stored once, by its id.
package trail

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

const (
	trimInterval    = time.Minute
	minTrimInterval = 100 * time.Millisecond
)

// Trail is the audit collection.
type Trail struct {
	Store   *rec.Store
	Entries *template.Template
}

// Sift stores a batch's audit.record messages with one insert, and returns the other tasks. It runs before
// the limits on requests are checked, because an entry holds two records and so may be larger and deeper
// than a request.
func (t Trail) Sift(ctx context.Context, tasks []*worker.Task) (rest []*worker.Task) {
	var storing []*worker.Task
	var entries []*rec.Entry
	now := time.Now()
	for _, task := range tasks {
		if !isEntry(task.Body) {
			rest = append(rest, task)
			continue
		}
		task.Request.Op = protocol.OpAuditRecord
		record, cause := t.read(rawjson.Member(task.Body, "args"), now)
		if cause != nil {
			task.Refuse(cause)
			continue
		}
		task.ID = t.Entries.KeyOf(record)
		storing = append(storing, task)
		entries = append(entries, &rec.Entry{Record: record})
	}
	t.Store.Append(ctx, t.Entries, entries)
	for at, task := range storing {
		if e := entries[at]; e.Err != nil {
			task.Fail(ctx, e.Err, store.ErrUnreachable)
		} else {
			task.Reply(event.Reply{OK: true, Count: 1, Replayed: e.Repeated})
		}
	}
	return rest
}

func isEntry(body []byte) bool {
	if rawjson.KindOf(body) != rawjson.Object {
		return false
	}
	op, _ := rawjson.Text(rawjson.Member(body, "op"))
	return op == string(protocol.OpAuditRecord)
}

// Retain removes the entries that were stored more than age ago, until ctx ends.
func (t Trail) Retain(ctx context.Context, age time.Duration, log zerolog.Logger) {
	for pause := minTrimInterval; retry.Sleep(ctx, pause); pause = min(trimInterval, max(age/10, minTrimInterval)) {
		_, err := t.Store.Trim(ctx, t.Entries, t.Entries.Field("stored"), time.Now().Add(-age), 0)
		if err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrUnreachable) {
			log.Warn().Err(err).Msg("old audit entries could not be removed")
		}
	}
}
