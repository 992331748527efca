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

// Requests returns the handler for a queue of requests. It decodes each into Task.Request, answers
// pings with who, drops reads that are past their deadline, and hands over ops that belong on another
// key. The rest go to handle.
func Requests(who event.Pong, handle Handler) Handler {
	return func(ctx context.Context, tasks []*Task) {
		rest := make([]*Task, 0, len(tasks))
		for _, task := range tasks {
			switch cause := task.decode(); {
			case cause != nil:
				task.Refuse(cause)
			case task.Expired(): // Expired has ended the task.
			case task.Request.Op == event.OpPing:
				task.pong(who)
			case protocol.KeyOf(task.Request.Op) != "" && protocol.KeyOf(task.Request.Op) != task.message.session.pool.spec.Key:
				task.HandOver(protocol.KeyOf(task.Request.Op), nil)
			case protocol.ReadsCool(&task.Request) && task.message.session.pool.spec.Key != event.KeyJobs:
				task.HandOver(event.KeyJobs, nil)
			default:
				rest = append(rest, task)
			}
		}
		if len(rest) > 0 {
			handle(ctx, rest)
		}
	}
}

// decode fills in Request, taking defaults from the message, and returns why it is refused, if it is.
func (t *Task) decode() *event.Error {
	r := &t.Request
	cause, _ := errors.AsType[*event.Error](r.UnmarshalJSON(t.Body))
	t.ID = cmp.Or(r.ID, t.ID)
	t.EnsureID()
	r.ID = t.ID
	r.Op = cmp.Or(r.Op, event.Op(t.message.delivery.Type()))
	if trace.ID(r.Traceparent) == "" && cause == nil {
		r.Traceparent = t.MessageTraceparent()
	}
	switch {
	case cause != nil:
		return cause
	case r.Op == "":
		return event.Errorf(event.CodeInvalid, "op", "op is required, in the request or as the message's type")
	}
	return cmp.Or(t.CheckID(), t.takeTenant(), checkOperator(r), checkShared(r))
}

// takeTenant copies the message's tenant header into the request. It refuses a request that names another tenant.
func (t *Task) takeTenant() *event.Error {
	name, given := t.message.delivery.Tenant()
	if !given {
		return nil
	}
	if cause := protocol.CheckTenant(name); cause != nil {
		return cause
	}
	if own := t.Request.Tenant; own != "" && own != name {
		return event.Errorf(event.CodeForbidden, "tenant", "the request's tenant is %s, and its message's is %s", own, name)
	}
	t.Request.Tenant = name
	return nil
}

// checkOperator refuses an operator's op from an anonymous caller, or from a user without the operator
// role. It runs in the pool so that it also covers requests that bypass the gateway, such as through a route.
func checkOperator(r *event.Request) *event.Error {
	a := r.Actor
	if a == nil || !protocol.IsOperators(r.Op) || a.Source != event.SourceAnonymous && (a.Source != event.SourceLogin || slices.Contains(a.Roles, event.RoleOperator)) {
		return nil
	}
	return event.Errorf(event.CodeForbidden, "op", "%s needs the role %s", r.Op, event.RoleOperator)
}

// checkShared refuses a tenant on a command that would ignore it and act on every tenant.
func checkShared(r *event.Request) *event.Error {
	if r.Tenant == "" || r.Op == event.OpDLQFind || r.Op == event.OpNodeStatus {
		return nil
	}
	if family, _, _ := strings.Cut(string(r.Op), "."); family != "dlq" && family != "node" {
		return nil
	}
	return event.Errorf(event.CodeForbidden, "tenant", "%.64s concerns every tenant, not %s alone; send it with no tenant", r.Op, r.Tenant)
}

// CheckID refuses an id from the message_id that would not be valid in the body: too long, or not UTF-8.
func (t *Task) CheckID() *event.Error {
	if len(t.ID) > event.MaxIDBytes || !utf8.ValidString(t.ID) {
		member := t.message.session.pool.spec.IDMember
		return event.Errorf(event.CodeInvalid, member, "%s comes from the message_id, and must be at most %d bytes of UTF-8", member, event.MaxIDBytes)
	}
	return nil
}

func (t *Task) pong(who event.Pong) {
	pool := t.message.session.pool
	who.Pool = pool.spec.Name
	who.Queue = pool.queue.Name()
	record, _ := json.Marshal(who) // It holds only strings.
	t.Reply(event.Reply{OK: true, Count: 1, Records: []json.RawMessage{record}})
}
