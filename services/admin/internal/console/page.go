package console

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"html/template"
	"io/fs"
	"maps"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/version"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

const noticeCookie = "beds_notice"

// pages has, for each file of templates/pages, the layout with that file's "content".
var pages = parsePages()

func parsePages() map[string]*template.Template {
	shared := template.Must(template.New("").Funcs(functions).ParseFS(files, "templates/*.html"))
	paths, _ := fs.Glob(files, "templates/pages/*.html") // The pattern is well formed.
	parsed := map[string]*template.Template{}
	for _, file := range paths {
		parsed[strings.TrimSuffix(path.Base(file), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(files, file))
	}
	return parsed
}

type page struct {
	template string
	Title    string
	Data     any
	// refusal gives the page its status.
	refusal *event.Error
	// refresh, if set, makes the page live. It gives the next Data, and whether that may change again.
	refresh func() (data any, more bool, err error)
	// feed makes it live in a way of its own.
	feed func(*stream) error
}

// frame is what a template is given.
type frame struct {
	*page
	Section, Env, Version, Notice string
	// Operator is empty before a sign-in.
	Operator string
	Open     bool
	Outage   error
	Query    url.Values
	Path     string
}

func (v *pageRequest) frame(p *page) frame {
	f := frame{
		page: p, Env: v.Node.Config.ID.EnvName, Version: version.String(), Open: v.open,
		Outage: v.Node.Bus.Err(), Query: v.query, Path: v.r.URL.EscapedPath(),
	}
	if f.Section, _, _ = strings.Cut(f.Path[1:], "/"); v.who != nil {
		f.Operator = v.who.name
	}
	return f
}

// Live reports whether the browser should open the page's stream, which has the same URL.
func (f frame) Live() bool { return f.refresh != nil || f.feed != nil }

// With returns the page's URL, from its first record, with some parameters replaced. An empty value removes one.
func (f frame) With(pairs ...string) string {
	query := maps.Clone(f.Query)
	query.Del("cursor")
	return withQuery(f.Path, query, pairs...)
}

func href(path string, pairs ...string) string { return withQuery(path, url.Values{}, pairs...) }

func withQuery(path string, query url.Values, pairs ...string) string {
	for at := 0; at < len(pairs); at += 2 {
		query.Set(pairs[at], pairs[at+1])
	}
	maps.DeleteFunc(query, func(_ string, values []string) bool { return strings.Join(values, "") == "" })
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}

func render(page, part string, data any) (string, error) {
	var text strings.Builder
	err := pages[page].ExecuteTemplate(&text, part, data)
	return text.String(), err
}

func (v *pageRequest) show(p *page) {
	f := v.frame(p)
	if f.Notice = v.cookie(noticeCookie); f.Notice != "" {
		v.setCookie(noticeCookie, "")
	}
	text, err := render(p.template, "layout", f)
	if err != nil {
		v.Node.Log.Error().Err(err).Msg("the console cannot show a page")
		http.Error(v.w, "The page cannot be shown; admin's log says why.", http.StatusInternalServerError)
		return
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if p.refusal != nil {
		v.w.WriteHeader(cmp.Or(web.Statuses[p.refusal.Code], http.StatusInternalServerError))
	}
	fmt.Fprint(v.w, text)
}

// redirect leaves a notice for the page that it leads to.
func (v *pageRequest) redirect(to, notice string) (*page, error) {
	if notice != "" {
		v.setCookie(noticeCookie, notice)
	}
	http.Redirect(v.w, v.r, to, http.StatusSeeOther)
	return nil, nil
}

func (v *pageRequest) fail(cause *event.Error) {
	next := ""
	if v.r.Method == http.MethodGet {
		next = v.r.URL.RequestURI()
	}
	switch signedIn := v.who != nil; {
	case signedIn && v.streaming():
		// The browser gives up a stream that is refused, and tries again one that ends.
		v.follow(&page{feed: func(*stream) error { return cause }})
	case v.streaming() || strings.HasPrefix(v.r.URL.Path, apiPrefix):
		v.refuse(web.Problem{Cause: cause})
	case signedIn || v.open:
		v.show(&page{template: "error", Title: "That did not work", Data: cause, refusal: cause})
	case cause == errSignedOut:
		p := v.signInPage(next, "", nil)
		p.refusal = cause
		v.show(p)
	default:
		v.show(v.signInPage(next, "", cause))
	}
}

func (v *pageRequest) static() (*page, error) {
	name := strings.TrimPrefix(v.r.URL.Path, "/")
	content, err := files.ReadFile(name)
	if err != nil {
		http.NotFound(v.w, v.r)
		return nil, nil //nolint:nilerr // It has been answered.
	}
	v.w.Header().Set("Cache-Control", "no-cache")
	v.w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(content)))
	http.ServeContent(v.w, v.r, name, time.Time{}, bytes.NewReader(content))
	return nil, nil
}

// Is tells a shared part which page it is in.
func (p *page) Is(template string) bool { return p.template == template }
