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
	// refusal, if set, decides the page's HTTP status.
	refusal *event.Error
	// refresh, if set, makes the page live. It gives the next Data, and whether that may change again.
	refresh func() (data any, more bool, err error)
	// feed, if set, makes the page live by writing its own events to the stream.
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

func (pr *pageRequest) frame(p *page) frame {
	f := frame{
		page: p, Env: pr.Node.Config.ID.EnvName, Version: version.String(), Open: pr.open,
		Outage: pr.Node.Bus.Err(), Query: pr.query, Path: pr.r.URL.EscapedPath(),
	}
	f.Section, _, _ = strings.Cut(f.Path[1:], "/")
	if pr.who != nil {
		f.Operator = pr.who.name
	}
	return f
}

// Live reports whether the browser should open the page's stream, which has the same URL.
func (f frame) Live() bool { return f.refresh != nil || f.feed != nil }

// With returns the page's URL without its cursor, and with the given name and value pairs set. An empty
// value removes a parameter.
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

func (pr *pageRequest) show(p *page) {
	f := pr.frame(p)
	f.Notice = pr.cookie(noticeCookie)
	if f.Notice != "" {
		pr.setCookie(noticeCookie, "")
	}
	text, err := render(p.template, "layout", f)
	if err != nil {
		pr.Node.Log.Error().Err(err).Msg("the console cannot show a page")
		http.Error(pr.w, "The page cannot be shown; admin's log says why.", http.StatusInternalServerError)
		return
	}
	pr.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	if p.refusal != nil {
		pr.w.WriteHeader(cmp.Or(web.Statuses[p.refusal.Code], http.StatusInternalServerError))
	}
	fmt.Fprint(pr.w, text)
}

// redirect answers 303. The next page shows the notice, if there is one.
func (pr *pageRequest) redirect(to, notice string) (*page, error) {
	if notice != "" {
		pr.setCookie(noticeCookie, notice)
	}
	http.Redirect(pr.w, pr.r, to, http.StatusSeeOther)
	return nil, nil
}

// fail reports an error in the form that the caller expects: a stream event, a problem document or a page.
func (pr *pageRequest) fail(cause *event.Error) {
	next := ""
	if pr.r.Method == http.MethodGet {
		next = pr.r.URL.RequestURI()
	}
	switch signedIn := pr.who != nil; {
	case signedIn && pr.streaming():
		// Send the error inside a stream. A browser gives up after an HTTP error, but reconnects after a
		// stream ends.
		pr.follow(&page{feed: func(*stream) error { return cause }})
	case pr.streaming() || strings.HasPrefix(pr.r.URL.Path, apiPrefix):
		pr.refuse(web.Problem{Cause: cause})
	case signedIn || pr.open:
		pr.show(&page{template: "error", Title: "That did not work", Data: cause, refusal: cause})
	case cause == errSignedOut:
		p := pr.signInPage(next, "", nil)
		p.refusal = cause
		pr.show(p)
	default:
		pr.show(pr.signInPage(next, "", cause))
	}
}

func (pr *pageRequest) static() (*page, error) {
	name := strings.TrimPrefix(pr.r.URL.Path, "/")
	content, err := files.ReadFile(name)
	if err != nil {
		http.NotFound(pr.w, pr.r)
		return nil, nil //nolint:nilerr // It has been answered.
	}
	pr.w.Header().Set("Cache-Control", "no-cache")
	pr.w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(content)))
	http.ServeContent(pr.w, pr.r, name, time.Time{}, bytes.NewReader(content))
	return nil, nil
}

// Is reports whether the page uses the named template. Shared template parts call it.
func (p *page) Is(template string) bool { return p.template == template }
