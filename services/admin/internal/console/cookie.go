package console

import (
	"net/http"
	"net/url"
	"strings"
)

// cookieName adds the environment's name, because a browser shares cookies among all ports of a host.
func (pr *pageRequest) cookieName(name string) string { return name + "_" + pr.Node.Config.ID.EnvName }

func (pr *pageRequest) cookie(name string) string {
	cookie, err := pr.r.Cookie(pr.cookieName(name))
	if err != nil {
		return ""
	}
	value, _ := url.QueryUnescape(cookie.Value)
	return value
}

// setCookie sets a cookie, or removes it if the value is empty. The cookie is Secure if the request came
// over TLS, or if an https Origin shows that a proxy ended TLS.
func (pr *pageRequest) setCookie(name, value string) {
	cookie := &http.Cookie{
		Name: pr.cookieName(name), Value: url.QueryEscape(value), Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode,
		Secure: pr.r.TLS != nil || strings.HasPrefix(pr.r.Header.Get("Origin"), "https:"),
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(pr.w, cookie)
}
