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

// Repository is safe for concurrent use, also by several nodes.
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

// Open does not wait for the server. operated is told of what one caller does to another's account.
func Open(settings config.Tercero, wbid string, operated func(context.Context, node.Operation)) (*Repository, error) {
	users, sessions := *template.Users, *template.Sessions
	users.Table, sessions.Table = wbid+users.Name, wbid+sessions.Name
	s, err := rec.Open(settings.Rec, []*template.Template{&users, &sessions})
	if err != nil {
		return nil, err
	}
	b := &Repository{
		Store: s, Users: &users, Sessions: &sessions, Settings: settings, operated: operated, hashers: make(password.Hashers, settings.Hashers),
		sessions: mongodb.NewCollection[Session](s.Database(), sessions.Table), resets: mongodb.NewCollection[reset](s.Database(), "beds_resets"), failures: mongodb.NewCollection[failures](s.Database(), "beds_login_failures"),
	}
	b.Ping = s.Probe
	b.Prepare = func(ctx context.Context) error {
		return errors.Join(b.resets.Index(ctx, "user_id", "expires"), b.failures.Index(ctx, "until"))
	}
	return b, nil
}

// SweepExpired frees space alone: nothing counts on it for an expiry to hold.
func (b *Repository) SweepExpired(ctx context.Context) error {
	past := bson.M{"$lt": time.Now()}
	return errors.Join(
		b.sessions.Sweep(ctx, where("idle_expires", past)),
		b.resets.Sweep(ctx, where("expires", past)),
		b.failures.Sweep(ctx, where("until", past)),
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
