package worker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

// Requests is the handler of a queue that carries requests. It decodes each into Job.Request,
// answers pings as who, drops reads past their deadline, hands other keys' ops over, and gives the
// rest to handle.
func Requests(who event.Pong, handle Handler) Handler {
	return func(ctx context.Context, jobs []*Task) {
		rest := make([]*Task, 0, len(jobs))
		for _, job := range jobs {
			switch cause := job.decode(); {
			case cause != nil:
				job.Refuse(cause)
			case job.Expired():
			case job.Request.Op == event.OpPing:
				job.pong(who)
			case protocol.KeyOf(job.Request.Op) != "" && protocol.KeyOf(job.Request.Op) != job.message.session.pool.spec.Key:
				job.HandOver(protocol.KeyOf(job.Request.Op), nil)
			case protocol.ReadsCool(&job.Request) && job.message.session.pool.spec.Key != event.KeyJobs:
				job.HandOver(event.KeyJobs, nil)
			default:
				rest = append(rest, job)
			}
		}
		if len(rest) > 0 {
			handle(ctx, rest)
		}
	}
}

func (j *Task) decode() *event.Error {
	r := &j.Request
	cause, _ := errors.AsType[*event.Error](r.UnmarshalJSON(j.Body))
	j.ID = cmp.Or(r.ID, j.ID)
	j.EnsureID()
	r.ID, r.Op = j.ID, cmp.Or(r.Op, event.Op(j.message.delivery.Type()))
	if trace.ID(r.Traceparent) == "" && cause == nil {
		r.Traceparent = j.MessageTraceparent()
	}
	switch {
	case cause != nil:
		return cause
	case r.Op == "":
		return event.Errorf(event.CodeInvalid, "op", "op is required, in the request or as the message's type")
	}
	return cmp.Or(j.CheckID(), j.takeTenant(), checkOperator(r), checkShared(r))
}

// takeTenant gives the request the message's tenant, with which its own must agree.
func (j *Task) takeTenant() *event.Error {
	name, given := j.message.delivery.Tenant()
	if !given {
		return nil
	}
	if cause := protocol.CheckTenant(name); cause != nil {
		return cause
	}
	if own := j.Request.Tenant; own != "" && own != name {
		return event.Errorf(event.CodeForbidden, "tenant", "the request's tenant is %s, and its message's is %s", own, name)
	}
	j.Request.Tenant = name
	return nil
}

// checkOperator holds for a user's request however it has come, through a route for one.
func checkOperator(r *event.Request) *event.Error {
	a := r.Actor
	if a == nil || !protocol.IsOperators(r.Op) || a.Source != event.SourceAnonymous && (a.Source != event.SourceLogin || slices.Contains(a.Roles, event.RoleOperator)) {
		return nil
	}
	return event.Errorf(event.CodeForbidden, "op", "%s needs the role %s", r.Op, event.RoleOperator)
}

// checkShared refuses a tenant's name on a command that would pass over it, and act for every tenant.
func checkShared(r *event.Request) *event.Error {
	if r.Tenant == "" || r.Op == event.OpDLQFind || r.Op == event.OpNodeStatus {
		return nil
	}
	if family, _, _ := strings.Cut(string(r.Op), "."); family != "dlq" && family != "node" {
		return nil
	}
	return event.Errorf(event.CodeForbidden, "tenant", "%.64s concerns every tenant, not %s alone; send it with no tenant", r.Op, r.Tenant)
}

// CheckID refuses a default id that could not have been given as one.
func (j *Task) CheckID() *event.Error {
	if len(j.ID) > event.MaxIDBytes || !utf8.ValidString(j.ID) {
		member := j.message.session.pool.spec.IDMember
		return event.Errorf(event.CodeInvalid, member, "%s comes from the message_id, and must be at most %d bytes of UTF-8", member, event.MaxIDBytes)
	}
	return nil
}

func (j *Task) pong(who event.Pong) {
	pool := j.message.session.pool
	who.Pool, who.Queue = pool.spec.Name, pool.queue.Name()
	record, _ := json.Marshal(who) // It holds only strings.
	j.Reply(event.Reply{OK: true, Count: 1, Records: []json.RawMessage{record}})
}
