package worker

import (
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/trace"
)

// lineage holds the ids that link a log event about a task to its sender's log events.
type lineage struct{ traceID, parentID string }

// MessageTraceparent returns the message's AMQP header traceparent. It applies to each task that has none of its own.
func (t *Task) MessageTraceparent() string { return t.message.delivery.Traceparent() }

// traceparent returns the first valid one of the request, the body and the message. It searches the
// body because decoding may have stopped before it reached the traceparent of a refused request.
func (t *Task) traceparent() string {
	for _, given := range []string{t.Request.Traceparent, t.text(trace.Header), t.MessageTraceparent()} {
		if trace.ID(given) != "" {
			return given
		}
	}
	return ""
}

func (t *Task) lineage() lineage {
	l := lineage{trace.ID(t.traceparent()), t.Request.ParentID}
	if l.parentID == "" {
		l.parentID = t.text("parent_id")
	}
	return l
}

func (t *Task) text(member string) string {
	text, _ := rawjson.Text(rawjson.Member(t.Body, member))
	return text
}

// report logs a warning about failed tasks, once for each distinct trace and parent. So each sender
// can find its own warning, and a bad bundle does not flood the logs.
func (m *message) report(tasks []*Task, what string) {
	lineages := make([]lineage, len(tasks))
	counts := map[lineage]int{}
	for at, task := range tasks {
		lineages[at] = task.lineage()
		counts[lineages[at]]++
	}
	for at, task := range tasks {
		l := lineages[at]
		if counts[l] == 0 {
			continue
		}
		warning := m.session.pool.log.Warn()
		if l.traceID != "" {
			warning.Str("trace_id", l.traceID)
		}
		if l.parentID != "" {
			warning.Str("parent_id", l.parentID)
		}
		warning.Int("requests", counts[l]).Str("request_id", task.ID).Str("template", task.Request.Template).
			Int("attempt", m.delivery.Attempts()+1).Str("code", string(task.cause.Code)).Str("reason", task.cause.Message).Msg(what)
		delete(counts, l)
	}
}
