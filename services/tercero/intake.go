package tercero

import (
	"context"
	"sync"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero/internal/account"
)

// sideBySide bounds the requests of a batch that run at once. Most wait for a hasher or for MongoDB.
const sideBySide = 16

// intake sorts the requests of one of tercero's queues.
type intake struct {
	key string
	ops operator.Ops
	// verify takes a batch's session.verify jobs together.
	verify worker.Handler
}

func (in intake) handle(ctx context.Context, jobs []*worker.Task) {
	var running sync.WaitGroup
	defer running.Wait()
	var verifying, others []*worker.Task
	for _, job := range jobs {
		switch {
		case !in.admit(job):
		case job.Request.Op == event.OpSessionVerify:
			verifying = append(verifying, job)
		default:
			others = append(others, job)
		}
	}
	if len(verifying) > 0 {
		in.verify(ctx, verifying)
	}
	room := make(chan struct{}, sideBySide)
	for _, job := range others {
		room <- struct{}{}
		running.Go(func() {
			defer func() { <-room }()
			worker.Isolate(ctx, []*worker.Task{job}, in.serve)
		})
	}
}

// admit ends a job that is not this queue's to serve.
func (in intake) admit(job *worker.Task) bool {
	r := &job.Request
	generic := protocol.KeyOf(r.Op) == ""
	switch key := protocol.BuiltInKey(r); {
	case r.Op == event.OpDescribe:
		job.Reply(describe())
	case protocol.IsOperators(r.Op) && !account.Trusted(r.Actor):
		job.Refuse(event.Errorf(event.CodeForbidden, "op", "%s needs the role %s", r.Op, event.RoleOperator))
	case generic && key == "" && r.Template != "" && r.Op == event.OpFetch:
		job.HandOver(event.KeyRecRead, nil)
	case generic && key == "" && r.Template != "":
		job.HandOver(event.KeyRecWrite, nil)
	case generic && key == "":
		job.Refuse(event.Errorf(event.CodeInvalid, "template", "template is required, or one of the user.* and session.* ops"))
	case generic && key != in.key:
		job.HandOver(key, nil)
	case generic && in.ops[r.Op] == nil:
		job.Refuse(event.Errorf(event.CodeForbidden, "op", "users and sessions are made and changed by the user.* and session.* operations alone"))
	case in.ops[r.Op] == nil && r.Op != event.OpSessionVerify:
		job.Refuse(in.ops.Unknown(r.Op, in.key))
	default:
		return true
	}
	return false
}

func (in intake) serve(ctx context.Context, jobs []*worker.Task) {
	node.Serve(ctx, jobs[0], in.ops[jobs[0].Request.Op])
}

func describe() event.Reply {
	users, sessions := template.Users.Describe(), template.Sessions.Describe()
	users.ReadKey, users.WriteKey = event.KeyUserRead, event.KeyUserWrite
	sessions.ReadKey, sessions.WriteKey = event.KeySessionRead, event.KeySessionWrite
	reply, _ := operator.Records(users, sessions) // Their raw members are JSON that the templates made.
	return reply
}
