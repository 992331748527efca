package config

import (
	"maps"
	"net"
	"net/url"
	"slices"
	"strings"

	amqp "github.com/rabbitmq/amqp091-go"
)

// devMarker is in every password that ships with BEDS.
const devMarker = "dev-only"

// CheckClient reports what a program that only talks to RabbitMQ lacks, or may not use in prod.
func (c *Config) CheckClient() error {
	r := &report{Config: c}
	r.checkBroker()
	return r.err()
}

// CheckAppServer reports what appServer lacks, or may not use in prod.
func (c *Config) CheckAppServer() error {
	r := &report{Config: c}
	r.checkBroker()
	for _, name := range c.ServedTenants() {
		if _, _, own := c.ForTenant(name); own {
			r.checkTenant(name)
		} else {
			r.checkStores()
		}
	}
	if c.AppServer.Listen != "" {
		r.checkGateway()
	}
	return r.err()
}

// CheckAdmin reports what admin lacks, or may not use in prod.
func (c *Config) CheckAdmin() error {
	r := &report{Config: c}
	r.checkBroker()
	r.checkRec("admin.rec", c.Admin.Rec)
	r.checkTLS("admin.syslog.tls", c.Admin.Syslog.TLS)
	if c.Admin.Listen != "" {
		r.checkConsole()
	}
	return r.err()
}

func (c *Config) isProd() bool {
	return strings.EqualFold(c.env, "prod") || strings.EqualFold(c.ID.EnvName, "prod")
}

func (r *report) checkBroker() {
	addresses := r.Broker.credentials()
	if len(addresses) == 0 {
		r.missing("broker.url")
	}
	for _, address := range addresses {
		r.checkCredential(address.key, address.value)
		// The driver would ignore the table and send the password in the clear.
		if r.Broker.TLS != (TLS{}) && !strings.HasPrefix(address.value.Reveal(), "amqps:") {
			r.fail(address.key, "must start with amqps:// because broker.tls is set")
		}
	}
	r.checkTLS("broker.tls", r.Broker.TLS)
}

// checkStores checks the stores that appServer serves. One may be unset, unless the configuration
// lists it in appserver.stores.
func (r *report) checkStores() {
	if r.AppServer.Pools == (AppServerPools{}) {
		return
	}
	if r.Serves("rec") {
		r.checkRec("rec", r.Rec)
	}
	if r.Serves("rel") {
		r.checkCredential("rel.dsn", r.Rel.DSN)
		r.checkCredential("rel.replica_dsn", r.Rel.ReplicaDSN)
		r.checkTLS("rel.tls", r.Rel.TLS)
	}
	if r.origins["appserver.stores"] == nil {
		if len(r.AppServer.Stores) > 0 && !r.Serves("rec") && !r.Serves("rel") {
			r.fail("appserver", "has no store to serve; set rec.uri (BEDS_REC__URI), rel.dsn (BEDS_REL__DSN) or both")
		}
		return
	}
	for _, store := range r.AppServer.Stores {
		if !r.Serves(store) {
			key := map[string]string{"rec": "rec.uri", "rel": "rel.dsn"}[store]
			r.fail("appserver.stores", "lists %s, but %s (%s) is not set", store, key, variableFor(key))
		}
	}
}

func (r *report) checkRec(table string, rec Rec) {
	if rec.URI == "" {
		r.missing(table + ".uri")
	}
	if rec.Database == "" {
		r.missing(table + ".database")
	}
	r.checkCredential(table+".uri", rec.URI)
	r.checkTLS(table+".tls", rec.TLS)
}

func (r *report) checkGateway() {
	const fix = `add one under [appserver.keys.<name>], or set listen = ""`
	host, _, _ := net.SplitHostPort(r.AppServer.Listen)
	switch {
	case len(r.AppServer.Keys) > 0:
	case r.isProd():
		r.fail("appserver.listen", "needs an API key in env prod; %s", fix)
	case !isLoopback(host):
		r.fail("appserver.listen", "is not a loopback address, so it needs an API key; %s", fix)
	}
	for _, name := range slices.Sorted(maps.Keys(r.AppServer.Keys)) {
		key := "appserver.keys." + name + ".key"
		secret := r.AppServer.Keys[name].Key
		if secret == "" {
			r.missing(key)
		}
		r.checkCredential(key, secret)
	}
	r.checkServerTLS("appserver.tls", r.AppServer.TLS)
}

// checkCredential refuses, in env prod, a password that is public: a development one, or guest's.
func (r *report) checkCredential(key string, secret Secret) {
	switch {
	case !r.isProd():
	case strings.Contains(strings.ToLower(unescaped(secret.Reveal())), devMarker):
		r.fail(key, "holds a development password, marked %q, which env prod refuses", devMarker)
	case isGuest(secret):
		r.fail(key, "logs in as guest, which env prod refuses; give a user and password of your own")
	}
}

func isGuest(secret Secret) bool {
	// An AMQP URL without a login means guest, unless a certificate stands in for it.
	if uri, err := amqp.ParseURI(secret.Reveal()); err == nil {
		byCertificate := len(uri.AuthMechanism) == 1 && strings.EqualFold(uri.AuthMechanism[0], "external")
		return !byCertificate && (uri.Username == "guest" || uri.Password == "guest")
	}
	return unescaped(secret.part("user")) == "guest" || unescaped(secret.part("password")) == "guest"
}

func unescaped(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}

func (r *report) checkTLS(table string, settings TLS) {
	if _, err := settings.Client(); err != nil {
		r.fail(table, "cannot be used: %w", err)
	}
}

func (r *report) checkServerTLS(table string, settings ServerTLS) {
	if _, err := settings.Server(); err != nil {
		r.fail(table, "cannot be used: %w", err)
	}
}
