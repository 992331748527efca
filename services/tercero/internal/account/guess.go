package account

import (
	"context"
	"time"
	"unicode/utf8"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/pkg/event"
)

const maxPasswordBytes = 1024

// failures counts the wrong passwords for one account, or from one source, until a time.
type failures struct {
	ID    string    `bson:"_id"`
	Count int       `bson:"count"`
	Until time.Time `bson:"until"`
}

// Guess is a password that someone offers for an account, which need not exist.
type Guess struct {
	Password string
	// Email is for a User that is nil.
	User  *User
	Email string
	// Source is where the guess comes from, if that is known.
	Source string
}

// errWrongPassword is the one answer to an unknown email and to a wrong password.
func errWrongPassword() *event.Error {
	return event.Errorf(event.CodeUnauthenticated, "", "the email or the password is wrong")
}

// Check is nil if the guess is right. It counts within its turn to hash, so guesses that are sent
// at once pass the limit by no more than there are hashers.
func (b *Repository) Check(ctx context.Context, g Guess) error {
	if len(g.Password) > maxPasswordBytes {
		return errWrongPassword()
	}
	account, hash := EmailKey(g.Email), ""
	if g.User != nil {
		account, hash = g.User.emailKey, g.User.hash
	}
	ids, limits := []string{account}, map[string]int{account: b.Settings.Throttle.Account}
	if source := digest("source " + g.Source); g.Source != "" {
		ids, limits[source] = append(ids, source), b.Settings.Throttle.Source
	}
	turn, err := b.hashers.Await(ctx)
	if err != nil {
		return err
	}
	defer turn.End()
	counted, err := b.failures.Find(ctx, among(ids), options.Find())
	if err != nil {
		return err
	}
	for _, f := range counted {
		if wait := time.Until(f.Until); wait > 0 && f.Count >= limits[f.ID] {
			return event.Errorf(event.CodeRateLimited, "", "too many wrong passwords; try again in %s", max(wait.Round(time.Second), time.Second))
		}
	}
	switch right, err := turn.Matches(g.Password, hash); {
	case err != nil:
		return err
	case right && len(counted) > 0:
		return b.failures.Delete(ctx, where("_id", account))
	case right:
		return nil
	}
	if err := b.countFailure(ctx, ids); err != nil {
		return err
	}
	return errWrongPassword()
}

func (b *Repository) countFailure(ctx context.Context, ids []string) error {
	now := time.Now()
	if err := b.failures.Delete(ctx, append(among(ids), where("until", bson.M{"$lte": now})...)); err != nil {
		return err
	}
	var fresh []failures
	for _, id := range ids {
		fresh = append(fresh, failures{ID: id, Until: now.Add(b.Settings.Throttle.Window.Std())})
	}
	if _, err := b.failures.Insert(ctx, fresh...); err != nil {
		return err
	}
	_, err := b.failures.Write(ctx, mongo.NewUpdateManyModel().SetFilter(among(ids)).SetUpdate(bson.M{"$inc": bson.M{"count": 1}}))
	return err
}

// Unlock forgets the wrong passwords that were tried for a user.
func (b *Repository) Unlock(ctx context.Context, u *User) error {
	return b.failures.Delete(ctx, where("_id", u.emailKey))
}

// CheckNew refuses a password that may not be chosen. argument names it.
func (b *Repository) CheckNew(argument, password string) *event.Error {
	if least := b.Settings.MinPasswordLength; utf8.RuneCountInString(password) < least || len(password) > maxPasswordBytes {
		return event.Errorf(event.CodeInvalid, argument, "%s must have at least %d characters, and at most %d bytes", argument, least, maxPasswordBytes)
	}
	return nil
}

// Hash waits its turn.
func (b *Repository) Hash(ctx context.Context, password string) (string, error) {
	turn, err := b.hashers.Await(ctx)
	if err != nil {
		return "", err
	}
	defer turn.End()
	return turn.Hash(password), nil
}
