package console

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

const (
	sessionCookie = "beds_console"
	// passLife is how long a sign-in with a key lasts.
	passLife       = 12 * time.Hour
	verifyPatience = 5 * time.Second
	// localActor is every visitor of an open console.
	localActor = "local"
)

var errSignedOut = event.Errorf(event.CodeUnauthenticated, "", "sign in, or send an operator's key or login token as Authorization: Bearer <token>")

// identity is an operator. Its name is for show.
type identity struct {
	actor event.Actor
	name  string
}

func keyHolder(name string) *identity {
	return &identity{event.Actor{ID: name, Roles: []string{event.RoleOperator}, Source: event.SourceKey}, name}
}

// identify remembers nothing, so a revocation holds from the next request. It never takes a bearer
// token that it does not know for none.
func (v *pageRequest) identify() (*identity, error) {
	if v.r.Header["Authorization"] != nil {
		credential, _ := web.Bearer(v.r)
		if proof, isLogin := token.Login.Read(credential); isLogin {
			return v.verify(proof, "")
		}
		return v.holderOf(credential)
	}
	if v.open {
		return keyHolder(localActor), nil
	}
	credential, name, _ := strings.Cut(v.cookie(sessionCookie), " ")
	if proof, isLogin := token.Login.Read(credential); isLogin {
		return v.verify(proof, name)
	}
	text, _, _ := strings.Cut(credential, ".")
	expires, _ := strconv.ParseInt(text, 10, 64)
	if v.Node.Config.Admin.Keys[name].Key == "" || time.Now().Unix() > expires || !hmac.Equal([]byte(credential), []byte(v.pass(name, expires))) {
		return nil, errSignedOut
	}
	return keyHolder(name), nil
}

// pass stands for a key in a cookie. Every admin with that key takes it, until the key is changed.
func (c *console) pass(name string, expires int64) string {
	mac := hmac.New(sha256.New, []byte(c.Node.Config.Admin.Keys[name].Key.Reveal()))
	until := strconv.FormatInt(expires, 10)
	mac.Write([]byte("beds console 1 " + name + " " + until))
	return until + "." + hex.EncodeToString(mac.Sum(nil))
}

// holderOf compares digests, and all of them, so that timing tells nothing.
func (v *pageRequest) holderOf(credential string) (holder *identity, err error) {
	given := sha256.Sum256([]byte(credential))
	for name, key := range v.Node.Config.Admin.Keys {
		if known := sha256.Sum256([]byte(key.Key.Reveal())); hmac.Equal(given[:], known[:]) {
			holder = keyHolder(name)
		}
	}
	if holder == nil {
		sinceStart := v.wrongKeys.Add(1)
		v.wrongKeyWarnings.Do(func() {
			v.Node.Log.Warn().Str("address", v.proxies.Origin(v.r)).Int64("since_start", sinceStart).Msg("the console refused an operator key")
		})
		return nil, event.Errorf(event.CodeUnauthenticated, "", "the operator key is not known")
	}
	return holder, nil
}

// verify sends the token's digest, which keeps the token off RabbitMQ's disk.
func (v *pageRequest) verify(proof token.Proof, name string) (*identity, error) {
	ctx, cancel := context.WithTimeout(v.r.Context(), verifyPatience)
	defer cancel()
	s, err := one[event.Session](v.send(ctx, nil, *request(event.OpSessionVerify, map[string]string{"session": proof.ID, "digest": proof.Digest})))
	if err != nil {
		return nil, unverified(err)
	}
	return operatorOf(s, name)
}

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

type signInData struct {
	Next, Email string
	Keys        bool
	Refusal     *event.Error
}

func (v *pageRequest) signInPage(next, email string, refusal *event.Error) *page {
	data := signInData{localPath(next), email, len(v.Node.Config.Admin.Keys) > 0, refusal}
	return &page{template: "sign-in", Title: "Sign in", Data: data, refusal: refusal}
}

func (v *pageRequest) signInForm() (*page, error) {
	if v.open {
		return v.redirect("/", "")
	}
	return v.signInPage(v.query.Get("next"), "", nil), nil
}

func (v *pageRequest) signIn() (*page, error) {
	form, err := v.form(smallFormBytes)
	if err != nil {
		return nil, err
	}
	var who *identity
	var credential string
	if !form.Has("key") {
		who, credential, err = v.logIn(form.Get("email"), form.Get("password"))
	} else if who, err = v.holderOf(strings.TrimSpace(form.Get("key"))); err == nil {
		credential = v.pass(who.name, time.Now().Add(passLife).Unix())
	}
	if err != nil {
		return v.signInPage(form.Get("next"), form.Get("email"), causeOf(err)), nil
	}
	v.Node.Log.Info().Str("actor", who.actor.ID).Str("source", who.actor.Source).Str("address", v.proxies.Origin(v.r)).Msg("an operator signed in to the console")
	v.setCookie(sessionCookie, credential+" "+who.name)
	return v.redirect(localPath(form.Get("next")), "")
}

func (v *pageRequest) logIn(email, password string) (who *identity, credential string, err error) {
	args := map[string]string{"email": email, "password": password, "source": v.proxies.Origin(v.r)}
	s, err := one[event.Session](v.ask(*request(event.OpSessionLogin, args)))
	if err != nil {
		return nil, "", unverified(err)
	}
	if who, err = operatorOf(s, email); err != nil {
		_ = v.logOut(s.ID, &identity{actor: event.Actor{ID: s.UserID, Source: event.SourceLogin}}) // Nobody has its token.
	}
	return who, s.Token, err
}

func (v *pageRequest) logOut(session string, who *identity) error {
	_, err := v.send(v.ctx, who, event.Request{Op: event.OpSessionLogout, Key: rawjson.AppendString(nil, session)})
	return err
}

func (v *pageRequest) signOut() (*page, error) {
	v.setCookie(sessionCookie, "")
	credential, _, _ := strings.Cut(v.cookie(sessionCookie), " ")
	if proof, isLogin := token.Login.Read(credential); isLogin {
		who, err := v.verify(proof, "")
		if err == nil {
			err = v.logOut(proof.ID, who)
		}
		if err != nil && causeOf(err).Retryable {
			return v.redirect("/sign-in", "This browser is signed out, but tercero could not be told to end the session.")
		}
	}
	return v.redirect("/sign-in", "You are signed out.")
}

// cookieName differs by environment, since a browser shares cookies among a host's ports.
func (v *pageRequest) cookieName(name string) string { return name + "_" + v.Node.Config.ID.EnvName }

func (v *pageRequest) cookie(name string) string {
	cookie, err := v.r.Cookie(v.cookieName(name))
	if err != nil {
		return ""
	}
	value, _ := url.QueryUnescape(cookie.Value)
	return value
}

// setCookie removes the cookie if the value is empty. Origin tells of a proxy that ends TLS.
func (v *pageRequest) setCookie(name, value string) {
	cookie := &http.Cookie{
		Name: v.cookieName(name), Value: url.QueryEscape(value), Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: v.r.TLS != nil || strings.HasPrefix(v.r.Header.Get("Origin"), "https:"),
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(v.w, cookie)
}
