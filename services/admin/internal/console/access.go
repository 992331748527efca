package console

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

const (
	sessionCookie = "beds_console"
	// passLife is how long a sign-in with an operator key lasts.
	passLife      = 12 * time.Hour
	verifyTimeout = 5 * time.Second
	// localActor is the actor of every request to an open console, one that asks for no sign-in.
	localActor = "local"
)

var errSignedOut = event.Errorf(event.CodeUnauthenticated, "", "sign in, or send an operator's key or login token as Authorization: Bearer <token>")

// identity is a signed-in operator. The name is for display only, and grants nothing.
type identity struct {
	actor event.Actor
	name  string
}

func keyHolder(name string) *identity {
	return &identity{event.Actor{ID: name, Roles: []string{event.RoleOperator}, Source: event.SourceKey}, name}
}

// identify authenticates the request by its Authorization header or its session cookie. It caches nothing,
// so a revocation applies from the next request. An unknown bearer token is rejected. Treating it as
// absent would give full access on an open console.
func (pr *pageRequest) identify() (*identity, error) {
	if pr.r.Header["Authorization"] != nil {
		credential, _ := web.Bearer(pr.r)
		if proof, isLogin := token.Login.Read(credential); isLogin {
			return pr.verify(proof, "")
		}
		return pr.holderOf(credential)
	}
	if pr.open {
		return keyHolder(localActor), nil
	}
	credential, name, _ := strings.Cut(pr.cookie(sessionCookie), " ")
	if proof, isLogin := token.Login.Read(credential); isLogin {
		return pr.verify(proof, name)
	}
	text, _, _ := strings.Cut(credential, ".")
	expires, _ := strconv.ParseInt(text, 10, 64)
	if pr.Node.Config.Admin.Keys[name].Key == "" || time.Now().Unix() > expires || !hmac.Equal([]byte(credential), []byte(pr.pass(name, expires))) {
		return nil, errSignedOut
	}
	return keyHolder(name), nil
}

// pass returns the signed, expiring value that a cookie holds in place of an operator key. Every admin
// that has the key accepts it, until the key is changed.
func (c *console) pass(name string, expires int64) string {
	mac := hmac.New(sha256.New, []byte(c.Node.Config.Admin.Keys[name].Key.Reveal()))
	until := strconv.FormatInt(expires, 10)
	mac.Write([]byte("beds console 1 " + name + " " + until))
	return until + "." + hex.EncodeToString(mac.Sum(nil))
}

// holderOf returns the operator whose key is credential. It compares digests, and does not stop at a
// match, so that timing reveals nothing about the keys.
func (pr *pageRequest) holderOf(credential string) (holder *identity, err error) {
	given := sha256.Sum256([]byte(credential))
	for name, key := range pr.Node.Config.Admin.Keys {
		if known := sha256.Sum256([]byte(key.Key.Reveal())); hmac.Equal(given[:], known[:]) {
			holder = keyHolder(name)
		}
	}
	if holder == nil {
		sinceStart := pr.wrongKeys.Add(1)
		pr.wrongKeyWarnings.Do(func() {
			pr.Node.Log.Warn().Str("address", pr.proxies.Origin(pr.r)).Int64("since_start", sinceStart).Msg("the console refused an operator key")
		})
		return nil, event.Errorf(event.CodeUnauthenticated, "", "the operator key is not known")
	}
	return holder, nil
}

// verify asks tercero whether a login token is valid. It sends only the token's digest, which keeps the
// token off RabbitMQ's disk.
func (pr *pageRequest) verify(proof token.Proof, name string) (*identity, error) {
	ctx, cancel := context.WithTimeout(pr.r.Context(), verifyTimeout)
	defer cancel()
	s, err := one[event.Session](pr.send(ctx, nil, *request(event.OpSessionVerify, map[string]string{"session": proof.ID, "digest": proof.Digest})))
	if err != nil {
		return nil, unverified(err)
	}
	return operatorOf(s, name)
}

// unverified explains an outage that prevents a login from being checked. It returns other errors
// unchanged.
func unverified(err error) error {
	if errors.Is(err, event.CodeUnavailable) || errors.Is(err, event.CodeTimeout) {
		return event.Errorf(event.CodeUnavailable, "", "no login can be verified while RabbitMQ or tercero does not answer; an operator key still works")
	}
	return err
}

func operatorOf(s event.Session, name string) (*identity, error) {
	if !slices.Contains(s.Roles, event.RoleOperator) || s.Tenant != "" {
		return nil, event.Errorf(event.CodeForbidden, "", "the console is for users who have the role %s and no tenant", event.RoleOperator)
	}
	return &identity{event.Actor{ID: s.UserID, Roles: s.Roles, Source: event.SourceLogin}, cmp.Or(name, s.UserID)}, nil
}
