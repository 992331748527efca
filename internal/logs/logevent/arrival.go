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

// Receive reads a job of the log key into a complete record, and gives the job its id. Every pool
// on that key reads through it, so that they agree on what is an event and on its event_id.
// origin is nil unless the event was a Logger write.
func Receive(job *worker.Task, now time.Time) (record template.Record, origin *Origin, cause *event.Error) {
	body, eventID := job.Body, ""
	if job.HandedOver() {
		origin, eventID, body = unwrap(body)
	}
	if origin != nil {
		job.ID, job.Request.ParentID, job.Request.Traceparent = origin.ID, origin.ParentID, origin.Traceparent
	} else if own, _ := rawjson.Text(rawjson.Member(body, "event_id")); own != "" {
		job.ID = own
	}
	job.EnsureID()
	record, cause = Parse(body)
	if cause = cmp.Or(cause, job.CheckID()); cause != nil {
		return nil, nil, cause
	}
	p := parser{record: record}
	p.set(logger.Key, template.TextValue(cmp.Or(eventID, job.ID)))
	p.set(created, template.IntValue(now.UnixMilli()))
	p.set(stored, template.IntValue(now.UnixMilli()))
	p.setLabel(parentID, job.Request.ParentID)
	p.setLabel(traceID, cmp.Or(trace.ID(job.Request.Traceparent), trace.ID(job.MessageTraceparent())))
	return record, origin, nil
}
