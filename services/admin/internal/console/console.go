// Package console is the operator's web console, and admin's HTTP API for routes.
//
// It reads admin's own database directly, so logs, dead letters and the audit trail stay readable while
// RabbitMQ is down. Every other read, and every action, is a request through the queue with the operator
// as its actor.
//
// The HTML templates refer to fields and methods by name, which the compiler does not check. Search
// templates/ before renaming an exported one.
package console

import (
	"context"
	"embed"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const (
	headerTimeout   = 10 * time.Second
	transferTimeout = time.Minute
	idleTimeout     = 2 * time.Minute

	// contentPolicy allows no inline script or style, so injected markup could not run even if a template
	// failed to escape it.
	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

//go:embed templates static
var files embed.FS

var localOnly = web.Local{
	Rule:        "with no login, the console serves only its own machine",
	ForMachines: "add a key under [admin.keys]", ForPages: "open it directly",
}

// Options is what a console is made from.
type Options struct {
	Node   *node.Node
	Client *client.Client
	// Stored are the reads of admin's own database: dlq.*, audit.list, log.series and a fetch of Logger.
	Stored operator.Ops
	// Status answers cluster.status. RollCall is the part of it that needs no database.
	Status   operator.Op
	RollCall func(context.Context) ([]cluster.Report, error)
}

type console struct {
	Options
	open    bool
	proxies web.Proxies
	monitor *monitor
	sweeps  sweeps
	// wrongKeys counts the refused operator keys. wrongKeyWarnings limits how often they are logged, so
	// that guessing cannot flood the log.
	wrongKeys        atomic.Int64
	wrongKeyWarnings rate.Sometimes
	// life ends when the server shuts down, and with it the streams and sweeps.
	life context.Context
}

// New returns a server that is not listening yet, and adds to the node the task that feeds its plots.
func New(o Options) (*http.Server, error) {
	settings := o.Node.Config.Admin
	tlsConfig, err := settings.TLS.Server()
	if err != nil {
		return nil, fmt.Errorf("admin.tls: %w", err)
	}
	c := &console{Options: o, open: o.Node.Config.ConsoleIsOpen(), monitor: &monitor{Options: o}, wrongKeyWarnings: rate.Sometimes{Interval: 10 * time.Second}}
	if c.proxies, err = web.ParseProxies(settings.TrustedProxies); err != nil {
		return nil, fmt.Errorf("admin.trusted_proxies: %w", err)
	}
	o.Node.AddBackground(c.monitor.watch)
	o.Node.OnOperated(func(context.Context, node.Operation) { c.monitor.recount.Store(true) })
	server := &http.Server{
		Handler: c.handler(), TLSConfig: tlsConfig, ErrorLog: web.ErrorLog(o.Node.Log),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: transferTimeout, WriteTimeout: 3 * transferTimeout, IdleTimeout: idleTimeout,
	}
	var end context.CancelFunc
	c.life, end = context.WithCancel(context.Background())
	server.RegisterOnShutdown(end)
	return server, nil
}

// A view returns the page to show, or nil if it has answered by itself.
type view func(*pageRequest) (*page, error)

var operatorViews = map[string]view{
	"GET /{$}":                         (*pageRequest).overview,
	"POST /nodes/{node}/{action}":      (*pageRequest).commandNode,
	"GET /logs":                        (*pageRequest).logs,
	"GET /logs/event":                  (*pageRequest).logEvent,
	"GET /dead-letters":                (*pageRequest).deadGroups,
	"GET /dead-letters/{id}":           (*pageRequest).deadLetters,
	"GET /dead-letters/{id}/edit":      (*pageRequest).editLetter,
	"GET /dead-letters/{id}/body":      (*pageRequest).letterBody,
	"POST /dead-letters/{id}/edit":     (*pageRequest).replayEdit,
	"POST /dead-letters/{id}/{action}": (*pageRequest).commandLetters,
	"GET /progress/{id}":               (*pageRequest).sweepProgress,
	"POST /progress/{id}/stop":         (*pageRequest).stopSweep,
	"GET /data":                        (*pageRequest).templates,
	"GET /data/{template}":             (*pageRequest).records,
	"GET /data/{template}/fields":      (*pageRequest).fields,
	"GET /data/{template}/record":      (*pageRequest).record,
	"GET /audit":                       (*pageRequest).audit,
	"GET /jobs":                        (*pageRequest).jobs,
	"GET /jobs/{id}":                   (*pageRequest).job,
	"POST /jobs/{id}/cancel":           (*pageRequest).cancelJob,
	"GET /routes":                      (*pageRequest).routes,
	"GET /routes/{name}":               (*pageRequest).route,
	"POST /routes/{name}":              (*pageRequest).route,
	apiPrefix + "routes":               (*pageRequest).apiRoutes,
	apiPrefix + "routes/{name}":        (*pageRequest).apiRoute,
	apiPrefix + "routes/{name}/test":   (*pageRequest).apiTestRoute,
	"/":                                (*pageRequest).notFound,
}

var publicViews = map[string]view{
	"GET /sign-in":   (*pageRequest).signInForm,
	"POST /sign-in":  (*pageRequest).signIn,
	"POST /sign-out": (*pageRequest).signOut,
	"GET /static/":   (*pageRequest).static,
}

func (c *console) handler() http.Handler {
	mux := http.NewServeMux()
	for pattern, show := range publicViews {
		mux.Handle(pattern, c.serve(show))
	}
	for pattern, show := range operatorViews {
		mux.Handle(pattern, c.serve(func(pr *pageRequest) (_ *page, err error) {
			if pr.who, err = pr.identify(); err != nil {
				return nil, err
			}
			return show(pr)
		}))
	}
	return mux
}

func (c *console) serve(show view) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		pr := &pageRequest{console: c, w: w, r: r, ctx: r.Context(), query: r.URL.Query()}
		var p *page
		err := pr.admit()
		if err == nil {
			p, err = show(pr)
		}
		switch {
		case err != nil:
			pr.fail(causeOf(err))
		case p != nil && pr.streaming():
			pr.follow(p)
		case p != nil:
			pr.show(p)
		}
	}
}

// admit refuses actions that come from another site's page. An open console also refuses other sites'
// reads, and other machines.
func (pr *pageRequest) admit() error {
	if pr.open {
		if cause := localOnly.Check(pr.r, false); cause != nil {
			return cause
		}
	}
	if err := new(http.CrossOriginProtection).Check(pr.r); err != nil {
		return event.Errorf(event.CodeForbidden, "Origin", "the console takes actions only from its own pages")
	}
	return nil
}

func (pr *pageRequest) notFound() (*page, error) {
	return nil, event.Errorf(event.CodeNotFound, "", "there is nothing at %s %.128q", pr.r.Method, pr.r.URL.Path)
}
