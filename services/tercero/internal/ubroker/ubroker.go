// Package ubroker is the pool that keeps users.
package ubroker

import (
	"context"
	"encoding/json"
	"time"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero/internal/account"
)

// Pool serves the user.* operations, and the generic ones on Users.
type Pool struct{ Accounts *account.Repository }

// Reads are the ops of rec.read.user.
func (p Pool) Reads() operator.Ops {
	list := func(ctx context.Context, r *event.Request) (event.Reply, error) {
		return p.Accounts.Fetch(ctx, p.Accounts.Users, r)
	}
	return operator.Ops{event.OpUserGet: p.get, event.OpUserList: list, event.OpFetch: list}
}

// Writes are the ops of rec.write.user.
func (p Pool) Writes() operator.Ops {
	ops := operator.Ops{event.OpUserResetToken: p.resetToken}
	for op, plan := range map[event.Op]planner{
		event.OpUserRegister: p.register, event.OpUserUpdate: p.update, event.OpUpdate: p.genericUpdate,
		event.OpUserChangePassword: p.changePassword, event.OpUserResetPassword: p.resetPassword,
		event.OpUserRoles: p.roles, event.OpUserDisable: p.setDisabled, event.OpUserEnable: p.setDisabled, event.OpUserErase: p.erase,
	} {
		ops[op] = p.once(plan)
	}
	return ops
}

// planner checks a request, and returns the change that it asks for.
type planner func(context.Context, *event.Request) (account.Edit, error)

func (p Pool) once(plan planner) operator.Op {
	return func(ctx context.Context, r *event.Request) (event.Reply, error) {
		return p.Accounts.Once(ctx, r, func() (account.Edit, error) { return plan(ctx, r) })
	}
}

// subject is for an op that takes a key and no args.
func (p Pool) subject(ctx context.Context, r *event.Request) (*account.User, error) {
	if _, err := account.ReadArgs[struct{}](r, "key"); err != nil {
		return nil, err
	}
	return p.Accounts.Subject(ctx, r)
}

func (p Pool) get(ctx context.Context, r *event.Request) (event.Reply, error) {
	u, err := p.subject(ctx, r)
	if err != nil {
		return event.Reply{}, err
	}
	return event.Reply{OK: true, Count: 1, Records: []json.RawMessage{p.Accounts.Users.Render(u.Record, nil)}}, nil
}

func (p Pool) resetToken(ctx context.Context, r *event.Request) (event.Reply, error) {
	u, err := p.subject(ctx, r)
	if err != nil {
		return event.Reply{}, err
	}
	if u.Disabled {
		return event.Reply{}, event.Errorf(event.CodeConflict, "key", "the user is disabled; enable it first")
	}
	text, expires, err := p.Accounts.NewReset(ctx, u)
	if err != nil {
		return event.Reply{}, err
	}
	proof, _ := token.Reset.Read(text)
	p.Accounts.Audit(ctx, r, u.ID, proof.ID)
	return operator.Records(struct {
		UserID  string    `json:"user_id"`
		Token   string    `json:"token"`
		Expires time.Time `json:"expires"`
	}{u.ID, text, expires})
}
