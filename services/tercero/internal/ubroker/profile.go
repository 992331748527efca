package ubroker

import (
	"cmp"
	"context"
	"encoding/json"
	"net/mail"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero/internal/account"
)

const (
	maxProfileBytes = 16 << 10
	maxRoles        = 32
)

// details are what users say of themselves. A member that is absent stays as it is.
type details struct {
	Email   *string         `json:"email"`
	Name    json.RawMessage `json:"name"`
	Profile json.RawMessage `json:"profile"`
}

func (d details) values() (map[string]any, *event.Error) {
	set := map[string]any{}
	if d.Email != nil {
		email := strings.TrimSpace(*d.Email)
		if parsed, err := mail.ParseAddress(email); err != nil || parsed.Address != email {
			return nil, event.Errorf(event.CodeInvalid, "email", "email must be one address, like ada@example.com")
		}
		set["email"] = email
		set["email_key"] = account.EmailKey(email)
	}
	if len(d.Profile) > maxProfileBytes {
		return nil, event.Errorf(event.CodeTooLarge, "profile", "profile is %d bytes; the limit is %d", len(d.Profile), maxProfileBytes)
	}
	for name, value := range map[string]json.RawMessage{"name": d.Name, "profile": d.Profile} {
		if value != nil {
			set[name] = value
		}
	}
	return set, nil
}

func checkRoles(roles []string) ([]string, *event.Error) {
	if len(roles) > maxRoles || slices.ContainsFunc(roles, func(role string) bool { return !template.UsableRole(role) }) {
		return nil, event.Errorf(event.CodeInvalid, "roles", `roles is at most %d names of 1 to 64 letters, digits, _ or -, other than "owner" and "user"`, maxRoles)
	}
	return append([]string{}, slices.Compact(slices.Sorted(slices.Values(roles)))...), nil
}

func (p Pool) register(ctx context.Context, r *event.Request) (edit account.Edit, err error) {
	args, err := account.ReadArgs[struct {
		details
		Password string   `json:"password"`
		Roles    []string `json:"roles"`
	}](r)
	switch trusted := account.Trusted(r.Actor); {
	case err != nil:
		return edit, err
	case !trusted && !p.Accounts.Settings.SelfRegistration:
		return edit, event.Errorf(event.CodeForbidden, "", "self-registration is off; an operator makes accounts")
	case !trusted && len(args.Roles) > 0:
		return edit, event.Errorf(event.CodeForbidden, "roles", "self-registration grants no roles")
	case !trusted && r.Tenant != "":
		return edit, event.Errorf(event.CodeForbidden, "tenant", "self-registration joins no tenant")
	case args.Email == nil:
		return edit, event.Errorf(event.CodeInvalid, "email", "email is required")
	}
	set, badDetails := args.values()
	roles, badRoles := checkRoles(args.Roles)
	if cause := cmp.Or(badDetails, badRoles, p.Accounts.CheckNew("password", args.Password)); cause != nil {
		return edit, cause
	}
	set["roles"] = roles
	if r.Tenant != "" {
		set["tenant"] = r.Tenant
	}
	set["password_hash"], err = p.Accounts.Hash(ctx, args.Password)
	return account.Edit{Op: event.OpWrite, Set: set}, err
}

func (p Pool) update(ctx context.Context, r *event.Request) (edit account.Edit, err error) {
	args, err := account.ReadArgs[struct {
		details
		Password string  `json:"password"`
		Tenant   *string `json:"tenant"`
	}](r, "key")
	if err != nil {
		return edit, err
	}
	set, cause := args.values()
	switch {
	case cause != nil:
		return edit, cause
	case args.Tenant == nil && len(set) == 0:
		return edit, event.Errorf(event.CodeInvalid, "args", "%s needs at least one of email, name, profile and tenant", r.Op)
	case args.Tenant == nil:
	case !account.Trusted(r.Actor) || r.Tenant != "":
		return edit, event.Errorf(event.CodeForbidden, "tenant", "only an operator who has no tenant can move a user to another tenant")
	case *args.Tenant == "":
		set["tenant"] = nil
	case protocol.CheckTenant(*args.Tenant) != nil:
		return edit, protocol.CheckTenant(*args.Tenant)
	default:
		set["tenant"] = *args.Tenant
	}
	edit = account.Edit{Op: event.OpUpdate, Set: set, EndsSessions: args.Tenant != nil}
	if edit.User, err = p.Accounts.Subject(ctx, r); err == nil && args.Email != nil {
		// The email is where a reset token goes, so a stolen login must not be enough to change it.
		err = p.confirm(ctx, r, &edit, args.Password)
	}
	return edit, err
}

// genericUpdate serves a plain update of Users. It may set only name and profile, which affect no access
// rights.
func (p Pool) genericUpdate(ctx context.Context, r *event.Request) (account.Edit, error) {
	if !account.Trusted(r.Actor) {
		return account.Edit{}, event.Errorf(event.CodeForbidden, "template", "Users needs the role %s", event.RoleOperator)
	}
	if r.Key == nil || r.Args != nil || rawjson.KindOf(r.Data) != rawjson.Object {
		return account.Edit{}, event.Errorf(event.CodeInvalid, "data", "an update of Users takes a key and data")
	}
	for member := range rawjson.Members(r.Data) {
		if name := string(member); name != "name" && name != "profile" {
			return account.Edit{}, event.Errorf(event.CodeForbidden, "data", "an update of Users sets only name and profile; the user.* operations do the rest")
		}
	}
	same := *r
	same.Data = nil
	same.Args = r.Data
	return p.update(ctx, &same)
}

func (p Pool) roles(ctx context.Context, r *event.Request) (edit account.Edit, err error) {
	args, err := account.ReadArgs[struct {
		Roles *[]string `json:"roles"`
	}](r, "key")
	if err != nil {
		return edit, err
	}
	if args.Roles == nil {
		return edit, event.Errorf(event.CodeInvalid, "roles", "%s needs roles: all that the user is to have, or []", r.Op)
	}
	roles, cause := checkRoles(*args.Roles)
	if cause != nil {
		return edit, cause
	}
	u, err := p.Accounts.Subject(ctx, r)
	return account.Edit{Op: event.OpUpdate, User: u, Set: map[string]any{"roles": roles}}, err
}

func (p Pool) setDisabled(ctx context.Context, r *event.Request) (account.Edit, error) {
	u, err := p.subject(ctx, r)
	disabled := r.Op == event.OpUserDisable
	if err == nil && !disabled {
		err = p.Accounts.Unlock(ctx, u)
	}
	return account.Edit{Op: event.OpUpdate, User: u, Set: map[string]any{"disabled": disabled}, EndsSessions: disabled}, err
}
