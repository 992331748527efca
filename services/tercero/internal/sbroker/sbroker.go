// Package sbroker is the pool that keeps login sessions. A login keeps no receipt, since its
// outcome is a secret: sent twice, it starts two sessions.
package sbroker

import (
	"context"
	"encoding/json"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero/internal/account"
)

// Pool serves the session.* operations, and the generic ones on Sessions.
type Pool struct{ Accounts *account.Repository }

// Reads are the ops of rec.read.session, except session.verify, which [Pool.Verify] handles in batches.
func (p Pool) Reads() operator.Ops {
	return operator.Ops{event.OpSessionList: p.list, event.OpFetch: func(ctx context.Context, r *event.Request) (event.Reply, error) {
		return p.Accounts.Fetch(ctx, p.Accounts.Sessions, r)
	}}
}

// Writes are the ops of rec.write.session.
func (p Pool) Writes() operator.Ops {
	return operator.Ops{
		event.OpSessionLogin: p.login, event.OpSessionRefresh: p.refresh, event.OpSessionRevokeAll: p.revokeAll,
		event.OpSessionLogout: p.logout, event.OpDelete: p.logout,
	}
}

func (p Pool) login(ctx context.Context, r *event.Request) (event.Reply, error) {
	args, err := account.ReadArgs[struct {
		Email    string `json:"email"`
		Password string `json:"password"`
		Source   string `json:"source"`
	}](r)
	switch {
	case err != nil:
		return event.Reply{}, err
	case args.Email == "":
		return event.Reply{}, event.Errorf(event.CodeInvalid, "email", "email is required")
	case args.Password == "":
		return event.Reply{}, event.Errorf(event.CodeInvalid, "password", "password is required")
	}
	source := account.SourceOf(r, args.Source)
	u, err := p.Accounts.UserByEmail(ctx, args.Email)
	if err == nil {
		err = p.Accounts.Check(ctx, account.Guess{Password: args.Password, User: u, Email: args.Email, Source: source})
	}
	switch {
	case err != nil:
		return event.Reply{}, err
	case u.Disabled:
		return event.Reply{}, event.Errorf(event.CodeForbidden, "", "the account is disabled")
	case r.Tenant != "" && r.Tenant != u.Tenant:
		return event.Reply{}, errOtherTenant()
	}
	return shown(p.Accounts.Begin(ctx, u, source))
}

func errOtherTenant() *event.Error {
	return event.Errorf(event.CodeForbidden, "tenant", "the user does not belong to the request's tenant")
}

func shown(s event.Session, err error) (event.Reply, error) {
	if err != nil {
		return event.Reply{}, err
	}
	return operator.Records(s)
}

type tokenArgs struct {
	Token string `json:"token"`
}

func (p Pool) refresh(ctx context.Context, r *event.Request) (event.Reply, error) {
	args, err := account.ReadArgs[tokenArgs](r)
	if err != nil {
		return event.Reply{}, err
	}
	return shown(p.Accounts.Replace(ctx, args.Token, r.ID))
}

// logout succeeds with no record for a session that has ended or is another's, so a repeat is harmless.
func (p Pool) logout(ctx context.Context, r *event.Request) (event.Reply, error) {
	args, err := account.ReadArgs[tokenArgs](r, "key")
	if err != nil {
		return event.Reply{}, err
	}
	id, _ := rawjson.Text(r.Key)
	proof, byToken := token.Login.Read(args.Token)
	switch {
	case byToken == (id != "") || token.Within(id):
		return event.Reply{}, event.Errorf(event.CodeInvalid, "token", "%s takes a login token in its args, or a session's id as its key", r.Op)
	case byToken:
		id = proof.ID
	}
	live, err := p.Accounts.Live(ctx, id)
	s := live[id]
	switch {
	case err != nil || s == nil:
		return event.Reply{OK: true}, err
	case byToken && proof.Matches(s.Digest):
	case !byToken && r.Actor != nil && r.Actor.ID == s.UserID:
	case !byToken && account.Trusted(r.Actor) && (r.Tenant == "" || r.Tenant == s.User.Tenant):
		// Audit first: once the session has ended, a repeat would find nothing to audit.
		p.Accounts.Audit(ctx, r, s.UserID, id)
	default:
		return event.Reply{OK: true}, nil
	}
	return shown(s.Shown(""), p.Accounts.End(ctx, id))
}

func (p Pool) list(ctx context.Context, r *event.Request) (event.Reply, error) {
	if _, err := account.ReadArgs[struct{}](r, "key", "limit", "cursor"); err != nil {
		return event.Reply{}, err
	}
	u, err := p.Accounts.Subject(ctx, r)
	if err != nil {
		return event.Reply{}, err
	}
	where, err := json.Marshal(event.Filter{"user_id": u.ID, "idle_expires": event.Filter{"gt": time.Now()}})
	if err != nil {
		return event.Reply{}, err
	}
	return p.Accounts.Fetch(ctx, p.Accounts.Sessions, &event.Request{Where: where, Order: []string{"-created"}, Limit: r.Limit, Cursor: r.Cursor})
}

// revokeAll ends all of a user's sessions. It keeps a receipt, so that a late copy of the request does not
// end sessions that began afterwards.
func (p Pool) revokeAll(ctx context.Context, r *event.Request) (event.Reply, error) {
	return p.Accounts.Once(ctx, r, func() (account.Edit, error) {
		if _, err := account.ReadArgs[struct{}](r, "key"); err != nil {
			return account.Edit{}, err
		}
		u, err := p.Accounts.Subject(ctx, r)
		return account.Edit{Op: event.OpUpdate, User: u, EndsSessions: true}, err
	})
}
