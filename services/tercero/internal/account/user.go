package account

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// User is a stored user.
type User struct {
	ID, Tenant     string
	Roles          []string
	Disabled       bool
	Version, Epoch int64
	Record         template.Record

	emailKey, hash string
}

func (repo *Repository) userOf(record template.Record) *User {
	value := func(name string) template.Value { return record[repo.Users.Field(name).Index] }
	u := &User{
		ID: value("id").Text, Tenant: value("tenant").Text, Roles: []string{}, Disabled: value("disabled").Int != 0, Record: record,
		Version: value("version").Int, Epoch: value("epoch").Int, emailKey: value("email_key").Text, hash: value("password_hash").Text,
	}
	for _, role := range value("roles").List {
		u.Roles = append(u.Roles, role.Text)
	}
	return u
}

// EmailKey returns a key that is the same for an email in any letter case. Stored users are found by it,
// so its result must never change.
func EmailKey(email string) string {
	return digest(norm.NFC.String(cases.Fold().String(norm.NFC.String(strings.TrimSpace(email)))))
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// usersByID returns the users that exist, by id.
func (repo *Repository) usersByID(ctx context.Context, ids ...string) (map[string]*User, error) {
	users := make(map[string]*User, len(ids))
	if len(ids) == 0 {
		return users, nil
	}
	err := repo.Store.Get(ctx, repo.Users, ids, false, func(record template.Record) bool {
		u := repo.userOf(record)
		users[u.ID] = u
		return true
	})
	return users, err
}

// UserByEmail returns nil if there is none.
func (repo *Repository) UserByEmail(ctx context.Context, email string) (found *User, err error) {
	is := &template.Filter{Op: template.In, Field: repo.Users.Field("email_key"), Values: []template.Value{template.TextValue(EmailKey(email))}}
	// email_key is unique, so this order has no ties, and its index gives it without a sort.
	byEmail := []template.Sort{{Field: is.Field}}
	q := &template.Query{Template: repo.Users, Where: is, Page: is, Order: byEmail, Limit: 1}
	err = repo.Store.Find(ctx, q, func(record template.Record) bool {
		found = repo.userOf(record)
		return false
	})
	return found, err
}

// Trusted reports whether the actor may act on any user. An API key is trusted because the gateway has
// already checked its scope.
func Trusted(actor *event.Actor) bool {
	return actor == nil || actor.Source == event.SourceKey || actor.Source == event.SourceCLI ||
		actor.Source != event.SourceAnonymous && slices.Contains(actor.Roles, event.RoleOperator)
}

// errNoUser is the error for a user who does not exist, or who belongs to another tenant.
func errNoUser() *event.Error {
	return event.Errorf(event.CodeNotFound, "key", "there is no such user")
}

// Subject returns the user that a request is about: the one whose id or email is its key, or else
// the one who asks.
func (repo *Repository) Subject(ctx context.Context, r *event.Request) (*User, error) {
	key, isText := rawjson.Text(r.Key)
	trusted := Trusted(r.Actor)
	self := r.Key == nil && r.Actor != nil && (r.Actor.Source == event.SourceLogin || !Trusted(r.Actor))
	switch {
	case !trusted && r.Actor.Source == event.SourceAnonymous:
		return nil, event.Errorf(event.CodeUnauthenticated, "", "%s needs a login", r.Op)
	case self:
		key = r.Actor.ID
	case !isText || key == "":
		return nil, event.Errorf(event.CodeInvalid, "key", "%s takes a user's id or email as its key", r.Op)
	}
	u, err := repo.find(ctx, key)
	switch {
	case err != nil:
		return nil, err
	case u != nil && r.Actor != nil && u.ID == r.Actor.ID:
		return u, nil
	case !trusted && !self:
		return nil, event.Errorf(event.CodeForbidden, "key", "%s on another user needs the role %s", r.Op, event.RoleOperator)
	case u == nil || r.Tenant != "" && u.Tenant != r.Tenant:
		return nil, errNoUser()
	}
	return u, nil
}

func (repo *Repository) find(ctx context.Context, key string) (*User, error) {
	if strings.Contains(key, "@") {
		return repo.UserByEmail(ctx, key)
	}
	users, err := repo.usersByID(ctx, key)
	return users[key], err
}
