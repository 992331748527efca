package console

import (
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/pkg/event"
)

type signInData struct {
	Next, Email string
	Keys        bool
	Refusal     *event.Error
}

func (pr *pageRequest) signInPage(next, email string, refusal *event.Error) *page {
	data := signInData{localPath(next), email, len(pr.Node.Config.Admin.Keys) > 0, refusal}
	return &page{template: "sign-in", Title: "Sign in", Data: data, refusal: refusal}
}

func (pr *pageRequest) signInForm() (*page, error) {
	if pr.open {
		return pr.redirect("/", "")
	}
	return pr.signInPage(pr.query.Get("next"), "", nil), nil
}

func (pr *pageRequest) signIn() (*page, error) {
	form, err := pr.form(smallFormBytes)
	if err != nil {
		return nil, err
	}
	var who *identity
	var credential string
	if !form.Has("key") {
		who, credential, err = pr.logIn(form.Get("email"), form.Get("password"))
	} else if who, err = pr.holderOf(strings.TrimSpace(form.Get("key"))); err == nil {
		credential = pr.pass(who.name, time.Now().Add(passLife).Unix())
	}
	if err != nil {
		return pr.signInPage(form.Get("next"), form.Get("email"), causeOf(err)), nil
	}
	pr.Node.Log.Info().Str("actor", who.actor.ID).Str("source", who.actor.Source).Str("address", pr.proxies.Origin(pr.r)).Msg("an operator signed in to the console")
	pr.setCookie(sessionCookie, credential+" "+who.name)
	return pr.redirect(localPath(form.Get("next")), "")
}

func (pr *pageRequest) logIn(email, password string) (who *identity, credential string, err error) {
	args := map[string]string{"email": email, "password": password, "source": pr.proxies.Origin(pr.r)}
	s, err := one[event.Session](pr.ask(*request(event.OpSessionLogin, args)))
	if err != nil {
		return nil, "", unverified(err)
	}
	if who, err = operatorOf(s, email); err != nil {
		// The session is of no use, so end it. A failure does no harm, since nobody is given its token.
		_ = pr.logOut(s.ID, &identity{actor: event.Actor{ID: s.UserID, Source: event.SourceLogin}})
	}
	return who, s.Token, err
}

func (pr *pageRequest) logOut(session string, who *identity) error {
	_, err := pr.send(pr.ctx, who, event.Request{Op: event.OpSessionLogout, Key: rawjson.AppendString(nil, session)})
	return err
}

func (pr *pageRequest) signOut() (*page, error) {
	pr.setCookie(sessionCookie, "")
	credential, _, _ := strings.Cut(pr.cookie(sessionCookie), " ")
	if proof, isLogin := token.Login.Read(credential); isLogin {
		who, err := pr.verify(proof, "")
		if err == nil {
			err = pr.logOut(proof.ID, who)
		}
		if err != nil && causeOf(err).Retryable {
			return pr.redirect("/sign-in", "This browser is signed out, but tercero could not be told to end the session.")
		}
	}
	return pr.redirect("/sign-in", "You are signed out.")
}
