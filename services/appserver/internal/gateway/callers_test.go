package gateway

import (
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

func TestOnlyATrustedProxySaysWhoIsCalling(t *testing.T) {
	t.Parallel()
	trusted := web.Proxies{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range []struct{ peer, forwarded, want string }{
		{"192.0.2.1:1", "198.51.100.7", "192.0.2.1"},
		{"10.0.0.1:1", "", "10.0.0.1"},
		{"10.0.0.1:1", "203.0.113.9, 198.51.100.7:80, 10.0.0.2", "198.51.100.7"},
		{"10.0.0.1:1", "203.0.113.9, nonsense", "10.0.0.1"},
		{"[::ffff:10.0.0.1]:1", "2001:db8::1", "2001:db8::/64"},
	} {
		if got := trusted.Origin(&http.Request{RemoteAddr: c.peer, Header: http.Header{"X-Forwarded-For": {c.forwarded}}}); got != c.want {
			t.Errorf("%s forwarding %q is %s; want %s", c.peer, c.forwarded, got, c.want)
		}
	}
}

func TestEachCallerHasItsOwnRateAndABundleCountsWhole(t *testing.T) {
	r := newRig(t, withKeys, func(a *config.AppServer) { a.RateLimits.Key = 1 })
	if a := r.call("POST /v1/data/Orders", "["+strings.Repeat(ada+",", 500)+ada+"]", asShop, async); a.status != http.StatusAccepted {
		t.Fatalf("a bundle past the burst gave %d", a.status)
	}
	refused := r.call("POST /v1/data/Orders", ada, asShop, async)
	r.wantProblem("the next call", refused, http.StatusTooManyRequests, event.CodeRateLimited, "")
	if refused.header.Get("Retry-After") == "" {
		t.Error("there is no Retry-After")
	}
	if a := r.call("POST /v1/data/Orders", ada, "Authorization: Bearer other-key-for-tests", async); a.status != http.StatusAccepted {
		t.Errorf("another key got %d", a.status)
	}
}

func TestAStarReachesNoOperatorOperation(t *testing.T) {
	const register = `{"id":"r","op":"user.register","args":{"rol\u0065s":["operator"]}}`
	r := newRig(t, withKeys, func(a *config.AppServer) {
		a.Keys["signup"] = config.APIKey{Key: "signup-key-for-tests", Templates: config.Scope{"Orders"}, Operations: config.Scope{"user.register"}}
	})
	a := r.call("POST /v1/events", `[{"id":"d","op":"dlq.list"},{"id":"l","op":"fetch","template":"logger"},{"id":"u","op":"user.get"}]`, "Authorization: Bearer other-key-for-tests")
	if got := r.outcomes([]byte(a.body)); got != "d=forbidden/op l=forbidden/template u=forbidden/op" {
		t.Error(got)
	}
	// There is no tercero, so what the gateway lets through is unavailable.
	a = r.call("POST /v1/events", `[`+register+`,{"id":"p","op":"user.register","args":{}}]`, "Authorization: Bearer signup-key-for-tests")
	if got := r.outcomes([]byte(a.body)); got != "r=forbidden/op p=unavailable/" {
		t.Error(got)
	}
}

func TestWithoutKeysAWrongCredentialIsNotTakenForNone(t *testing.T) {
	r := newRig(t)
	for _, header := range []string{"Authorization: Bearer mistyped", "Authorization: Bearer", "Authorization: bedsl_without_a_scheme"} {
		r.wantProblem(header, r.call("POST /v1/data/Orders", ada, async, header), http.StatusUnauthorized, event.CodeUnauthenticated, "")
	}
}

func TestOnlyAnAllowedOriginsPageMayCall(t *testing.T) {
	const page = "https://shop.example.com"
	r := newRig(t, func(a *config.AppServer) { a.AllowedOrigins = []string{page} })
	preflight := r.call("OPTIONS /v1/auth/login", "", "Origin: "+page)
	if preflight.status != http.StatusNoContent || !strings.Contains(preflight.header.Get("Access-Control-Allow-Headers"), "Authorization") {
		t.Errorf("a preflight gave %d %v", preflight.status, preflight.header)
	}
	for origin, want := range map[string]int{page: http.StatusAccepted, page + ".example.org": http.StatusForbidden} {
		a := r.call("POST /v1/data/Orders", ada, async, "Origin: "+origin, "Sec-Fetch-Site: cross-site")
		if shared := a.header.Get("Access-Control-Allow-Origin") != ""; a.status != want || shared != (origin == page) {
			t.Errorf("%s got %d %v", origin, a.status, a.header)
		}
	}
}

func TestAMigrationsTargetIsHeldToTheKeysScope(t *testing.T) {
	r := newRig(t, func(a *config.AppServer) {
		a.Keys = map[string]config.APIKey{"shop": {Key: shopKey, Templates: config.Scope{"Orders", "Archive"}, Operations: config.Scope{"migrate.run"}}}
	})
	const migrate = `{"op":"migrate.run","template":"Orders","args":`
	a := r.call("POST /v1/events", `[`+migrate+`{"to":"Notes"}},`+migrate+`{"to":"Archive","To":"Notes"}},`+migrate+`{"to":"archive"}}]`, asShop, "Idempotency-Key: m")
	// The last is sent, and finds no segundo.
	want := "m:0=forbidden/args.to m:1=forbidden/args.to m:2=unavailable/"
	if got := r.outcomes([]byte(a.body)); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}
