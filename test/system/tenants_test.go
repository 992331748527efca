package system

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const scopedTemplate = `
name = %q
store = %q
tenant_scoped = true
soft_delete = true
changes = true
audit = true
[fields]
code = { type = "string", required = true }
body = "string"
[[indexes]]
fields = ["code"]
unique = true
[access]
fetch = ["user"]
`

const adoptedScopedTemplate = `
name = "Legacy"
store = "rel"
managed = false
primary_key = ["id"]
tenant_scoped = true
tenant_field = "org"
changes = true
[fields]
id = "string"
org = { type = "string", required = true }
code = "string"
body = "string"
`

const (
	globexKey = "a-globex-key-0123456789abcdef"
	anyKey    = "an-unpinned-key-0123456789abcdef"
	acmeOnly  = "acme's secret"
)

type tenantScene struct {
	client           *client.Client
	api              string
	globex, unpinned visitor
}

func TestTenants_CannotReachEachOthersRecords(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	_, err := rig.SQL(t, settings.Rel).Exec("CREATE TABLE Legacy (id VARCHAR(255) PRIMARY KEY, org VARCHAR(255) NOT NULL, code VARCHAR(255), body VARCHAR(255))")
	rig.Must(t, err)
	settings.Templates.Dir = nodetest.Templates(t, fmt.Sprintf(scopedTemplate, "Rows", "rel"), fmt.Sprintf(scopedTemplate, "Documents", "rec"), adoptedScopedTemplate)
	all := config.Scope{"*"}
	settings.AppServer.Keys = map[string]config.APIKey{
		"globex": {Key: globexKey, Templates: all, Operations: all, Roles: []string{"operator"}, Tenant: "globex"},
		"any":    {Key: anyKey, Templates: all, Operations: all},
	}
	nodes := []*rig.Node{rig.Launch(t, rig.AppServer, settings), rig.Launch(t, rig.Tercero, settings), rig.Launch(t, rig.Admin, settings)}
	for _, n := range nodes {
		n.AwaitReady()
	}
	api := nodes[0].API
	s := tenantScene{nodetest.Client(t, settings), api, visitor{api: api, bearer: globexKey}, visitor{api: api, bearer: anyKey}}
	for _, template := range []string{"Rows", "Documents", "Legacy"} {
		t.Run(template, func(t *testing.T) { s.confined(t, template) })
	}
	for _, template := range []string{"Rows", "Documents"} {
		t.Run("ids of "+template, func(t *testing.T) { s.ownIDs(t, template) })
	}
	t.Run("pins", s.pins)
	t.Run("commands", s.commands)
	t.Run("subscriptions", func(t *testing.T) { s.subscriptions(t, settings) })
	t.Run("header", func(t *testing.T) {
		plain := nodetest.Plain(t, settings)
		for want, request := range map[string]string{acmeOnly: `{"op":"fetch","template":"Rows"}`, "forbidden": `{"op":"fetch","template":"Rows","tenant":"globex"}`} {
			plain.Send(event.KeyRecRead, amqp.Publishing{ReplyTo: plain.ReplyTo, Headers: amqp.Table{"tenant": "acme"}, Body: []byte(request)})
			contains(t, string(plain.Next().Body), want)
		}
	})
}

func (s tenantScene) confined(t *testing.T, template string) {
	feed := s.globex.watch(t, "")
	made := wantCode(t, ask(t, s.client, `{"id":"r","op":"write","template":%q,"tenant":"acme","data":{"id":"k","code":"c","body":%q}}`, template, acmeOnly), "ok")
	contains(t, string(made.Records[0]), `"id":"k"`, `"acme"`)
	wantCode(t, ask(t, s.client, `{"op":"fetch","template":%q}`, template), event.CodeInvalid)
	wantCode(t, ask(t, s.client, `{"op":"bulk.import","template":%q,"data":[]}`, template), event.CodeInvalid)

	field := map[bool]string{true: "org", false: "tenant"}[template == "Legacy"]
	fill := strings.NewReplacer("{T}", template, "{F}", field).Replace
	attempts := []string{
		`"op":"fetch","key":"k"`, `"op":"fetch","key":"acme/k"`, `"op":"fetch","count":true`, `"op":"fetch","where":{"{F}":"acme"}`,
		`"op":"fetch","where":{"or":[{"id":{"like":"*"}},{"not":{"{F}":"globex"}}]}`, `"op":"bulk.export"`, `"op":"fetch","tenant":"acme"`,
		`"op":"update","key":"k","data":{"body":"x"}`, `"op":"update","where":{"code":"c"},"data":{"body":"x"}`,
		`"op":"delete","key":"k"`, `"op":"delete","where":{"{F}":"acme"}`, `"op":"restore","key":"k"`,
		`"op":"write","data":{"id":"planted","code":"p","{F}":"acme"}`, `"op":"upsert","key":"k","data":{"code":"p","{F}":"acme"}`,
		`"op":"bulk.import","data":[{"id":"k","code":"p","{F}":"acme"}],"args":{"upsert":true}`,
		`"op":"transaction","args":{"steps":[{"op":"delete","key":"k"}]}`, `"op":"transaction","args":{"steps":[{"op":"delete","where":{"code":"c"}}]}`,
	}
	if template == "Legacy" {
		// A DBA's key is one for all tenants, so these find it taken.
		attempts = append(attempts, `"op":"upsert","key":"k","data":{"body":"x"}`, `"op":"bulk.import","data":[{"id":"k","body":"x"}],"args":{"upsert":true}`)
	}
	for _, attempt := range attempts {
		reply := s.globex.event(t, fill(`{"template":"{T}",`+attempt+`}`))
		if text, _ := json.Marshal(reply); reply.Count > 0 || reply.Total != nil && *reply.Total > 0 || strings.Contains(string(text), acmeOnly) {
			t.Errorf("%s gave %s", attempt, text)
		}
	}
	s.globex.expect(t, http.StatusCreated, fill("POST /v1/data/{T}"), fill(`{"id":"own","code":"c","body":"globex in {T}"}`), "Idempotency-Key: r")
	s.globex.expect(t, http.StatusForbidden, fill("PATCH /v1/data/{T}/own"), fill(`{"{F}":"acme"}`))
	s.globex.expect(t, http.StatusConflict, fill("POST /v1/data/{T}"), `{"id":"own","code":"d"}`)
	if left := ask(t, s.client, `{"op":"fetch","template":%q,"tenant":"acme"}`, template); left.Count != 1 || string(left.Records[0]) != string(made.Records[0]) {
		t.Errorf("acme is left with %s", left.Records)
	}
	if template == "Legacy" {
		lacks(t, "the feed", feed.until(t, "globex in "+template), acmeOnly)
		return
	}
	rig.Await(t, "acme's audit entry", func() bool {
		return ask(t, s.client, `{"op":"audit.list","tenant":"acme","where":{"template":%q,"key":"k"}}`, template).Count == 1
	})
	lacks(t, "the audit trail", s.globex.expect(t, http.StatusOK, "GET /v1/data/Audit", "").body, acmeOnly)
	s.globex.expect(t, http.StatusOK, fill("DELETE /v1/data/{T}/own"), "")
	lacks(t, "the feed", feed.until(t, `"op":"delete"`), acmeOnly)
}

// ownIDs shows that the tenant in a stored key never reaches a caller.
func (s tenantScene) ownIDs(t *testing.T, template string) {
	send := func(tenant, rest string) event.Reply {
		t.Helper()
		return ask(t, s.client, `{"template":%q,"tenant":%q,%s}`, template, tenant, rest)
	}
	for _, tenant := range []string{"one", "one-b"} {
		for _, id := range []string{"a", "b/c", "d", strings.Repeat("z", event.MaxIDBytes)} {
			wantCode(t, send(tenant, fmt.Sprintf(`"id":%[1]q,"op":"write","data":{"id":%[1]q,"code":%[1]q}`, id)), "ok")
		}
	}
	if taken := wantCode(t, send("one", `"op":"write","data":{"code":"a"}`), event.CodeConflict); taken.Error.Field != "code" {
		t.Errorf("a unique value is refused with %+v", taken.Error)
	}
	contains(t, wantCode(t, send("one", `"op":"fetch","key":"x"`), event.CodeNotFound).Error.Message, `record "x"`)
	contains(t, string(send("one", `"id":"a","op":"write","data":{"id":"a","code":"a"}`).Records[0]), `{"id":"a","version":1}`)
	for where, want := range map[string]string{
		`{"id":{"lt":"z"}}`: "d b/c a", `{"id":{"in":["a","d","one/a"]}}`: "d a", `{"id":{"ilike":"B*"}}`: "b/c", `{"id":{"like":"*one*"}}`: "", `{"not":{"id":{"gt":"a"}}}`: "a",
	} {
		var ids []string
		for page, err := range s.client.Pages(t.Context(), event.Request{Template: template, Tenant: "one", Where: []byte(where), Order: []string{"-id"}, Limit: 1}) {
			rig.Must(t, err)
			for _, record := range page.Records {
				ids = append(ids, textOf(record, "id"))
			}
		}
		if got := strings.Join(ids, " "); got != want {
			t.Errorf("%s gives %q; want %q", where, got, want)
		}
	}
	id := textOf(wantCode(t, send("one", `"op":"write","data":{"code":"made"}`), "ok").Records[0], "id")
	wantCode(t, send("one", `"op":"delete","key":"`+id+`"`), "ok")
	for _, tenant := range []string{"one", "one-b"} {
		if imported := send(tenant, `"op":"bulk.import","data":[{"code":"marked"},{"id":"e","code":"e"}],"args":{"marks":["m",""]}`); imported.Count != 2 {
			t.Errorf("%s imported %s", tenant, imported.Records)
		}
		wantCode(t, send(tenant, `"op":"fetch","key":"m"`), "ok")
	}
}

func (s tenantScene) pins(t *testing.T) {
	const rows, asAcme = "GET /v1/data/Rows", "Beds-Tenant: acme"
	member, stranger := enrol(t, s.client, s.api, "member@example.com", "acme"), enrol(t, s.client, s.api, "stranger@example.com", "")
	contains(t, member.expect(t, http.StatusOK, rows, "").body, acmeOnly)
	contains(t, s.unpinned.expect(t, http.StatusOK, rows, "", asAcme).body, acmeOnly)
	s.unpinned.expect(t, http.StatusBadRequest, rows, "")
	s.unpinned.expect(t, http.StatusBadRequest, "GET /v1/changes?template=Rows", "")
	s.unpinned.expect(t, http.StatusBadRequest, rows, "", "Beds-Tenant: a/b")
	member.expect(t, http.StatusForbidden, rows, "", "Beds-Tenant: globex")
	stranger.expect(t, http.StatusForbidden, rows, "", asAcme)
	s.globex.expect(t, http.StatusForbidden, rows, "", asAcme)
	wantCode(t, s.unpinned.event(t, `{"op":"fetch","template":"Rows","tenant":"globex"}`, asAcme), event.CodeForbidden)
	wantCode(t, stranger.event(t, `{"op":"fetch","template":"Rows","tenant":"acme"}`), event.CodeForbidden)

	// A tenant's operator has its own users, and nothing that all tenants share.
	contains(t, string(wantCode(t, s.globex.event(t, `{"op":"user.register","args":`+credentials("g@example.com", usualPassword)+`}`), "ok").Records[0]), `"tenant":"globex"`)
	lacks(t, "the users", s.globex.expect(t, http.StatusOK, "GET /v1/data/Users", "").body, "member@", "stranger@")
	lacks(t, "the sessions", s.globex.expect(t, http.StatusOK, "GET /v1/data/Sessions", "").body, member.userID, stranger.userID)
	for request, want := range map[string]event.Code{
		`{"op":"user.reset_token","key":"member@example.com"}`:                                   event.CodeNotFound,
		`{"op":"user.reset_token","key":"stranger@example.com"}`:                                 event.CodeNotFound,
		`{"op":"user.update","key":"g@example.com","args":{"tenant":"acme"}}`:                    event.CodeForbidden,
		`{"op":"session.login","args":` + credentials("member@example.com", usualPassword) + `}`: event.CodeForbidden,
		`{"op":"dlq.list"}`: event.CodeForbidden, `{"op":"fetch","template":"Logger"}`: event.CodeForbidden, `{"op":"job.list"}`: event.CodeForbidden,
	} {
		wantCode(t, s.globex.event(t, request), want)
	}
}

func (s tenantScene) commands(t *testing.T) {
	for _, command := range []string{`"dlq.list"`, `"dlq.discard","args":{"all":true}`, `"dlq.replay","args":{"all":true}`, `"node.pause","args":{"node":"all"}`} {
		contains(t, wantCode(t, ask(t, s.client, `{"tenant":"acme","op":%s}`, command), event.CodeForbidden).Error.Message, "every tenant")
	}
	const operator = `"actor":{"id":"root","source":"cli"}`
	id := textOf(wantCode(t, ask(t, s.client, `{"id":"add","op":"user.register",%s,"args":%s}`, operator, credentials("moved@example.com", usualPassword)), "ok").Records[0], "id")
	wantCode(t, ask(t, s.client, `{"op":"user.update","key":%q,%s,"args":{"tenant":"acme"}}`, id, operator), "ok")
	session := textOf(wantCode(t, users{s.client}.login(t, "moved@example.com", usualPassword, ""), "ok").Records[0], "id")
	wantCode(t, ask(t, s.client, `{"op":"session.logout","key":%q,%s}`, session, operator), "ok")
	var trail event.Reply
	rig.Await(t, "the operator's audit entries", func() bool {
		trail = ask(t, s.client, `{"op":"audit.list","where":{"actor.id":"root"}}`)
		return trail.Count == 3
	})
	contains(t, fmt.Sprintf("%s", trail.Records), "user.register", "session.logout", `{"user":"`+id+`","tenant":"acme"}`)
}

// subscriptions has two tenants run the same program, which names its subscription alike for both.
func (s tenantScene) subscriptions(t *testing.T, settings *config.Config) {
	var watchers []*client.Client
	for _, tenant := range []string{"first", "second"} {
		c, err := client.Dial(t.Context(), client.Config{URLs: settings.Broker.Addresses(), ExchangePrefix: settings.Broker.ExchangePrefix, Tenant: tenant})
		rig.Must(t, err)
		t.Cleanup(func() { c.Close() })
		ctx, stop := context.WithCancel(t.Context())
		if err := c.Watch(ctx, client.Watch{Subscription: "billing", OnReady: stop}, func(event.Change) error { return nil }); !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
		watchers = append(watchers, c)
	}
	for _, c := range slices.Backward(watchers) {
		wantCode(t, ask(t, c, `{"op":"write","template":"Rows","data":{"code":"billed"}}`), "ok")
	}
	for _, c := range watchers {
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		if err := c.Watch(ctx, client.Watch{Subscription: "billing"}, func(event.Change) error { stop(); return nil }); !errors.Is(err, context.Canceled) {
			t.Errorf("a tenant's change is gone: %v", err)
		}
		stop()
	}
}

func TestTenants_DedicatedOneWaitsForItsOwnNode(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.AppServer.Stores = []string{"rel"}
	own := settings.Rel
	own.DSN = config.Secret(testbed.MariaDB(t))
	settings.Tenants = map[string]config.Tenant{"acme": {Rel: config.TenantRel{DSN: own.DSN}}}
	admin, common := rig.Launch(t, rig.Admin, settings), rig.Start(t, rig.AppServer, settings)
	admin.AwaitReady()
	c, plain, web := nodetest.Client(t, settings), nodetest.Plain(t, settings), visitor{api: common.API}
	warned := func(t *testing.T, kind, words string) {
		t.Helper()
		rig.Await(t, "the warning "+kind, func() bool {
			status := string(wantCode(t, ask(t, c, `{"op":"cluster.status"}`), "ok").Records[0])
			_, warning, _ := strings.Cut(status, `"kind":"`+kind+`"`)
			return strings.Contains(warning, words)
		})
	}
	// sendAll has three senders, none of which is told that acme is dedicated, write for it.
	sendAll := func(t *testing.T) {
		_, err := c.Send(t.Context(), event.Request{Op: event.OpWrite, Template: "Orders", Tenant: "acme", Data: []byte(`{"customer":"client"}`)})
		rig.Must(t, err)
		web.expect(t, http.StatusAccepted, "POST /v1/data/Orders", `{"customer":"gateway"}`, "Beds-Tenant: acme", "Prefer: respond-async")
		plain.Send(event.KeyRelWrite, amqp.Publishing{Headers: amqp.Table{"tenant": "acme"},
			Body: []byte(`{"op":"transaction","args":{"steps":[{"op":"write","template":"Orders","data":{"customer":"plain"}}]}}`)})
	}
	awaitOrders := func(t *testing.T, count int64) {
		t.Helper()
		rig.Await(t, "acme's orders", func() bool {
			reply := ask(t, c, `{"op":"fetch","template":"Orders","tenant":"acme","count":true}`)
			return reply.OK && *reply.Total == count
		})
	}

	dedicated := *settings
	dedicated.AppServer.Tenants, dedicated.AppServer.Listen = []string{"acme"}, ""

	testbed.Step(t, "its requests wait while other tenants are served", func(t *testing.T) {
		sendAll(t)
		wantCode(t, ask(t, c, `{"op":"fetch","template":"Orders","tenant":"acme"}`), event.CodeUnavailable)
		wantCode(t, ask(t, c, `{"op":"write","template":"Orders","tenant":"globex","data":{"customer":"common"}}`), "ok")
		warned(t, "tenant_unserved", "acme")
	})

	node := rig.Start(t, rig.AppServer, &dedicated)
	testbed.Step(t, "its node serves the backlog", func(t *testing.T) {
		awaitOrders(t, 3)
		contains(t, plain.Ask("rel.write.tenant.acme", `{"op":"write","template":"Orders","data":{"customer":"unnamed"}}`), "must name that tenant")
	})

	testbed.Step(t, "its requests never go to the common database", func(t *testing.T) {
		node.Stop()
		sendAll(t)
		warned(t, "no_consumer", "dev_rel.write.tenant.acme has 3 messages")
		node.Restart()
		awaitOrders(t, 6)
		if state, _ := plain.Inspect("dev_rel.write"); state.Consumers != 1 {
			t.Errorf("the common queue has %d consumers", state.Consumers)
		}
		for db, want := range map[config.Rel]string{settings.Rel: "[common]", own: "[client gateway plain]"} {
			if got := fmt.Sprint(rig.Column[string](t, rig.SQL(t, db), "SELECT DISTINCT customer FROM msOrders ORDER BY 1")); got != want {
				t.Errorf("a database holds the orders of %s; want %s", got, want)
			}
		}
	})

	testbed.Step(t, "an idle tenant is reported", func(t *testing.T) {
		node.Stop()
		node.Restart()
		warned(t, "tenant_idle", "acme")
	})

	testbed.Step(t, "it is served with no common node", func(t *testing.T) {
		common.Stop()
		wantCode(t, ask(t, nodetest.Client(t, settings), `{"op":"write","template":"Orders","tenant":"acme","data":{"customer":"alone"}}`), "ok")
		// A tenant's pool forwards to the same tenant's queue, and not through a common pool.
		plain.Send("rel.obj.tenant.acme", amqp.Publishing{Body: []byte(`{"op":"schema.plan","template":"Notes","tenant":"acme"}`)})
		rig.Await(t, "the hand-over", func() bool { return strings.Contains(node.Log(), "rec.obj.tenant.acme") })
	})

	settings.Tenants = nil
	rig.Start(t, rig.AppServer, settings)
	testbed.Step(t, "nodes that disagree about it are reported", func(t *testing.T) {
		warned(t, "tenants_differ", "[tenants.acme]")
	})
}
