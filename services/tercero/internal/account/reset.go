package account

import (
	"context"
	"time"

	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/pkg/event"
)

// reset is a stored password reset token. It is valid only while the user's epoch is unchanged, and using
// it raises the epoch. It also becomes invalid if the user's email changes, since it may have been sent to
// the old address.
type reset struct {
	ID       string    `bson:"_id"`
	Digest   string    `bson:"digest"`
	UserID   string    `bson:"user_id"`
	Epoch    int64     `bson:"epoch"`
	EmailKey string    `bson:"email_key"`
	Expires  time.Time `bson:"expires"`
}

// NewReset creates a reset token. Earlier tokens stay valid, because otherwise a repeat of the request
// would cancel the token that the caller already has.
func (repo *Repository) NewReset(ctx context.Context, u *User) (text string, expires time.Time, err error) {
	text, proof := token.Reset.New()
	expires = now().Add(repo.Settings.ResetLifetime.Std())
	_, err = repo.resets.Insert(ctx, reset{proof.ID, proof.Digest, u.ID, u.Epoch, u.emailKey, expires})
	return text, expires, err
}

// ResetHolder returns the user whose password the token may set.
func (repo *Repository) ResetHolder(ctx context.Context, text string) (*User, error) {
	void := event.Errorf(event.CodeUnauthenticated, "token", "the reset token is not known, has been used, or has expired")
	proof, wellFormed := token.Reset.Read(text)
	if !wellFormed {
		return nil, void
	}
	found, err := repo.resets.Find(ctx, where("_id", proof.ID), options.Find())
	if err != nil {
		return nil, err
	}
	if len(found) == 0 || !proof.Matches(found[0].Digest) || time.Now().After(found[0].Expires) {
		return nil, void
	}
	u, err := repo.find(ctx, found[0].UserID)
	if err == nil && (u == nil || u.Disabled || u.Epoch != found[0].Epoch || u.emailKey != found[0].EmailKey) {
		return nil, void
	}
	return u, err
}
