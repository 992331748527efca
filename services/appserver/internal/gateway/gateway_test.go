package gateway

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

const (
	local = `"actor":{"id":"local","source":"http"}`
	shop  = `"actor":{"id":"shop","roles":["support"],"source":"http"}`
	trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
)

func TestCallsBecomeRequests(t *testing.T) {
	r := newRig(t)
	utf16, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(`{"customer":"é🙂"}` + "\r\n")
	const write = `rel.write {"op":"write","template":"Orders","data":`
	for _, c := range []struct{ line, body, header, want string }{
		{"POST /v1/data/orders", `{"customer":"<Ada>","quantity":9007199254740993}`, "Content-Type: application/x-www-form-urlencoded",
			write + `{"customer":"<Ada>","quantity":9007199254740993},` + local + `}`},
		{"POST /v1/data/Orders", "\uFEFF" + ada + "\r\n", "Traceparent: " + trace, write + ada + `,` + local + `,"traceparent":"` + trace + `"}`},
		{"POST /v1/data/Orders", utf16, "Traceparent: junk", write + `{"customer":"é🙂"},` + local + `}`},
		{"PUT /v1/data/Notes/a%2Fb%25", `{"title":"t"}`, `If-Match: "3"`,
			`rec.write {"op":"upsert","template":"Notes","key":"a/b%","data":{"title":"t"},"if_version":3,` + local + `}`},
		{"PATCH /v1/data/Orders?status=eq.new&max_affected=5", ada, "Content-Type: Application/JSON; charset=utf-8",
			`rel.write {"op":"update","template":"Orders","data":` + ada + `,"where":{"status":{"eq":"new"}},"max_affected":5,` + local + `}`},
		{"DELETE /v1/data/Orders/..", "", `If-Match: *`, `rel.write {"op":"delete","template":"Orders","key":"..",` + local + `}`},
		{"POST /v1/data/Notes/restore/restore", "", `If-Match: W/"2"`, `rec.write {"op":"restore","template":"Notes","key":"restore","if_version":2,` + local + `}`},
		{"POST /v1/data/Logger", `{"msg":"hi","free":1}`, "Origin: " + r.URL, `rec.write {"op":"write","template":"Logger","data":{"msg":"hi","free":1},` + local + `}`},
		{"POST /v1/events", `{"op":"delete","template":"orders","key":"k","tenant":"acme","actor":{"id":"root","roles":["admin"]}}`, "Host: [::1]:80",
			`rel.write {"op":"delete","template":"Orders","key":"k",` + local + `,"tenant":"acme"}`},
	} {
		a := r.call(c.line, c.body, c.header, "Prefer: wait=5, Respond-Async")
		id := a.text("id")
		if a.status != http.StatusAccepted || id == "" || a.header.Get(idempotencyKey) != id || a.header.Get(appliedHeader) != preferAsync {
			t.Fatalf("%s: got %+v", c.line, a)
		}
		if got := r.sent(1)[id]; got != c.want {
			t.Errorf("%s\n got %s\nwant %s", c.line, got, c.want)
		}
	}
}

func TestBadCallsAreRefusedAndNothingIsSent(t *testing.T) {
	r := newRig(t)
	const orders, none = "/v1/data/Orders", "Accept: */*"
	for _, c := range []struct {
		line, body, header string
		status             int
		code               event.Code
		field              string
	}{
		{"GET /", "", none, 404, "not_found", ""},
		{"GET /v1/data/Order", "", none, 404, "not_found", "template"},
		{"DELETE " + orders + "/?status=eq.new", "", none, 404, "not_found", ""},
		{"GET " + orders + "/a/b", "", none, 404, "not_found", ""},
		{"GET " + orders + "/%ff", "", none, 400, "invalid", "key"},
		{"GET " + orders + "/" + strings.Repeat("k", 129), "", none, 400, "invalid", "key"},
		{"GET " + orders + "?status=paid", "", none, 400, "invalid", "status"},
		{"DELETE " + orders + "?status=eq.new&note=like.%x%", "", none, 400, "invalid", "note"},
		{"DELETE " + orders + "?status=eq.new&limit=1", "", none, 400, "invalid", "limit"},
		{"DELETE " + orders + "/k?status=eq.new", "", none, 400, "invalid", "where"},
		{"DELETE " + orders + "?status=eq.new", ada, none, 400, "invalid", ""},
		{"DELETE " + orders, "", async, 400, "invalid", "where"},
		{"POST " + orders, "", none, 400, "invalid", ""},
		{"POST " + orders, "customer=Ada", none, 400, "invalid", ""},
		{"POST " + orders, ada + ada, none, 400, "invalid", ""},
		{"POST " + orders, "\xff\xfe\"\x00\x3d\xd8\"\x00", none, 400, "invalid", ""},
		{"POST " + orders, "[]", none, 400, "invalid", ""},
		{"POST " + orders, `{"customer":"Ada","total":1.005}`, async, 400, "invalid", "total"},
		{"POST " + orders, "[" + strings.Repeat("{},", 1000) + "{}]", none, 413, "too_large", ""},
		{"POST " + orders, strings.Repeat("[", 100_000), none, 413, "too_large", ""},
		{"POST " + orders, `{"note":"` + strings.Repeat("x", event.MaxRequestBytes) + `"}`, none, 413, "too_large", ""},
		{"POST " + orders, ada, "Content-Type: text/plain", 415, "invalid", "Content-Type"},
		{"POST " + orders, ada, "Content-Encoding: gzip", 415, "invalid", "Content-Encoding"},
		{"POST " + orders, ada, "Idempotency-Key: ", 400, "invalid", idempotencyKey},
		{"POST " + orders, ada, "Idempotency-Key: " + strings.Repeat("k", 129), 400, "invalid", idempotencyKey},
		{"POST " + orders, "[" + ada + "]", "Idempotency-Key: " + strings.Repeat("k", 127), 400, "invalid", idempotencyKey},
		{"POST " + orders, ada, `If-Match: "1"`, 400, "invalid", "if_version"},
		{"PUT " + orders + "/k", ada, `If-Match: *`, 400, "invalid", "If-Match"},
		{"PUT " + orders + "/k", ada, `If-None-Match: *`, 400, "invalid", "If-None-Match"},
		{"PATCH " + orders + "/k", ada, `If-Match: "1", "2"`, 400, "invalid", "If-Match"},
		{"PATCH " + orders + "/k", ada, `If-Match: `, 400, "invalid", "If-Match"},
		{"POST /v1/data/Logger", `{"level":"info"}`, async, 400, "invalid", "message"},
		{"POST /v1/events", `"ping"`, none, 400, "invalid", ""},
		{"POST /v1/events?limit=1", `{"op":"ping"}`, none, 400, "invalid", ""},
		{"POST " + orders, ada, "Host: shop.example", 403, "forbidden", "Host"},
		{"POST " + orders, ada, "Host: localhost.example", 403, "forbidden", "Host"},
		{"POST " + orders, ada, "Origin: https://shop.example", 403, "forbidden", "Origin"},
		{"POST " + orders, ada, "Origin: http://127.0.0.1:1", 403, "forbidden", "Origin"},
		{"POST " + orders, ada, "Origin: null", 403, "forbidden", "Origin"},
		{"GET " + orders, "", "Sec-Fetch-Site: cross-site", 403, "forbidden", "Origin"},
	} {
		r.wantProblem(c.line+" "+c.header, r.call(c.line, c.body, c.header), c.status, c.code, c.field)
	}
	for line, allow := range map[string]string{
		"PUT " + orders:            "GET, HEAD, POST, PATCH, DELETE",
		"POST " + orders + "/k":    "GET, HEAD, PUT, PATCH, DELETE",
		"DELETE /v1/data/Logger/k": "GET, HEAD",
		"GET /v1/events":           "POST",
		"POST /openapi.json":       "GET, HEAD",
	} {
		a := r.call(line, "")
		r.wantProblem(line, a, 405, "invalid", "")
		if a.header.Get("Allow") != allow {
			t.Errorf("%s: Allow is %q", line, a.header.Get("Allow"))
		}
	}
	r.call("POST "+orders, ada, async, "Idempotency-Key: first")
	if got := r.sent(1); len(got) != 1 || got["first"] == "" {
		t.Errorf("a refused call sent %v", got)
	}
}

func TestWithoutKeysAnotherMachineIsRefused(t *testing.T) {
	t.Parallel()
	request := httptest.NewRequest(http.MethodGet, "http://localhost/openapi.json", nil)
	for peer, served := range map[string]bool{"192.0.2.1:1": false, "127.0.0.1:1": true, "[::ffff:127.0.0.1]:1": true} {
		request.RemoteAddr = peer
		if (localOnly.Check(request, false) == nil) != served {
			t.Errorf("%s: want served = %v", peer, served)
		}
	}
}

func TestAKeyIsHeldToItsScope(t *testing.T) {
	r := newRig(t, withKeys)
	for _, header := range []string{"Accept: */*", "Authorization: Bearer", "Authorization: Basic " + shopKey, asShop + "x", asShop[:len(asShop)-1]} {
		a := r.call("GET /openapi.json", "", header)
		r.wantProblem(header, a, 401, "unauthenticated", "")
		if a.header.Get("WWW-Authenticate") == "" {
			t.Errorf("%s: no challenge", header)
		}
	}
	for line, field := range map[string]string{"GET /v1/data/Notes": "template", "GET /v1/data/Note": "template", "DELETE /v1/data/Orders/k": "op"} {
		r.wantProblem(line, r.call(line, "", asShop), 403, "forbidden", field)
	}

	const write = `"op":"write","template":"Orders","data":` + ada
	a := r.call("POST /v1/events", `[
		{`+write+`,"actor":{"id":"other"}},
		{"op":"write","template":"Notes","data":{"title":"t"}},
		{"op":"delete","template":"Orders","key":"k"},
		{`+write+`,"tenant":"a b"},
		{`+write+`,"template":"Notes"},
		{"op":"bulk.import","template":"Orders"},
		{"op":"fetch","template":"Orders"},
		{"op":"write","data":{}},
		7,
		{"id":"own",`+write+`}]`, "Authorization: bearer "+shopKey, async, "Idempotency-Key: b", "Host: shop.example")
	want := "b:0=ok b:1=forbidden/template b:2=forbidden/op b:3=invalid/tenant b:4=invalid/template b:5=forbidden/op " +
		"b:6=invalid/op b:7=invalid/template b:8=invalid/ own=ok"
	if got := r.outcomes([]byte(a.body)); a.status != http.StatusMultiStatus || got != want {
		t.Errorf("got %d %s\nwant %s", a.status, got, want)
	}
	sent := `rel.write {` + write + `,` + shop + `}`
	if got := r.sent(2); !maps.Equal(got, map[string]string{"b:0": sent, "own": sent}) {
		t.Errorf("sent %v", got)
	}

	document := r.call("GET /openapi.json", "", asShop).body
	for text, shown := range map[string]bool{`"write_Orders"`: true, `"fetch_Orders"`: true, `"bearer"`: true, `"delete_Orders"`: false, "Notes": false} {
		if strings.Contains(document, text) != shown {
			t.Errorf("the key's OpenAPI document: want %s shown = %v", text, shown)
		}
	}
}

func TestAnAsyncArrayQueuesItsGoodElements(t *testing.T) {
	r := newRig(t)
	a := r.call("POST /v1/data/Orders", `[`+ada+`,{},null,`+ada+`]`, async, "Idempotency-Key: k")
	got := r.outcomes(rawjson.Member([]byte(a.body), "replies"))
	if a.status != http.StatusMultiStatus || got != "k:0=ok k:1=invalid/customer k:2=invalid/data k:3=ok" {
		t.Errorf("got %d %s", a.status, a.body)
	}
	if ids := slices.Sorted(maps.Keys(r.sent(2))); !slices.Equal(ids, []string{"k:0", "k:3"}) {
		t.Errorf("sent %v", ids)
	}
	a = r.call("POST /v1/data/Orders", `[`+ada+`]`, async)
	if want := `{"replies":[{"id":"` + a.header.Get(idempotencyKey) + `:0","ok":true,"accepted":true}]}`; a.status != http.StatusAccepted || a.body != want {
		t.Errorf("got %d %s", a.status, a.body)
	}
}

func TestATimeoutGivesTheIDToRepeatWith(t *testing.T) {
	r := newRig(t, func(a *config.AppServer) { a.RequestTimeout = config.Duration(time.Second) })
	var a answer
	// On a busy machine the time can run out before the write leaves, which is a 503.
	testbed.Eventually(t, "a write to be sent", func() bool {
		a = r.call("POST /v1/data/Orders", ada)
		return a.status != http.StatusServiceUnavailable
	})
	r.wantProblem("no pool", a, 504, "timeout", "")
	if id := a.text("id"); r.sent(1)[id] == "" || a.header.Get(idempotencyKey) != id {
		t.Errorf("got %+v", a)
	}
}

func TestAKeyWithNoQueueIsUnavailable(t *testing.T) {
	r := newRig(t)
	a := r.call("GET /v1/data/Notes", "")
	r.wantProblem("no queue", a, 503, "unavailable", "")
	if a.header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
}

func TestBodiesAreBounded(t *testing.T) {
	r := newRig(t)
	held := &r.gateway.bodies.used
	promised := r.open(fmt.Sprintf("Content-Length: %d\r\n\r\n", event.MaxMessageBytes+1))
	r.wantProblem("refused before any byte is sent", r.answerOn(promised), 413, "too_large", "")

	chunked := r.open(fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n", 2*event.MaxMessageBytes))
	go func() { _, _ = io.WriteString(chunked, strings.Repeat(" ", 2*event.MaxMessageBytes)) }()
	r.wantProblem("no length", r.answerOn(chunked), 413, "too_large", "")
	testbed.Eventually(t, "the budget to be given back", func() bool { return held.Load() == 0 })

	stalled := r.open(fmt.Sprintf("Content-Length: %d\r\n\r\n[", event.MaxMessageBytes))
	testbed.Eventually(t, "a stalled call to hold only its first buffer", func() bool { return held.Load() == firstBuffer })
	if !r.gateway.bodies.take(maxBodyBytes-smallBodyBytes-firstBuffer, false) {
		t.Fatal("the budget is smaller than its limit")
	}
	r.wantProblem("no room for a large body", r.call("POST /v1/data/Orders", ada+strings.Repeat(" ", firstBuffer), async), 503, "unavailable", "")
	if a := r.call("POST /v1/data/Orders", ada, async); a.status != http.StatusAccepted {
		t.Errorf("large bodies shut out a small one: %d", a.status)
	}
	testbed.Eventually(t, "the rest of the budget", func() bool { return r.gateway.bodies.take(smallBodyBytes, true) })
	r.wantProblem("a full budget", r.call("POST /v1/data/Orders", ada, async), 503, "unavailable", "")
	_ = stalled.Close()
	testbed.Eventually(t, "room again", func() bool { return r.call("POST /v1/data/Orders", ada, async).status == http.StatusAccepted })
}

func TestMetricLabelsHoldNoCallersText(t *testing.T) {
	r := newRig(t)
	for at := range 3 {
		r.call(fmt.Sprintf("M%d /p%d", at, at), "")
		r.call(fmt.Sprintf("GET /v1/data/T%d/k%d", at, at), "")
	}
	want := map[string]float64{"other other 404 ": 3, "GET /v1/data/{template}/{key} 404 ": 3}
	testbed.Eventually(t, "two series of three calls", func() bool {
		got := map[string]float64{}
		for _, family := range must(r.registry.Gather())(t) {
			for _, series := range family.GetMetric() {
				labels := ""
				for _, label := range series.GetLabel() {
					labels += label.GetValue() + " "
				}
				if family.GetName() == "beds_http_requests_total" {
					got[labels] = series.GetCounter().GetValue()
				}
			}
		}
		return maps.Equal(got, want)
	})
}

func FuzzLocationLeadsBackToTheKey(f *testing.F) {
	for _, key := range []string{"k", ".", "..", "...", "a/b", "/", "../x", "%", "%2F", "a b+c", "?#;", "é{", "\r\n\x00", "restore"} {
		f.Add(key)
	}
	base := &url.URL{Scheme: "http", Host: "localhost"}
	f.Fuzz(func(t *testing.T, key string) {
		location := must(base.Parse(recordPath("Orders", key)))(t)
		if got := parseTarget(location); key != "" && got != (target{routeRecord, "Orders", key, got.rawKey}) {
			t.Fatalf("%s leads to %+v", location, got)
		}
	})
}

func TestAnEscapedSlashStaysInTheKeyBesideRawText(t *testing.T) {
	t.Parallel()
	if got := parseTarget(must(url.ParseRequestURI("/v1/data/Notes/é{%2Frestore"))(t)); got != (target{routeRecord, "Notes", "é{/restore", got.rawKey}) {
		t.Errorf("got %+v", got)
	}
}
