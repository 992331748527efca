// Package gateway is appServer's HTTP API. It is a client like any other: it identifies the caller, turns the
// call into requests, and sends them through RabbitMQ.
package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const (
	headerTimeout = 10 * time.Second
	// transferTimeout is for reading a call, and again for writing its answer.
	transferTimeout = time.Minute
	idleTimeout     = 2 * time.Minute
	// maxHeaderBytes leaves room in a URL for an "in" of 1,000 keys.
	maxHeaderBytes = 256 << 10
)

// Options is what a gateway is made from.
type Options struct {
	// Client needs Config.RoutingKey, or an async write would wait for a pool to answer "describe".
	Client    *client.Client
	Templates *template.Set
	Config    config.AppServer
	Tenants   map[string]config.Tenant
	Log       zerolog.Logger
	Metrics   prometheus.Registerer // may be nil
}

type gateway struct {
	client  *client.Client
	options Options
	current atomic.Pointer[snapshot]
	timeout time.Duration
	bodies  budget
	metrics *metrics
	hub     hub
	logins  logins
	rates   rates
	proxies web.Proxies
}

// New returns a server that is not listening yet. Its TLSConfig is nil unless Config.TLS is set.
func New(o Options) (*http.Server, error) {
	if o.Client == nil || o.Templates == nil || o.Config.RequestTimeout <= 0 {
		return nil, errors.New("the gateway needs a client, templates and a request_timeout")
	}
	tlsConfig, err := o.Config.TLS.Server()
	if err != nil {
		return nil, fmt.Errorf("appserver.tls: %w", err)
	}
	g := &gateway{client: o.Client, options: o, timeout: o.Config.RequestTimeout.Std(), hub: hub{client: o.Client}}
	g.logins = logins{client: o.Client, rateLimit: o.Config.RateLimits.User, byProof: map[token.Proof]*login{}}
	g.rates.buckets = map[[2]string]*rate.Limiter{}
	if g.proxies, err = web.ParseProxies(o.Config.TrustedProxies); err != nil {
		return nil, fmt.Errorf("appserver.trusted_proxies: %w", err)
	}
	if err = g.reload(o.Templates); err != nil {
		return nil, err
	}
	if g.metrics, err = newMetrics(o.Metrics, &g.bodies); err != nil {
		return nil, fmt.Errorf("register the gateway's metrics: %w", err)
	}
	server := &http.Server{
		Addr:              o.Config.Listen,
		Handler:           g,
		TLSConfig:         tlsConfig,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       transferTimeout,
		WriteTimeout:      2*transferTimeout + g.timeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          web.ErrorLog(o.Log),
	}
	server.RegisterOnShutdown(g.hub.drain)
	return server, nil
}

// call is one HTTP request on its way to an answer.
type call struct {
	*gateway
	*snapshot
	w      http.ResponseWriter
	r      *http.Request
	target target
	caller *caller
	tenant string // the caller's own, or the header's
	held   int64  // bytes taken from the budget
	status int
}

func (g *gateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// The status stays 500 if the handler panics.
	c := call{gateway: g, snapshot: g.current.Load(), w: w, r: r, target: parseTarget(r.URL), status: http.StatusInternalServerError}
	start := time.Now()
	defer func() {
		g.bodies.release(c.held)
		g.metrics.observe(c.target.route, r, c.status, time.Since(start))
	}()
	if p := c.serve(); p != nil {
		c.refuse(p)
	}
}

func (c *call) serve() (p *problem) {
	allowedPage := c.shareWithPage()
	if c.callers.local != nil {
		if p := problemOf(localOnly.Check(c.r, allowedPage)); p != nil {
			return p
		}
	}
	if allowedPage && c.r.Method == http.MethodOptions {
		c.servePreflight()
		return nil
	}
	if actions := authActions[c.target.route]; actions != nil {
		return c.serveAuth(actions)
	}
	if c.caller, p = c.identify(); p == nil {
		p = c.admitCaller()
	}
	if p != nil {
		return p
	}
	switch c.target.route {
	case routeCollection, routeRecord, routeRestore:
		return c.serveData()
	case routeEvents:
		return c.serveEvents()
	case routeRequest:
		return c.serveRequest()
	case routeChanges:
		return c.serveChanges()
	case routeOpenAPI:
		return c.serveOpenAPI()
	case routeNone:
		// The path names nothing.
	}
	return noRoute(c.r.URL)
}

// admitCaller counts the call against its caller's rate, and settles its tenant.
func (c *call) admitCaller() *problem {
	if p := c.charge(c.caller, 1); p != nil {
		return p
	}
	var cause *event.Error
	c.tenant, cause = c.tenantFor("")
	return problemOf(cause)
}
