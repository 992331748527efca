package testbed

import (
	"cmp"
	"net"
	"net/url"
	"strings"
	"testing"
)

// ProxyAMQP returns a URL that reaches the same vhost through a new Proxy.
func ProxyAMQP(t testing.TB, amqpURL string) (string, *Proxy) {
	t.Helper()
	parsed := parseURL(t, "the AMQP URL", amqpURL)
	proxy := reroute(t, parsed, "5672")
	return parsed.String(), proxy
}

// ProxyMariaDB returns a DSN that reaches the same database through a new Proxy.
func ProxyMariaDB(t testing.TB, dsn string) (string, *Proxy) {
	t.Helper()
	config := parseDSN(t, dsn)
	if !strings.HasPrefix(config.Net, "tcp") {
		t.Fatalf("testbed: a proxy needs a MariaDB DSN over tcp, not %s", config.Net)
	}
	proxy := NewProxy(t, config.Addr)
	config.Net, config.Addr = "tcp", proxy.Addr()
	return config.FormatDSN(), proxy
}

// ProxyMongoDB returns a URI that connects to the same server through a new Proxy. The driver cannot go
// around the proxy.
func ProxyMongoDB(t testing.TB, uri string) (string, *Proxy) {
	t.Helper()
	parsed := parseURL(t, "the MongoDB URI", uri)
	if parsed.Scheme != "mongodb" || strings.Contains(parsed.Host, ",") {
		t.Fatal("testbed: a proxy needs a mongodb:// URI with one host")
	}
	proxy := reroute(t, parsed, "27017")
	query := parsed.Query()
	query.Set("directConnection", "true")
	parsed.Path = cmp.Or(parsed.Path, "/")
	parsed.RawQuery = query.Encode()
	return parsed.String(), proxy
}

func reroute(t testing.TB, target *url.URL, defaultPort string) *Proxy {
	t.Helper()
	proxy := NewProxy(t, net.JoinHostPort(target.Hostname(), cmp.Or(target.Port(), defaultPort)))
	target.Host = proxy.Addr()
	return proxy
}
