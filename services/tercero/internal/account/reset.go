package account

import (
	"context"
	"time"

	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/pkg/event"
)

// reset is good while its user's epoch stands, and using it ends that. It is also void once the
// user has another email than the one that it may have been sent to.
type reset struct {
	ID       string    `bson:"_id"`
	Digest   string    `bson:"digest"`
	UserID   string    `bson:"user_id"`
	Epoch    int64     `bson:"epoch"`
	EmailKey string    `bson:"email_key"`
	Expires  time.Time `bson:"expires"`
}

// NewReset leaves earlier tokens good, or a repeat of the request would void the one that was answered.
func (b *Repository) NewReset(ctx context.Context, u *User) (text string, expires time.Time, err error) {
	text, proof := token.Reset.New()
	expires = now().Add(b.Settings.ResetLifetime.Std())
	_, err = b.resets.Insert(ctx, reset{proof.ID, proof.Digest, u.ID, u.Epoch, u.emailKey, expires})
	return text, expires, err
}

// ResetHolder returns the user whose password the token may set.
func (b *Repository) ResetHolder(ctx context.Context, text string) (*User, error) {
	void := event.Errorf(event.CodeUnauthenticated, "token", "the reset token is not known, has been used, or has expired")
	proof, wellFormed := token.Reset.Read(text)
	if !wellFormed {
		return nil, void
	}
	found, err := b.resets.Find(ctx, where("_id", proof.ID), options.Find())
	if err != nil {
		return nil, err
	}
	if len(found) == 0 || !proof.Matches(found[0].Digest) || time.Now().After(found[0].Expires) {
		return nil, void
	}
	u, err := b.find(ctx, found[0].UserID)
	if err == nil && (u == nil || u.Disabled || u.Epoch != found[0].Epoch || u.emailKey != found[0].EmailKey) {
		return nil, void
	}
	return u, err
}
