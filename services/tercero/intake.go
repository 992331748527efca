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

// maxParallel is how many requests of a batch run at once. They run in parallel because most wait for a
// hasher or for MongoDB.
const maxParallel = 16

// intake dispatches the requests of one of tercero's queues.
type intake struct {
	key string
	ops operator.Ops
	// verify takes a batch's session.verify tasks together.
	verify worker.Handler
}

func (in intake) handle(ctx context.Context, tasks []*worker.Task) {
	var running sync.WaitGroup
	defer running.Wait()
	var verifying, others []*worker.Task
	for _, task := range tasks {
		if !in.admit(task) {
			continue
		}
		if task.Request.Op == event.OpSessionVerify {
			verifying = append(verifying, task)
		} else {
			others = append(others, task)
		}
	}
	if len(verifying) > 0 {
		in.verify(ctx, verifying)
	}
	slots := make(chan struct{}, maxParallel)
	for _, task := range others {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			worker.Isolate(ctx, []*worker.Task{task}, in.serve)
		})
	}
}

// admit reports whether this queue's ops should serve a task. If not, it has answered, refused or handed
// over the task.
func (in intake) admit(task *worker.Task) bool {
	r := &task.Request
	generic := protocol.KeyOf(r.Op) == ""
	switch key := protocol.BuiltInKey(r); {
	case r.Op == event.OpDescribe:
		task.Reply(describe())
	case protocol.IsOperators(r.Op) && !account.Trusted(r.Actor):
		task.Refuse(event.Errorf(event.CodeForbidden, "op", "%s needs the role %s", r.Op, event.RoleOperator))
	case generic && key == "" && r.Template != "" && r.Op == event.OpFetch:
		task.HandOver(event.KeyRecRead, nil)
	case generic && key == "" && r.Template != "":
		task.HandOver(event.KeyRecWrite, nil)
	case generic && key == "":
		task.Refuse(event.Errorf(event.CodeInvalid, "template", "template is required, or one of the user.* and session.* ops"))
	case generic && key != in.key:
		task.HandOver(key, nil)
	case generic && in.ops[r.Op] == nil:
		task.Refuse(event.Errorf(event.CodeForbidden, "op", "users and sessions are made and changed by the user.* and session.* operations alone"))
	case in.ops[r.Op] == nil && r.Op != event.OpSessionVerify:
		task.Refuse(in.ops.Unknown(r.Op, in.key))
	default:
		return true
	}
	return false
}

func (in intake) serve(ctx context.Context, tasks []*worker.Task) {
	node.Serve(ctx, tasks[0], in.ops[tasks[0].Request.Op])
}

func describe() event.Reply {
	users := template.Users.Describe()
	users.ReadKey = event.KeyUserRead
	users.WriteKey = event.KeyUserWrite

	sessions := template.Sessions.Describe()
	sessions.ReadKey = event.KeySessionRead
	sessions.WriteKey = event.KeySessionWrite

	reply, _ := operator.Records(users, sessions) // Their raw members are JSON that the templates made.
	return reply
}
