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

// touchInterval is how stale a session's stored last use may get. It saves a write on most verifies.
const touchInterval = time.Minute

// Session is a stored login session. Its first fields are those of the Sessions template. Digest, Epoch
// and Refresh are not in the template, so no request can read them.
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

// refresh records the last replacement of a session's token, so that a repeat of that request gets the
// same new token.
type refresh struct {
	Request string `bson:"request"`
	Before  string `bson:"before"`
	Salt    string `bson:"salt"`
}

// Shown returns the session as it appears in a reply, with text as its token.
func (s *Session) Shown(text string) event.Session {
	return event.Session{
		ID: s.ID, Token: text, UserID: s.UserID, Roles: s.User.Roles, Tenant: s.User.Tenant, Expires: s.Expires.UTC(), IdleExpires: s.IdleExpires.UTC(),
	}
}

// ErrNoSession is the one error for an unknown token and for an ended session, so that a caller cannot
// tell which.
func ErrNoSession() *event.Error {
	return event.Errorf(event.CodeUnauthenticated, "", "the login token is not known, or its session has ended")
}

func now() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

// markUsed sets the session's last use to now, and extends its idle expiry. It stores nothing.
func (repo *Repository) markUsed(s *Session) {
	s.Used = now()
	s.IdleExpires = s.Used.Add(repo.Settings.SessionIdle.Std())
	if s.IdleExpires.After(s.Expires) {
		s.IdleExpires = s.Expires
	}
}

// Begin starts a session in the epoch that the user had when it was read. If the password has changed
// since, the session is never valid.
func (repo *Repository) Begin(ctx context.Context, u *User, source string) (event.Session, error) {
	text, proof := token.Login.New()
	s := Session{ID: proof.ID, UserID: u.ID, Tenant: u.Tenant, Source: source, Created: now(), Digest: proof.Digest, Epoch: u.Epoch, User: u}
	s.Expires = s.Created.Add(repo.Settings.SessionLifetime.Std())
	repo.markUsed(&s)
	_, err := repo.sessions.Insert(ctx, s)
	return s.Shown(text), err
}

// Live returns, by id, those of the sessions that have not ended.
func (repo *Repository) Live(ctx context.Context, ids ...string) (map[string]*Session, error) {
	found, err := repo.sessions.Find(ctx, among(ids), options.Find())
	if err != nil {
		return nil, err
	}
	var holders []string
	for _, s := range found {
		holders = append(holders, s.UserID)
	}
	slices.Sort(holders)
	users, err := repo.usersByID(ctx, slices.Compact(holders)...)
	live := make(map[string]*Session, len(found))
	for _, s := range found {
		s.User = users[s.UserID]
		if s.User != nil && !s.User.Disabled && s.User.Epoch == s.Epoch && time.Now().Before(s.IdleExpires) {
			live[s.ID] = &s
		}
	}
	return live, err
}

// Touch extends the sessions' idle expiry.
func (repo *Repository) Touch(ctx context.Context, sessions []*Session) error {
	var updates []mongo.WriteModel
	for _, s := range sessions {
		if time.Since(s.Used) >= min(touchInterval, repo.Settings.SessionIdle.Std()/10) {
			repo.markUsed(s)
			updates = append(updates, set(where("_id", s.ID), bson.M{"used": s.Used, "idle_expires": s.IdleExpires}))
		}
	}
	_, err := repo.sessions.Write(ctx, updates...)
	return err
}

func set(filter bson.D, values bson.M) mongo.WriteModel {
	return mongo.NewUpdateOneModel().SetFilter(filter).SetUpdate(bson.M{"$set": values})
}

// Replace gives a session a new token. The old token then works only for a repeat of this request.
func (repo *Repository) Replace(ctx context.Context, old, requestID string) (event.Session, error) {
	proof, wellFormed := token.Login.Read(old)
	// If the update matches nothing, another request has just replaced the token. A second attempt finds
	// out whether that was a copy of this request.
	for attempt := 0; wellFormed && attempt < 2; attempt++ {
		live, err := repo.Live(ctx, proof.ID)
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
		repo.markUsed(s)
		asRead := append(where("_id", s.ID), where("digest", s.Digest)...)
		matched, err := repo.sessions.Write(ctx, set(asRead, bson.M{"digest": next.Digest, "refresh": done, "used": s.Used, "idle_expires": s.IdleExpires}))
		if err != nil || matched > 0 {
			return s.Shown(text), err
		}
	}
	return event.Session{}, ErrNoSession()
}

// End ends one session.
func (repo *Repository) End(ctx context.Context, id string) error {
	return repo.sessions.Delete(ctx, where("_id", id))
}

// dropEnded deletes the sessions and reset tokens of a user's earlier epochs, or all of them if the user
// has been erased.
func (repo *Repository) dropEnded(ctx context.Context, userID string) error {
	u, err := repo.find(ctx, userID)
	if err != nil {
		return err
	}
	ended := where("user_id", userID)
	if u != nil {
		ended = append(ended, where("epoch", bson.M{"$lt": u.Epoch})...)
	}
	return errors.Join(repo.sessions.Sweep(ctx, ended), repo.resets.Sweep(ctx, ended))
}
