package config

import (
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

const (
	nameRule    = `1 to 64 letters, digits, "_" or "-"`
	maxWorkers  = 1024
	minKeyChars = 16
	instant     = Duration(time.Millisecond)
)

var (
	nameForm   = regexp.MustCompile(`^[\w-]{1,64}$`)
	wbidForm   = regexp.MustCompile(`^\w{0,16}$`)
	prefixForm = regexp.MustCompile(`^[\w.-]{0,65}$`)
	originForm = regexp.MustCompile(`^[a-z][a-z0-9+.-]*://[a-z0-9.:\[\]-]+$`)
	// A key travels in an HTTP header.
	keyForm = regexp.MustCompile(`^[!-~]*$`)

	// operations are those whose names are one word. The others are named family.verb.
	operations = protocol.Names(func(o *protocol.Operation) bool { return !strings.Contains(string(o.Op), ".") })
	familyForm = regexp.MustCompile(`^([a-z]+\.)[a-z_.]+$`)
)

// validate checks the form of every value, whichever node will use it.
func (c *Config) validate() error {
	r := &report{Config: c}
	r.matches("id.env_name", c.ID.EnvName, nameForm, nameRule)
	r.matches("id.wbid", c.ID.WBID, wbidForm, `up to 16 letters, digits or "_"`)
	if c.ID.Node != "" {
		r.matches("id.node", c.ID.Node, nameForm, nameRule)
	}
	r.validateQueues()
	r.validatePublishing()
	r.validateAddresses()
	between(r, "rel.max_connections", c.Rel.MaxConnections, 1, 10000)
	atLeast(r, "rel.lock_wait", c.Rel.LockWait, instant)

	r.oneOf("log.level", c.Log.Level, "trace", "debug", "info", "warn", "error", "fatal")
	r.oneOf("log.format", c.Log.Format, "auto", "json", "console")
	atLeast(r, "log.spool_bytes", c.Log.SpoolBytes, 1)
	between(r, "log.buffer_events", c.Log.BufferEvents, 1, 10_000_000)

	r.validateAppServer()
	r.validateKeys()
	r.validateAdmin()
	r.validateConsole()
	r.validateLogSinks()
	r.validateSegundo()
	r.validateTercero()
	r.validateRoutes()
	r.validateTenants()
	return r.err()
}

func (r *report) validateQueues() {
	b := r.Broker
	r.validatePrefix("broker.queue_tag", b.QueueTag)
	r.validatePrefix("broker.exchange_prefix", b.ExchangePrefix)
	r.oneOf("broker.queue_type", b.QueueType, "quorum", "classic")
	between(r, "broker.max_priority", b.MaxPriority, 0, math.MaxUint8)
	if b.MaxPriority > 0 && b.QueueType == "quorum" {
		r.fail("broker.max_priority", `needs queue_type = "classic"`)
	}
	if len(b.RetryDelays) == 0 {
		r.fail("broker.retry_delays", "needs at least one delay")
	}
	for i, delay := range b.RetryDelays {
		between(r, itemKey("broker.retry_delays", i), delay, instant, 30*day)
	}
	atLeast(r, "broker.max_queue_bytes", b.MaxQueueBytes, 1)
	atLeast(r, "broker.log_queue_bytes", b.LogQueueBytes, 1)
	between(r, "broker.prefetch", b.Prefetch, 1, math.MaxUint16)
}

func (r *report) validatePrefix(key, prefix string) {
	r.matches(key, prefix, prefixForm, `up to 65 letters, digits, "_", "-" or "."`)
	if strings.HasPrefix(prefix, "amq.") {
		r.fail(key, `must not start with "amq.", which RabbitMQ reserves`)
	}
}

func (r *report) validatePublishing() {
	b := r.Broker
	// AMQP carries the heartbeat as 16 bits of seconds.
	between(r, "broker.heartbeat", b.Heartbeat, Duration(time.Second), Duration(18*time.Hour))
	atLeast(r, "broker.dial_timeout", b.DialTimeout, instant)
	atLeast(r, "broker.confirm_timeout", b.ConfirmTimeout, instant)
	between(r, "broker.channels", b.Channels, 1, 1024)
	atLeast(r, "broker.publish_attempts", b.PublishAttempts, 1)
	atLeast(r, "broker.first_pause", b.FirstPause, instant)
	atLeast(r, "broker.max_pause", b.MaxPause, instant)
	if b.FirstPause > b.MaxPause {
		r.fail("broker.first_pause", "must not be longer than broker.max_pause, %s", b.MaxPause)
	}
}

func (r *report) validateAppServer() {
	a := r.AppServer
	r.validateListener("appserver.listen", a.Listen)
	r.validateListener("appserver.ops_listen", a.OpsListen)
	atLeast(r, "appserver.dedup_window", a.DedupWindow, instant)
	atLeast(r, "appserver.request_timeout", a.RequestTimeout, instant)
	atLeast(r, "appserver.drain_timeout", a.DrainTimeout, instant)
	for i, store := range a.Stores {
		r.oneOf(itemKey("appserver.stores", i), store, "rec", "rel")
		if slices.Contains(a.Stores[:i], store) {
			r.fail(itemKey("appserver.stores", i), "is listed twice")
		}
	}
	r.validateProxies("appserver.trusted_proxies", a.TrustedProxies)
	for i, origin := range a.AllowedOrigins {
		r.matches(itemKey("appserver.allowed_origins", i), origin, originForm, `a scheme and host with no path, like "https://shop.example.com"`)
	}
	atLeast(r, "appserver.rate_limits.key", a.RateLimits.Key, 0)
	atLeast(r, "appserver.rate_limits.user", a.RateLimits.User, 0)
	atLeast(r, "appserver.rate_limits.anonymous", a.RateLimits.Anonymous, 0)
	between(r, "appserver.pools.rBroker", a.Pools.RBroker, 0, maxWorkers)
	between(r, "appserver.pools.wBroker", a.Pools.WBroker, 0, maxWorkers)
	between(r, "appserver.pools.mBroker", a.Pools.MBroker, 0, maxWorkers)
}

// validateKeys checks the API keys. A key's secret may be absent, because only appServer is given it.
func (r *report) validateKeys() {
	owners := map[Secret]string{}
	for _, name := range slices.Sorted(maps.Keys(r.AppServer.Keys)) {
		key := r.AppServer.Keys[name]
		table := "appserver.keys." + name
		r.matches(table, name, nameForm, "named with "+nameRule)
		r.validateScopes(table, key)
		r.validateKey(table+".key", name, key.Key, owners)
	}
}

// validateKey checks a secret, if it is given, and adds it to owners.
func (r *report) validateKey(setting, name string, secret Secret, owners map[Secret]string) {
	switch {
	case secret == "":
		return
	case !keyForm.MatchString(secret.Reveal()):
		r.fail(setting, "must be printable ASCII without spaces")
	case len(secret) < minKeyChars:
		r.fail(setting, "must have at least %d characters; `openssl rand -hex 24` makes one", minKeyChars)
	case owners[secret] != "":
		r.fail(setting, "is the same as that of %q; each caller needs its own", owners[secret])
	}
	owners[secret] = name
}

func (r *report) validateProxies(setting string, proxies []string) {
	for i, proxy := range proxies {
		if _, err := ParseNetwork(proxy); err != nil {
			r.fail(itemKey(setting, i), `must be an address or a network, like "10.0.0.0/8"`)
		}
	}
}

func (r *report) validateScopes(table string, key APIKey) {
	if len(key.Templates) == 0 {
		r.fail(table+".templates", `is required: a list of templates, or "*" for all`)
	}
	if len(key.Operations) == 0 {
		r.fail(table+".operations", `is required: a list of operations, or "*" for all`)
	}
	for i, template := range key.Templates {
		if template != "*" {
			r.matches(itemKey(table+".templates", i), template, nameForm, "a template's name: "+nameRule)
		}
	}
	for i, op := range key.Operations {
		if op != "*" && !slices.Contains(operations, op) && !inKnownFamily(op) {
			r.fail(itemKey(table+".operations", i), "is not an operation such as %s%s",
				strings.Join(operations, ", "), suggest.Hint(op, operations))
		}
	}
	if key.Tenant != "" {
		r.matches(table+".tenant", key.Tenant, nameForm, nameRule)
	}
	atLeast(r, table+".rate_limit", key.RateLimit, 0)
	for i, role := range key.Roles {
		r.matches(itemKey(table+".roles", i), role, nameForm, nameRule)
	}
}

func (r *report) validateAdmin() {
	a := r.Admin
	r.validateListener("admin.listen", a.Listen)
	r.validateListener("admin.ops_listen", a.OpsListen)
	atLeast(r, "admin.drain_timeout", a.DrainTimeout, instant)
	atLeast(r, "admin.log_retention", a.LogRetention, instant)
	atLeast(r, "admin.dead_letter_retention", a.DeadLetterRetention, instant)
	atLeast(r, "admin.audit_retention", a.AuditRetention, 0)
	atLeast(r, "admin.log_max_events", a.LogMaxEvents, 0)
	between(r, "admin.pools.adminLogsBroker", a.Pools.AdminLogsBroker, 0, maxWorkers)
	between(r, "admin.pools.adminBrokerOut", a.Pools.AdminBrokerOut, 0, maxWorkers)
}

// inKnownFamily reports whether a key's scope can name an operation of the form family.verb. It takes any
// verb, so that a file can be shared with a later release. request.status needs no scope of its own.
func inKnownFamily(op string) bool {
	found := familyForm.FindStringSubmatch(op)
	if found == nil {
		return false
	}
	members := protocol.Select(func(o *protocol.Operation) bool {
		return strings.HasPrefix(string(o.Op), found[1]) && o.Op != event.OpRequestStatus
	})
	return len(members) > 0
}
