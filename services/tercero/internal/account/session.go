package account

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/pkg/event"
)

// touchInterval is how stale a session's last use may be, which spares a write for each verify.
const touchInterval = time.Minute

// Session is stored under the names of the template Sessions, and with more that no request can reach.
type Session struct {
	ID      string    `bson:"_id"`
	UserID  string    `bson:"user_id"`
	Tenant  string    `bson:"tenant,omitempty"`
	Source  string    `bson:"source,omitempty"`
	Created time.Time `bson:"created"`
	Used    time.Time `bson:"used"`
	Expires time.Time `bson:"expires"`
	// IdleExpires is never after Expires.
	IdleExpires time.Time `bson:"idle_expires"`

	Digest  string  `bson:"digest"`
	Epoch   int64   `bson:"epoch"`
	Refresh refresh `bson:"refresh"`

	// User is set on a session that has been found live.
	User *User `bson:"-"`
}

// refresh lets the request that last replaced a token be answered again.
type refresh struct {
	Request string `bson:"request"`
	Before  string `bson:"before"`
	Salt    string `bson:"salt"`
}

// Shown returns the session as a reply has it.
func (s *Session) Shown(text string) event.Session {
	return event.Session{
		ID: s.ID, Token: text, UserID: s.UserID, Roles: s.User.Roles, Tenant: s.User.Tenant, Expires: s.Expires.UTC(), IdleExpires: s.IdleExpires.UTC(),
	}
}

// ErrNoSession does not say which of its causes holds.
func ErrNoSession() *event.Error {
	return event.Errorf(event.CodeUnauthenticated, "", "the login token is not known, or its session has ended")
}

func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

func (b *Repository) use(s *Session) {
	s.Used = now()
	if s.IdleExpires = s.Used.Add(b.Settings.SessionIdle.Std()); s.IdleExpires.After(s.Expires) {
		s.IdleExpires = s.Expires
	}
}

// Begin starts a session in the epoch in which the user was read. If the password has been changed
// since, it is born ended.
func (b *Repository) Begin(ctx context.Context, u *User, source string) (event.Session, error) {
	text, proof := token.Login.New()
	s := Session{ID: proof.ID, UserID: u.ID, Tenant: u.Tenant, Source: source, Created: now(), Digest: proof.Digest, Epoch: u.Epoch, User: u}
	s.Expires = s.Created.Add(b.Settings.SessionLifetime.Std())
	b.use(&s)
	_, err := b.sessions.Insert(ctx, s)
	return s.Shown(text), err
}

// Live returns, by id, those of the sessions that have not ended.
func (b *Repository) Live(ctx context.Context, ids ...string) (map[string]*Session, error) {
	found, err := b.sessions.Find(ctx, among(ids), options.Find())
	if err != nil {
		return nil, err
	}
	var holders []string
	for _, s := range found {
		holders = append(holders, s.UserID)
	}
	slices.Sort(holders)
	users, err := b.usersByID(ctx, slices.Compact(holders)...)
	live := make(map[string]*Session, len(found))
	for _, s := range found {
		if s.User = users[s.UserID]; s.User != nil && !s.User.Disabled && s.User.Epoch == s.Epoch && time.Now().Before(s.IdleExpires) {
			live[s.ID] = &s
		}
	}
	return live, err
}

// Touch puts off the sessions' idle expiry.
func (b *Repository) Touch(ctx context.Context, sessions []*Session) error {
	var updates []mongo.WriteModel
	for _, s := range sessions {
		if time.Since(s.Used) >= min(touchInterval, b.Settings.SessionIdle.Std()/10) {
			b.use(s)
			updates = append(updates, set(where("_id", s.ID), bson.M{"used": s.Used, "idle_expires": s.IdleExpires}))
		}
	}
	_, err := b.sessions.Write(ctx, updates...)
	return err
}

func set(filter bson.D, values bson.M) mongo.WriteModel {
	return mongo.NewUpdateOneModel().SetFilter(filter).SetUpdate(bson.M{"$set": values})
}

// Replace gives a session a new token, and voids the old one for all but a repeat of this request.
func (b *Repository) Replace(ctx context.Context, old, requestID string) (event.Session, error) {
	proof, wellFormed := token.Login.Read(old)
	// The second look is for a copy of the request that has just won the race.
	for look := 0; wellFormed && look < 2; look++ {
		live, err := b.Live(ctx, proof.ID)
		s := live[proof.ID]
		switch {
		case err != nil:
			return event.Session{}, err
		case s != nil && s.Refresh.Request == requestID && proof.Matches(s.Refresh.Before):
			text, _ := token.Login.Next(old, s.ID, s.Refresh.Salt)
			return s.Shown(text), nil
		case s == nil || !proof.Matches(s.Digest):
			return event.Session{}, ErrNoSession()
		}
		done := refresh{Request: requestID, Before: s.Digest, Salt: rand.Text()}
		text, next := token.Login.Next(old, s.ID, done.Salt)
		b.use(s)
		asRead := append(where("_id", s.ID), where("digest", s.Digest)...)
		matched, err := b.sessions.Write(ctx, set(asRead, bson.M{"digest": next.Digest, "refresh": done, "used": s.Used, "idle_expires": s.IdleExpires}))
		if err != nil || matched > 0 {
			return s.Shown(text), err
		}
	}
	return event.Session{}, ErrNoSession()
}

// End ends one session.
func (b *Repository) End(ctx context.Context, id string) error {
	return b.sessions.Delete(ctx, where("_id", id))
}

// dropEnded removes what a user's change has made void.
func (b *Repository) dropEnded(ctx context.Context, userID string) error {
	u, err := b.find(ctx, userID)
	if err != nil {
		return err
	}
	ended := where("user_id", userID)
	if u != nil {
		ended = append(ended, where("epoch", bson.M{"$lt": u.Epoch})...)
	}
	return errors.Join(b.sessions.Sweep(ctx, ended), b.resets.Sweep(ctx, ended))
}
