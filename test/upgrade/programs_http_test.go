//go:build upgrade

package upgrade

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// useHTTP calls every documented route. Each run has keys and names of its own.
func useHTTP(t *testing.T, c *cluster) {
	for _, store := range stores {
		t.Run("records on "+store, func(t *testing.T) { useRecordRoutes(t, c, store) })
	}
	t.Run("logins", func(t *testing.T) { useLoginRoutes(t, c) })
	t.Run("routes", func(t *testing.T) { useRouteRoutes(t, c) })
	t.Run("changes", func(t *testing.T) { useChangeStream(t, c) })
	t.Run("others", func(t *testing.T) {
		for _, call := range []call{
			{route: "GET /v1/data/line/1,a%2Cb", status: http.StatusOK, want: `{"invoice":1,"sku":"a,b"}`},
			{route: "GET /v1/data/Sales_rel/3?tier=cool", status: http.StatusOK, want: `{"total":"3.25"}`},
			{route: "GET /v1/data/Invoices_rec/1", headers: headers{"Beds-Tenant": "initech"}, status: http.StatusOK, want: `{"n":3}`},
			{route: "GET /v1/data/Every_rec?list=cs.%7Bb%7D&object.city=eq.Oslo&or=(rank.gt.8,text.is.null)&code=not.in.(x,y)",
				status: http.StatusOK, want: `{"records":[{"id":"a"}]}`},
			{route: "GET /v1/data/Orders", token: "not-a-key-of-this-gateway", status: http.StatusUnauthorized, want: `{"code":"unauthenticated"}`},
			{route: "GET /openapi.json", status: http.StatusOK, want: `{"paths":{"/v1/events":{"post":{}},"/v1/data/Orders":{"get":{},"post":{}}}}`},
		} {
			c.http(t, call)
		}
	})
}

// useRecordRoutes uses the templates that the release shipped.
func useRecordRoutes(t *testing.T, c *cluster, store string) {
	run := rand.Text()
	template := map[string]string{"rel": "Orders", "rec": "Notes"}[store]
	field := map[string]string{"rel": "customer", "rec": "title"}[store]
	spell := strings.NewReplacer("RUN", run, "TEMPLATE", template, "FIELD", field).Replace
	once := headers{"Idempotency-Key": run}

	calls := []call{
		{route: "POST /v1/data/TEMPLATE", headers: once, body: `{"id":"RUN-1","FIELD":"RUN a"}`, status: http.StatusCreated,
			wantHeaders: headers{"ETag": `"1"`, "Location": spell("/v1/data/TEMPLATE/RUN-1")}, want: `{"id":"RUN-1","version":1}`},
		{route: "POST /v1/data/TEMPLATE", headers: once, body: `{"id":"RUN-1","FIELD":"RUN a"}`, status: http.StatusCreated,
			wantHeaders: headers{"Idempotent-Replayed": "true"}, want: `{"id":"RUN-1","version":1}`},
		{route: "POST /v1/data/TEMPLATE", body: `[{"id":"RUN-2","FIELD":"RUN b"},{}]`, status: http.StatusMultiStatus,
			want: `{"replies":[{"ok":true},{"ok":false,"error":{"code":"invalid","field":"FIELD","retryable":false}}]}`},
		{route: "POST /v1/data/TEMPLATE", body: `{"id":"RUN-1","FIELD":"x"}`, status: http.StatusConflict,
			wantHeaders: headers{"Content-Type": "application/problem+json"}, want: `{"status":409,"code":"conflict"}`},
		{route: "PUT /v1/data/TEMPLATE/RUN-3", body: `{"FIELD":"RUN x"}`, status: http.StatusCreated, want: `{"version":1}`},
		{route: "PATCH /v1/data/TEMPLATE/RUN-3", headers: headers{"If-Match": `"1"`}, body: `{"FIELD":"RUN c"}`, status: http.StatusOK,
			wantHeaders: headers{"ETag": `"2"`}, want: `{"FIELD":"RUN c"}`},
		{route: "PATCH /v1/data/TEMPLATE/RUN-3", headers: headers{"If-Match": `"1"`}, body: `{"FIELD":"x"}`,
			status: http.StatusPreconditionFailed, want: `{"code":"version_mismatch"}`},
		{route: "GET /v1/data/TEMPLATE/RUN-3", headers: headers{"If-None-Match": `"2"`}, status: http.StatusNotModified},
		{route: "HEAD /v1/data/TEMPLATE/RUN-3", status: http.StatusOK},
		{route: "GET /v1/data/TEMPLATE?FIELD=like.RUN*&order=FIELD.desc&select=id&limit=2", headers: headers{"Prefer": "count=exact"},
			status: http.StatusOK, want: `{"records":[{"id":"RUN-3"},{"id":"RUN-2"}],"count":2,"total":3}`},
		{route: "GET /v1/requests/RUN?template=TEMPLATE", status: http.StatusOK, want: `{"state":"applied"}`},
		{route: "POST /v1/events", body: `{"op":"fetch","template":"TEMPLATE","key":"RUN-1"}`, status: http.StatusOK,
			want: `{"ok":true,"records":[{"FIELD":"RUN a"}]}`},
		{route: "PATCH /v1/data/TEMPLATE?id=in.(RUN-1,RUN-2)", body: `{"FIELD":"RUN z"}`, status: http.StatusOK, want: `{"count":2}`},
		{route: "DELETE /v1/data/TEMPLATE?id=in.(RUN-1,RUN-2)&max_affected=2", status: http.StatusOK, want: `{"count":2}`},
		{route: "DELETE /v1/data/TEMPLATE/RUN-3", status: http.StatusOK, want: `{"id":"RUN-3"}`},
		{route: "GET /v1/data/TEMPLATE/RUN-3", status: http.StatusNotFound, want: `{"code":"not_found"}`},
	}
	// Only Notes has soft_delete.
	if store == "rec" {
		calls = append(calls, call{route: "POST /v1/data/TEMPLATE/RUN-3/restore", status: http.StatusOK, want: `{"version":4}`})
	}
	for _, call := range calls {
		call.route = spell(call.route)
		call.body = spell(call.body)
		call.want = spell(call.want)
		c.http(t, call)
	}
}

func useLoginRoutes(t *testing.T, c *cluster) {
	email := rand.Text() + "@http.example"
	logIn := func(password string) string {
		body := fmt.Sprintf(`{"email":%q,"password":%q}`, email, password)
		return decode[secret](t, c.http(t, call{route: "POST /v1/auth/login", body: body, status: http.StatusOK})).Token
	}
	account := fmt.Sprintf(`{"email":%q,"password":"first password"}`, email)
	c.http(t, call{route: "POST /v1/auth/register", body: account, status: http.StatusCreated, want: `{"roles":[],"disabled":false}`})

	token := logIn("first password")
	c.http(t, call{route: "PATCH /v1/auth/user", token: token, body: `{"name":"Ada"}`, status: http.StatusOK, want: `{"name":"Ada"}`})
	c.http(t, call{route: "GET /v1/auth/sessions", token: token, status: http.StatusOK, want: `{"count":1}`})
	c.http(t, call{route: "GET /v1/data/Orders", token: token, status: http.StatusForbidden, want: `{"code":"forbidden"}`})
	token = decode[secret](t, c.http(t, call{route: "POST /v1/auth/refresh", token: token, status: http.StatusOK})).Token
	change := `{"password":"first password","new_password":"second password"}`
	c.http(t, call{route: "POST /v1/auth/password", token: token, body: change, status: http.StatusNoContent})

	for _, call := range []call{
		{route: "POST /v1/auth/logout"},
		{route: "DELETE /v1/auth/sessions"},
		{route: "DELETE /v1/auth/user", body: `{"password":"second password"}`},
	} {
		call.token = logIn("second password")
		call.status = http.StatusNoContent
		c.http(t, call)
		expect(t, verify(t, c, call.token), `{"error":{"code":"unauthenticated"}}`)
	}
}

func useRouteRoutes(t *testing.T, c *cluster) {
	path := "/v1/routes/" + rand.Text()
	definition := `{"source":{"keys":["app.http"]},"destinations":[{"queue":"http-copies","when":"body.total > 10"}]}`
	for _, call := range []call{
		{route: "PUT " + path, body: definition, want: `{"version":1,"route":` + definition + `}`},
		{route: "POST " + path + "/test", body: `{"message":{"key":"app.http","body":{"total":11}}}`, want: `{"verdict":"routed"}`},
		{route: "DELETE " + path, want: `{"version":1}`},
		{route: "GET /v1/routes", want: `{"records":[{"name":"counting"},{"name":"from-config"},{"name":"stored"}]}`},
	} {
		call.console = true
		call.status = http.StatusOK
		c.http(t, call)
	}
}

func useChangeStream(t *testing.T, c *cluster) {
	stream := c.open(t, call{route: "GET /v1/changes?template=Counters_rec&op=write"})
	defer stream.Body.Close()
	key := rand.Text()
	createCounter(t, c, "rec", key)
	lines := bufio.NewScanner(stream.Body)
	for lines.Scan() {
		change, isData := strings.CutPrefix(lines.Text(), "data:")
		if isData && strings.Contains(change, key) {
			expect(t, change, `{"template":"Counters_rec","op":"write","record":{"n":0}}`)
			return
		}
	}
	t.Errorf("the stream, with the status %d, ended without the change: %v", stream.StatusCode, lines.Err())
}
