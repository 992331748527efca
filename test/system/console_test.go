package system

import (
	"bufio"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	consoleKey = "a-key-for-the-console"
	asForm     = "Content-Type: application/x-www-form-urlencoded"
)

// signIn returns the status of the page that a sign-in leads to, and the Cookie header that it leaves.
func signIn(t *testing.T, address string, form url.Values) (status int, cookie string) {
	t.Helper()
	browser := *webClient
	browser.Jar, _ = cookiejar.New(nil)
	response, err := browser.PostForm("http://"+address+"/sign-in", form)
	rig.Must(t, err)
	defer response.Body.Close()
	if response.Request.URL.Host != address {
		t.Errorf("the sign-in led to %s", response.Request.URL)
	}
	for _, c := range browser.Jar.Cookies(response.Request.URL) {
		cookie = c.String()
	}
	return response.StatusCode, "Cookie: " + cookie
}

func TestConsole_AdmitsOnlyOperatorsAndWorksWithoutRabbitMQ(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.AppServer.Stores = []string{"rel"}
	settings.Templates.Dir = nodetest.Templates(t, "name = 'Tickets'\nstore = 'rel'\ntenant_scoped = true\naudit = true\n[fields]\ntitle = 'string'")
	own := *settings
	through, link := testbed.ProxyAMQP(t, settings.Broker.URL.Reveal())
	own.Broker.URL, own.Admin.Listen, own.Admin.CollectDeadLetters = config.Secret(through), "127.0.0.1:0", true
	storeURI, storeLink := testbed.ProxyMongoDB(t, settings.Admin.Rec.URI.Reveal())
	own.Admin.Rec.URI = config.Secret(storeURI)
	own.Admin.Keys = map[string]config.OperatorKey{"oncall": {Key: consoleKey}}
	nodes := []*rig.Node{rig.Launch(t, rig.Admin, &own), rig.Launch(t, rig.AppServer, settings), rig.Launch(t, rig.Tercero, settings)}
	for _, n := range nodes {
		n.AwaitReady()
	}
	admin, gateway, c := nodes[0], nodes[1].API, nodetest.Client(t, settings)
	nobody, keyed := visitor{api: admin.API}, visitor{api: admin.API, bearer: consoleKey}
	operator := enrol(t, c, gateway, "op@example.com", "", event.RoleOperator).at(admin.API)
	awaitPage := func(t *testing.T, path, text string) (page string) {
		t.Helper()
		rig.Await(t, text+" on "+path, func() bool { page = keyed.call(t, "GET "+path, "").body; return strings.Contains(page, text) })
		return page
	}

	t.Run("credentials", func(t *testing.T) {
		for _, line := range []string{"GET /", "GET /logs", "GET /dead-letters", "GET /data", "GET /audit", "GET /v1/routes", "POST /nodes/all/pause", "POST /dead-letters/all/discard"} {
			nobody.expect(t, http.StatusUnauthorized, line, "")
			visitor{api: admin.API, bearer: consoleKey + "x"}.expect(t, http.StatusUnauthorized, line, "")
		}
		rig.Await(t, "the wrong key to be logged", func() bool { return strings.Contains(admin.Log(), "the console refused an operator key") })
		lacks(t, "the log", admin.Log(), consoleKey)
		enrol(t, c, gateway, "user@example.com", "").at(admin.API).expect(t, http.StatusForbidden, "GET /logs", "")
		enrol(t, c, gateway, "acme@example.com", "acme", event.RoleOperator).at(admin.API).expect(t, http.StatusForbidden, "GET /logs", "")
		contains(t, operator.expect(t, http.StatusOK, "GET /", "").header.Get("Content-Security-Policy"), "default-src 'none'")
		for want, form := range map[int]url.Values{
			http.StatusForbidden:    {"email": {"user@example.com"}, "password": {usualPassword}},
			http.StatusUnauthorized: {"email": {"op@example.com"}, "password": {"not the password"}},
		} {
			if status, cookie := signIn(t, admin.API, form); status != want || cookie != "Cookie: " {
				t.Errorf("%v gave %d and %s", form, status, cookie)
			}
		}
		var pass string
		for _, away := range []string{"http://", "//", `/\`, "/#/../\t/"} {
			_, pass = signIn(t, admin.API, url.Values{"key": {consoleKey}, "next": {away + gateway}})
		}
		lacks(t, "the cookie", pass, consoleKey)
		nobody.expect(t, http.StatusOK, "GET /logs", "", pass)
		nobody.expect(t, http.StatusUnauthorized, "GET /logs", "", strings.Replace(pass, "=", "=9", 1))
		for _, from := range []string{"Origin: https://elsewhere.example", "Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site"} {
			nobody.expect(t, http.StatusForbidden, "POST /nodes/all/pause", "pool=rel.obj", pass, asForm, from)
		}
		nobody.expect(t, http.StatusNotFound, "GET /nodes/all/pause?pool=rel.obj", "", pass)
		lacks(t, "the overview", keyed.call(t, "GET /", "").body, "is paused")

		_, session := signIn(t, admin.API, url.Values{"email": {"op@example.com"}, "password": {usualPassword}})
		nobody.expect(t, http.StatusOK, "GET /logs", "", session)
		nobody.call(t, "POST /sign-out", "", session)
		nobody.expect(t, http.StatusUnauthorized, "GET /logs", "", session)
	})

	t.Run("an action is audited", func(t *testing.T) {
		keyed.expect(t, http.StatusBadRequest, "POST /nodes/all/resize", "pool=rel.obj&workers=many", asForm)
		contains(t, operator.expect(t, http.StatusOK, "POST /nodes/all/resize", "pool=rel.obj&workers=9", asForm).body, "9 workers")
		awaitPage(t, "/audit?actor="+operator.userID, "node.resize")
	})

	t.Run("a tenant's records", func(t *testing.T) {
		for _, tenant := range []string{"acme", "globex"} {
			wantCode(t, ask(t, c, `{"op":"write","template":"Tickets","tenant":%[1]q,"data":{"id":"a/b ?","title":"of %[1]s"}}`, tenant), "ok")
		}
		contains(t, operator.expect(t, http.StatusOK, "GET /data/Tickets", "").body, "Name a tenant")
		list := operator.expect(t, http.StatusOK, "GET /data/tickets?tenant=acme&field=title&op=ilike&value=OF", "").body
		record := awaitPage(t, strings.NewReplacer("&amp;", "&", "&#43;", "+").Replace(regexp.MustCompile(`/data/Tickets/record[^"]*`).FindString(list)), "version 1")
		contains(t, record, "of acme")
		lacks(t, "acme's pages", list+record, "globex")
		contains(t, operator.expect(t, http.StatusBadRequest, "GET /data/Tickets?tenant=acme&where=titel=eq.x", "").body, "titel")
	})

	t.Run("the API for routes", func(t *testing.T) {
		const definition = `{"source":{"keys":["app.sale"]},"destinations":[{"queue":"large","when":"body.n > 9007199254740992"}]}`
		const sample = `"message":{"body":{"n":9007199254740993}}`
		contains(t, keyed.expect(t, http.StatusOK, "POST /v1/routes/sales/test", `{"route":`+definition+`,`+sample+`}`).body, `"verdict":"routed"`)
		contains(t, keyed.expect(t, http.StatusOK, "GET /v1/routes", "").body, `{"records":[],"count":0}`)
		stored := operator.expect(t, http.StatusOK, "PUT /v1/routes/sales", definition, "If-None-Match: *")
		contains(t, stored.body, operator.userID)
		keyed.expect(t, http.StatusPreconditionFailed, "PUT /v1/routes/sales", definition, "If-None-Match: *")
		contains(t, keyed.expect(t, http.StatusOK, "GET /v1/routes/sales", "").body+keyed.call(t, "GET /v1/routes", "").body, `"queue":"large"`, `"count":1}`)
		contains(t, keyed.expect(t, http.StatusOK, "POST /v1/routes/sales/test", `{`+sample+`}`).body, "9007199254740993")
		for _, body := range []string{`{`, `[]`, `{"name":"other"}`, `{"sauce":1}`, strings.Replace(definition, ">", "> >", 1)} {
			refusal := keyed.expect(t, http.StatusBadRequest, "PUT /v1/routes/sales", body)
			contains(t, refusal.header.Get("Content-Type")+refusal.body, "application/problem+json", `"code":"invalid"`)
		}
		keyed.expect(t, http.StatusMethodNotAllowed, "PATCH /v1/routes/sales", definition)
		keyed.expect(t, http.StatusPreconditionFailed, "DELETE /v1/routes/sales", "", `If-Match: "7"`)
		keyed.expect(t, http.StatusOK, "DELETE /v1/routes/sales", "", "If-Match: "+stored.header.Get("ETag"))
		keyed.expect(t, http.StatusNotFound, "GET /v1/routes/sales", "")
	})

	t.Run("a removed role ends an open stream", func(t *testing.T) {
		demoted := enrol(t, c, gateway, "former@example.com", "", event.RoleOperator).at(admin.API)
		response := demoted.open(t, "GET /", "", "Accept: text/event-stream")
		defer response.Body.Close()
		live := stream{bufio.NewReader(response.Body)}
		live.until(t, "wBroker")
		wantCode(t, ask(t, c, `{"op":"user.roles","key":%q,"args":{"roles":[]}}`, demoted.userID), "ok")
		live.until(t, "event: leave")
		demoted.expect(t, http.StatusForbidden, "GET /", "")
	})

	t.Run("without RabbitMQ", func(t *testing.T) {
		_, err := c.Do(t.Context(), event.Request{Op: event.OpWrite, Template: "Logger", Data: jsonf(`{"message":"before the outage"}`)}, client.OnKey(event.KeyRelWrite))
		rig.Must(t, err)
		_, err = c.Send(t.Context(), event.Request{Op: event.OpWrite, Template: "Tickets", Tenant: "acme", Data: jsonf(`{"colour":"teal"}`)})
		rig.Must(t, err)
		group := regexp.MustCompile(`/dead-letters/[0-9a-f]{8}`).FindString(awaitPage(t, "/dead-letters", "has no field"))
		letter := regexp.MustCompile(`/dead-letters/[0-9a-f]{20}`).FindString(keyed.call(t, "GET "+group, "").body)
		readable := func() {
			t.Helper()
			awaitPage(t, "/", "RabbitMQ is down")
			status, pass := signIn(t, admin.API, url.Values{"key": {consoleKey}, "next": {"/logs"}})
			if status != http.StatusOK {
				t.Errorf("a sign-in with the key gave %d", status)
			}
			contains(t, nobody.expect(t, http.StatusOK, "GET /logs?q=outage", "", pass).body, "RabbitMQ is down", "before the outage")
			contains(t, keyed.expect(t, http.StatusOK, "GET "+letter, "").body, "teal")
			keyed.expect(t, http.StatusServiceUnavailable, "POST "+letter+"/replay", "")
			contains(t, operator.expect(t, http.StatusServiceUnavailable, "GET /logs", "").body, "an operator key still works")
		}
		link.Cut()
		readable()
		admin.Kill()
		admin.Relaunch()
		rig.Await(t, "the console", func() bool {
			response, err := webClient.Get("http://" + admin.API)
			return err == nil && response.Body.Close() == nil
		})
		readable()
		link.Restore()
		awaitPage(t, "/", "wBroker")
	})

	t.Run("without admin's MongoDB", func(t *testing.T) {
		awaitPage(t, "/data/Tickets?tenant=acme", "of acme")
		storeLink.Cut()
		contains(t, keyed.expect(t, http.StatusOK, "POST /nodes/all/pause", "pool=rel.obj", asForm).body, "is paused", "MongoDB")
		contains(t, operator.expect(t, http.StatusOK, "GET /data/Tickets?tenant=acme", "").body, "of acme")
	})
}
