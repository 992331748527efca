// Package account is tercero's database: users, their sessions and reset tokens, and the count of
// wrong passwords. None of its errors quotes what a caller sent, which may be a secret.
package account

import (
	"context"
	"errors"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/services/tercero/internal/password"
)

// Repository stores users, sessions, reset tokens and failed logins. It is safe for concurrent use, also
// by several nodes.
type Repository struct {
	store.Prober
	Store           *rec.Store
	Users, Sessions *template.Template
	Settings        config.Tercero

	operated func(context.Context, node.Operation)
	hashers  password.Hashers
	sessions mongodb.Collection[Session]
	resets   mongodb.Collection[reset]
	failures mongodb.Collection[failures]
}

// Open returns the repository without waiting for MongoDB. It calls operated with each operation that must
// be audited.
func Open(settings config.Tercero, wbid string, operated func(context.Context, node.Operation)) (*Repository, error) {
	users := *template.Users
	sessions := *template.Sessions
	users.Table = wbid + users.Name
	sessions.Table = wbid + sessions.Name
	s, err := rec.Open(settings.Rec, []*template.Template{&users, &sessions})
	if err != nil {
		return nil, err
	}
	repo := &Repository{
		Store:    s,
		Users:    &users,
		Sessions: &sessions,
		Settings: settings,
		operated: operated,
		hashers:  make(password.Hashers, settings.Hashers),
		sessions: mongodb.NewCollection[Session](s.Database(), sessions.Table),
		resets:   mongodb.NewCollection[reset](s.Database(), "beds_resets"),
		failures: mongodb.NewCollection[failures](s.Database(), "beds_login_failures"),
	}
	repo.Ping = s.Probe
	repo.Prepare = func(ctx context.Context) error {
		return errors.Join(repo.resets.Index(ctx, "user_id", "expires"), repo.failures.Index(ctx, "until"))
	}
	return repo, nil
}

// SweepExpired deletes expired sessions, reset tokens and failure counts. It only frees space: every read
// checks the expiry itself.
func (repo *Repository) SweepExpired(ctx context.Context) error {
	past := bson.M{"$lt": time.Now()}
	return errors.Join(
		repo.sessions.Sweep(ctx, where("idle_expires", past)),
		repo.resets.Sweep(ctx, where("expires", past)),
		repo.failures.Sweep(ctx, where("until", past)),
	)
}

// where takes a field and the value, or the operators, that it must match.
func where[T any](field string, value T) bson.D { return bson.D{{Key: field, Value: value}} }

func among(ids []string) bson.D {
	if len(ids) == 1 {
		return where("_id", ids[0])
	}
	return where("_id", bson.M{"$in": ids})
}
