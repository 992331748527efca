package web

import (
	"net/http"
	"testing"
)

func TestProxiesOrigin(t *testing.T) {
	proxies, err := ParseProxies([]string{"192.0.2.0/24"})
	if err != nil {
		t.Fatal(err)
	}
	cases := []struct{ name, peer, forwardedFor, want string }{
		{"ignores the header from an untrusted peer", "198.51.100.1:80", "203.0.113.9", "198.51.100.1"},
		{"passes through trusted proxies", "192.0.2.1:80", "203.0.113.9, 192.0.2.2", "203.0.113.9"},
		{"stops at the first untrusted hop", "192.0.2.1:80", "203.0.113.9, 198.51.100.1", "198.51.100.1"},
		{"accepts a hop with a port", "192.0.2.1:80", "203.0.113.9:4000", "203.0.113.9"},
		{"stops at a malformed hop", "192.0.2.1:80", "203.0.113.9, unknown", "192.0.2.1"},
		{"returns the network of an IPv6 caller", "[2001:db8::7]:80", "", "2001:db8::/64"},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			r := &http.Request{RemoteAddr: c.peer, Header: http.Header{"X-Forwarded-For": {c.forwardedFor}}}
			if got := proxies.Origin(r); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestLocalCheck(t *testing.T) {
	const loopback = "127.0.0.1:4000"
	cases := []struct {
		name, peer, host string
		header           http.Header
		refused          bool
	}{
		{"admits a local client", loopback, "localhost:80", nil, false},
		{"admits its own page", loopback, "localhost:80", http.Header{"Origin": {"http://localhost:80"}}, false},
		{"admits a followed link", loopback, "localhost:80", http.Header{"Sec-Fetch-Site": {"cross-site"}, "Sec-Fetch-Dest": {"document"}}, false},
		{"refuses another machine", "192.0.2.1:4000", "localhost:80", nil, true},
		{"refuses another host name", loopback, "example.com", nil, true},
		{"refuses another origin", loopback, "localhost:80", http.Header{"Origin": {"http://example.com"}}, true},
		{"refuses another site's fetch", loopback, "localhost:80", http.Header{"Sec-Fetch-Site": {"cross-site"}}, true},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			r := &http.Request{Method: http.MethodGet, RemoteAddr: c.peer, Host: c.host, Header: c.header}
			cause := Local{}.Check(r, false)
			if (cause != nil) != c.refused {
				t.Errorf("got %v, want refused = %v", cause, c.refused)
			}
		})
	}
}
