package ubroker

import (
	"context"
	"errors"

	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero/internal/account"
)

// confirm requires users to give their current password, since a login token may have been stolen. A
// trusted caller acting on another's account may leave it out, but a password that is given must be right.
func (p Pool) confirm(ctx context.Context, r *event.Request, edit *account.Edit, password string) error {
	self := r.Actor != nil && r.Actor.ID == edit.User.ID
	if password == "" && !self {
		return nil
	}
	if password == "" {
		return event.Errorf(event.CodeInvalid, "password", "%s needs the user's current password", r.Op)
	}
	edit.IfUnchanged = true
	err := p.Accounts.Check(ctx, account.Guess{User: edit.User, Password: password})
	if errors.Is(err, event.CodeUnauthenticated) {
		// The code is forbidden, because a client would take unauthenticated to mean that its session has
		// ended.
		return event.Errorf(event.CodeForbidden, "password", "the current password is wrong")
	}
	return err
}

func (p Pool) changePassword(ctx context.Context, r *event.Request) (edit account.Edit, err error) {
	args, err := account.ReadArgs[struct {
		Password    string `json:"password"`
		NewPassword string `json:"new_password"`
	}](r, "key")
	if err != nil {
		return edit, err
	}
	if cause := p.Accounts.CheckNew("new_password", args.NewPassword); cause != nil {
		return edit, cause
	}
	if edit.User, err = p.Accounts.Subject(ctx, r); err == nil {
		err = p.confirm(ctx, r, &edit, args.Password)
	}
	if err != nil {
		return edit, err
	}
	return p.setPassword(ctx, edit, args.NewPassword)
}

func (p Pool) resetPassword(ctx context.Context, r *event.Request) (edit account.Edit, err error) {
	args, err := account.ReadArgs[struct {
		Token       string `json:"token"`
		NewPassword string `json:"new_password"`
	}](r)
	if err != nil {
		return edit, err
	}
	if cause := p.Accounts.CheckNew("new_password", args.NewPassword); cause != nil {
		return edit, cause
	}
	if edit.User, err = p.Accounts.ResetHolder(ctx, args.Token); err != nil {
		return edit, err
	}
	edit.IfUnchanged = true
	return p.setPassword(ctx, edit, args.NewPassword)
}

func (p Pool) setPassword(ctx context.Context, edit account.Edit, password string) (account.Edit, error) {
	hash, err := p.Accounts.Hash(ctx, password)
	if err == nil {
		err = p.Accounts.Unlock(ctx, edit.User)
	}
	edit.Op = event.OpUpdate
	edit.Set = map[string]any{"password_hash": hash}
	edit.EndsSessions = true
	return edit, err
}

func (p Pool) erase(ctx context.Context, r *event.Request) (edit account.Edit, err error) {
	args, err := account.ReadArgs[struct {
		Password string `json:"password"`
	}](r, "key")
	if err != nil {
		return edit, err
	}
	edit.Op = event.OpDelete
	if edit.User, err = p.Accounts.Subject(ctx, r); err == nil {
		err = p.confirm(ctx, r, &edit, args.Password)
	}
	if err == nil {
		err = p.Accounts.Unlock(ctx, edit.User)
	}
	return edit, err
}
