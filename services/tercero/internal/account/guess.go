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
	// User is nil if no account has the email. Email is used only then.
	User  *User
	Email string
	// Source is where the guess comes from, if that is known.
	Source string
}

// errWrongPassword is the one answer to an unknown email and to a wrong password.
func errWrongPassword() *event.Error {
	return event.Errorf(event.CodeUnauthenticated, "", "the email or the password is wrong")
}

// Check returns nil if the guess is right. It reads and updates the count of failures while it holds a
// hasher, so concurrent guesses can exceed the limit by at most the number of hashers.
func (repo *Repository) Check(ctx context.Context, g Guess) error {
	if len(g.Password) > maxPasswordBytes {
		return errWrongPassword()
	}
	account := EmailKey(g.Email)
	hash := ""
	if g.User != nil {
		account = g.User.emailKey
		hash = g.User.hash
	}
	ids := []string{account}
	limits := map[string]int{account: repo.Settings.Throttle.Account}
	if g.Source != "" {
		source := digest("source " + g.Source)
		ids = append(ids, source)
		limits[source] = repo.Settings.Throttle.Source
	}
	turn, err := repo.hashers.Await(ctx)
	if err != nil {
		return err
	}
	defer turn.End()
	counted, err := repo.failures.Find(ctx, among(ids), options.Find())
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
		return repo.failures.Delete(ctx, where("_id", account))
	case right:
		return nil
	}
	if err := repo.countFailure(ctx, ids); err != nil {
		return err
	}
	return errWrongPassword()
}

func (repo *Repository) countFailure(ctx context.Context, ids []string) error {
	now := time.Now()
	if err := repo.failures.Delete(ctx, append(among(ids), where("until", bson.M{"$lte": now})...)); err != nil {
		return err
	}
	var fresh []failures
	for _, id := range ids {
		fresh = append(fresh, failures{ID: id, Until: now.Add(repo.Settings.Throttle.Window.Std())})
	}
	if _, err := repo.failures.Insert(ctx, fresh...); err != nil {
		return err
	}
	_, err := repo.failures.Write(ctx, mongo.NewUpdateManyModel().SetFilter(among(ids)).SetUpdate(bson.M{"$inc": bson.M{"count": 1}}))
	return err
}

// Unlock forgets the wrong passwords that were tried for a user.
func (repo *Repository) Unlock(ctx context.Context, u *User) error {
	return repo.failures.Delete(ctx, where("_id", u.emailKey))
}

// CheckNew refuses a new password that is too short or too long. argument is its name in the error.
func (repo *Repository) CheckNew(argument, password string) *event.Error {
	if least := repo.Settings.MinPasswordLength; utf8.RuneCountInString(password) < least || len(password) > maxPasswordBytes {
		return event.Errorf(event.CodeInvalid, argument, "%s must have at least %d characters, and at most %d bytes", argument, least, maxPasswordBytes)
	}
	return nil
}

// Hash waits for a free hasher, and returns the password's hash.
func (repo *Repository) Hash(ctx context.Context, password string) (string, error) {
	turn, err := repo.hashers.Await(ctx)
	if err != nil {
		return "", err
	}
	defer turn.End()
	return turn.Hash(password), nil
}
