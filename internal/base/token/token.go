// Package token makes and reads the tokens of logins and password resets. A token is a prefix, a
// public id and a random secret; only its id and its digest are ever stored.
package token

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"strings"
)

// Kind is a token's prefix, by which a scanner can find one that has leaked.
type Kind string

// The kinds.
const (
	Login Kind = "bedsl_"
	Reset Kind = "bedsr_"
)

const (
	idLength     = 26 // of rand.Text
	secretLength = 52 // 256 bits
)

var encoding = base32.StdEncoding.WithPadding(base32.NoPadding)

// Proof is what is kept of a token.
type Proof struct{ ID, Digest string }

// New returns a fresh token.
func (k Kind) New() (text string, proof Proof) {
	secret := make([]byte, sha256.Size)
	rand.Read(secret)
	return k.of(rand.Text()[:idLength], secret)
}

// Next returns the token that replaces old, with the same id. It is derived from both old and the salt,
// so a lost reply can be sent again although the new token is not stored.
func (k Kind) Next(old, id, salt string) (text string, proof Proof) {
	mac := hmac.New(sha256.New, []byte(old))
	mac.Write([]byte(salt))
	return k.of(id, mac.Sum(nil))
}

func (k Kind) of(id string, secret []byte) (string, Proof) {
	text := string(k) + id + encoding.EncodeToString(secret)
	proof, _ := k.Read(text)
	return text, proof
}

// Read returns a token's id and digest, or false if text is not a token of this kind.
func (k Kind) Read(text string) (Proof, bool) {
	rest, found := strings.CutPrefix(text, string(k))
	if !found || len(rest) != idLength+secretLength || strings.Trim(rest, "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567") != "" {
		return Proof{}, false
	}
	sum := sha256.Sum256([]byte(text))
	return Proof{rest[:idLength], hex.EncodeToString(sum[:])}, true
}

// Matches compares digests in constant time.
func (p Proof) Matches(digest string) bool {
	return digest != "" && hmac.Equal([]byte(p.Digest), []byte(digest))
}

// Within reports whether text may have a token in it.
func Within(text string) bool {
	return strings.Contains(text, string(Login)) || strings.Contains(text, string(Reset))
}
