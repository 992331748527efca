// Package password hashes with argon2id, a bounded number at a time.
package password

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"
)

// cost is stored with each hash, so a later release can raise it.
type cost struct {
	kibibytes, passes uint32
	lanes             uint8
}

// OWASP's setting for 19 MiB.
var usual = cost{kibibytes: 19 << 10, passes: 2, lanes: 1}

const (
	costFormat = "m=%d,t=%d,p=%d"
	saltBytes  = 16
	keyBytes   = 32
)

var (
	encoding   = base64.RawStdEncoding
	errDamaged = errors.New("a stored password hash cannot be read")
)

// Hashers bounds the memory that hashing takes.
type Hashers chan struct{}

// Turn is the right to hash, until End.
type Turn struct{ of Hashers }

// Await waits for a turn.
func (h Hashers) Await(ctx context.Context) (Turn, error) {
	select {
	case h <- struct{}{}:
		return Turn{h}, nil
	case <-ctx.Done():
		return Turn{}, ctx.Err()
	}
}

// End gives the turn back.
func (t Turn) End() { <-t.of }

// Hash returns the password's hash in the PHC string format.
func (Turn) Hash(password string) string {
	salt := make([]byte, saltBytes)
	rand.Read(salt)
	return fmt.Sprintf("$argon2id$v=%d$"+costFormat+"$%s$%s", argon2.Version, usual.kibibytes, usual.passes, usual.lanes,
		encoding.EncodeToString(salt), encoding.EncodeToString(usual.derive(password, salt)))
}

// Matches reports whether the password has the given hash. With an empty hash it still does the work, so
// that timing does not reveal whether an account exists.
func (t Turn) Matches(password, hash string) (bool, error) {
	if hash == "" {
		t.Hash(password)
		return false, nil
	}
	parts := strings.Split(hash, "$")
	if len(parts) != 6 || parts[1] != "argon2id" {
		return false, errDamaged
	}
	var c cost
	_, badCost := fmt.Sscanf(parts[3], costFormat, &c.kibibytes, &c.passes, &c.lanes)
	salt, badSalt := encoding.DecodeString(parts[4])
	key, badKey := encoding.DecodeString(parts[5])
	if errors.Join(badCost, badSalt, badKey) != nil || c.passes == 0 || c.lanes == 0 {
		return false, errDamaged
	}
	return subtle.ConstantTimeCompare(key, c.derive(password, salt)) == 1, nil
}

// derive normalises first: keyboards spell the same accented letter in different ways.
func (c cost) derive(password string, salt []byte) []byte {
	return argon2.IDKey(norm.NFKC.Bytes([]byte(password)), salt, c.passes, c.kibibytes, c.lanes, keyBytes)
}
