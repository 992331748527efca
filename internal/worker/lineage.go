package worker

import (
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/trace"
)

// lineage is what ties a log event about a job to its sender's events.
type lineage struct{ traceID, parentID string }

// MessageTraceparent returns the AMQP header traceparent, which is the default of the message's jobs.
func (j *Task) MessageTraceparent() string { return j.message.delivery.Traceparent() }

// traceparent also looks in the body, since a request that is refused may not have been read to its end.
func (j *Task) traceparent() string {
	for _, given := range []string{j.Request.Traceparent, j.text(trace.Header), j.MessageTraceparent()} {
		if trace.ID(given) != "" {
			return given
		}
	}
	return ""
}

func (j *Task) lineage() lineage {
	l := lineage{trace.ID(j.traceparent()), j.Request.ParentID}
	if l.parentID == "" {
		l.parentID = j.text("parent_id")
	}
	return l
}

func (j *Task) text(member string) string {
	text, _ := rawjson.Text(rawjson.Member(j.Body, member))
	return text
}

// report logs once for each trace and parent in a message: every sender finds its warning, and a
// bad bundle does not flood the logs.
func (m *message) report(jobs []*Task, what string) {
	lineages, counts := make([]lineage, len(jobs)), map[lineage]int{}
	for at, job := range jobs {
		lineages[at] = job.lineage()
		counts[lineages[at]]++
	}
	for at, job := range jobs {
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
		warning.Int("requests", counts[l]).Str("request_id", job.ID).Str("template", job.Request.Template).
			Int("attempt", m.delivery.Attempts()+1).Str("code", string(job.cause.Code)).Str("reason", job.cause.Message).Msg(what)
		delete(counts, l)
	}
}
