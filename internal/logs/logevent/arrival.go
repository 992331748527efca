package logevent

import (
	"cmp"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// Receive parses a task of the log key into a complete record, and sets the task's id. Every pool on that
// key uses it, so that they agree on what is a valid event and on its event_id. origin is nil unless the
// event was a Logger write.
func Receive(task *worker.Task, now time.Time) (record template.Record, origin *Origin, cause *event.Error) {
	body := task.Body
	eventID := ""
	if task.HandedOver() {
		origin, eventID, body = unwrap(body)
	}
	if origin != nil {
		task.ID = origin.ID
		task.Request.ParentID = origin.ParentID
		task.Request.Traceparent = origin.Traceparent
	} else if own, _ := rawjson.Text(rawjson.Member(body, "event_id")); own != "" {
		task.ID = own
	}
	task.EnsureID()
	record, cause = Parse(body)
	if cause = cmp.Or(cause, task.CheckID()); cause != nil {
		return nil, nil, cause
	}
	p := parser{record: record}
	p.set(logger.Key, template.TextValue(cmp.Or(eventID, task.ID)))
	p.set(created, template.IntValue(now.UnixMilli()))
	p.set(stored, template.IntValue(now.UnixMilli()))
	p.setLabel(parentID, task.Request.ParentID)
	p.setLabel(traceID, cmp.Or(trace.ID(task.Request.Traceparent), trace.ID(task.MessageTraceparent())))
	return record, origin, nil
}
