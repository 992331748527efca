package system

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const ownedTemplate = `
name = %q
store = %q
soft_delete = true
changes = true
[fields]
user_id = { type = "string", required = true }
tag = "string"
body = "string"
[access]
owner = "user_id"
fetch = ["owner", "support"]
write = ["user"]
update = ["owner", "editor"]
delete = ["owner"]
`

const (
	scopedKey = "a-scoped-key-0123456789abcdef"
	secret    = "the owner's secret"
)

// accessPath is one way to a record. {T} is the template, {K} a fresh record of the owner's, whose tag
// is {K} too, and {O} the owner's id.
type accessPath struct {
	name, line, body string
	// want is what anonymous, another user, the owner, a key that may only fetch, and an operator
	// get: a status or a reply's code, and then how many records, if the answer says.
	want string
}

const events = "POST /v1/events"

var accessPaths = []accessPath{
	{"fetch by key", "GET /v1/data/{T}/{K}", "", "401 404 200 200 200"},
	{"query", "GET /v1/data/{T}?tag=eq.{K}", "", "401 200/0 200/1 200/1 200/1"},
	{"query that widens", "GET /v1/data/{T}?tag=eq.{K}&or=(user_id.eq.{O},user_id.is.null)&deleted=include", "", "401 200/0 200/1 200/1 200/1"},
	{"total", events, `{"op":"fetch","template":"{T}","where":{"tag":"{K}"},"count":true}`, "401 ok/0 ok/1 ok/1 ok/1"},
	{"export", events, `{"op":"bulk.export","template":"{T}","where":{"tag":"{K}"}}`, "401 ok/0 ok/1 ok/1 ok/1"},
	{"import", events, `{"op":"bulk.import","template":"{T}","data":[{"id":"{K}","user_id":"{O}"}],"args":{"upsert":true}}`, "401 forbidden forbidden forbidden ok/1"},
	{"create", "POST /v1/data/{T}", `{"body":"new"}`, "401 201 201 403 201"},
	{"create as the owner", "POST /v1/data/{T}", `{"user_id":"{O}"}`, "401 403 201 403 201"},
	{"create on its key", "POST /v1/data/{T}", `{"id":"{K}"}`, "401 409 409 403 409"},
	{"upsert", "PUT /v1/data/{T}/{K}", `{"body":"changed"}`, "401 409 200 403 200"},
	{"update", "PATCH /v1/data/{T}/{K}", `{"body":"changed"}`, "401 404 200 403 200"},
	{"give away", "PATCH /v1/data/{T}/{K}", `{"user_id":"someone"}`, "401 404 403 403 200"},
	{"guess the version", events, `{"op":"update","template":"{T}","key":"{K}","if_version":9,"data":{"body":"x"}}`, "401 not_found version_mismatch forbidden version_mismatch"},
	{"update by filter", "PATCH /v1/data/{T}?tag=eq.{K}", `{"body":"changed"}`, "401 200/0 200/1 403 200/1"},
	{"delete", "DELETE /v1/data/{T}/{K}", "", "401 404 200 403 200"},
	{"delete by filter", "DELETE /v1/data/{T}?tag=eq.{K}", "", "401 200/0 200/1 403 200/1"},
	{"restore", "POST /v1/data/{T}/{K}/restore", "", "401 404 200 403 200"},
	{"bundle", events, `[{"op":"update","template":"{T}","key":"{K}","data":{"body":"changed"}}]`, "401 not_found ok/1 forbidden ok/1"},
	{"forged actor", events, `{"op":"delete","template":"{T}","key":"{K}","actor":{"id":"{O}","roles":["operator"],"source":"cli"}}`, "401 not_found ok/1 forbidden ok/1"},
	{"the owner's request id", events, `{"id":"made-{K}","op":"write","template":"{T}","data":{"id":"{K}","tag":"{K}","body":"` + secret + `"}}`, "401 conflict ok/1 forbidden conflict"},
	{"transaction", events, `{"op":"transaction","args":{"steps":[{"op":"update","template":"{T}","key":"{K}","data":{"body":"changed"}}]}}`, "401 not_found ok/1 forbidden ok/1"},
	{"transaction by filter", events, `{"op":"transaction","args":{"steps":[{"op":"delete","template":"{T}","where":{"tag":"{K}"}}]}}`, "401 ok/0 ok/1 forbidden ok/1"},
	{"transaction into no rules", events, `{"op":"transaction","template":"{T}","args":{"steps":[{"op":"write","template":"Closed","data":{}}]}}`, "401 forbidden forbidden forbidden ok/1"},
}

var internalPaths = []accessPath{
	{"no rules", "GET /v1/data/Closed?limit=1&n=eq.7", "", "401 403 403 200/0 200/0"},
	{"Users", "GET /v1/data/Users/{O}", "", "401 403 403 403 200"},
	{"Sessions", "GET /v1/data/Sessions?user_id=eq.{O}", "", "401 403 403 403 200/1"},
	{"Logger", "GET /v1/data/Logger?service=eq.none", "", "401 403 403 403 200/0"},
	{"Audit", "GET /v1/data/Audit?key=eq.none", "", "401 403 403 403 200/0"},
	{"user.get", events, `{"op":"user.get","key":"{O}"}`, "401 forbidden ok/1 forbidden ok/1"},
	{"user.list", events, `{"op":"user.list","where":{"id":"{O}"}}`, "401 forbidden forbidden forbidden ok/1"},
	{"user.roles", events, `{"op":"user.roles","key":"{O}","args":{"roles":[]}}`, "401 forbidden forbidden forbidden ok/1"},
	{"user.reset_token", events, `{"op":"user.reset_token","key":"{O}"}`, "401 forbidden forbidden forbidden ok/1"},
	{"user.register with roles", events, `{"op":"user.register","args":{"email":"{K}@example.com","password":"long enough","roles":["operator"]}}`, "401 forbidden forbidden forbidden ok/1"},
	{"session.list", events, `{"op":"session.list","key":"{O}"}`, "401 forbidden ok/1 forbidden ok/1"},
	{"dlq.list", events, `{"op":"dlq.list","args":{"template":"None"}}`, "401 forbidden forbidden forbidden ok/0"},
	{"cluster.status", events, `{"op":"cluster.status"}`, "401 forbidden forbidden forbidden ok/1"},
	{"a forged audit entry", events, `{"op":"audit.record"}`, "401 invalid invalid invalid invalid"},
}

// outcomeOf spells an answer as accessPath.want does.
func outcomeOf(t *testing.T, p accessPath, a answer) string {
	body, outcome := []byte(a.body), strconv.Itoa(a.status)
	if p.line == events && a.status == http.StatusOK {
		var reply event.Reply
		body = []byte(strings.Trim(a.body, "[]"))
		rig.Must(t, json.Unmarshal(body, &reply))
		outcome = string(codeOf(reply))
		if reply.Total != nil && int(*reply.Total) != reply.Count {
			t.Errorf("%s: the total is %d, of %d records", p.name, *reply.Total, reply.Count)
		}
	}
	if count := rawjson.Member(body, "count"); count != nil {
		outcome += "/" + string(count)
	}
	return outcome
}

// accessScene is a gateway with the five callers of accessPath.
type accessScene struct {
	client                             *client.Client
	app                                *rig.Node
	anonymous, other, owner, key, boss visitor
}

func TestAccessRules_HoldOnEveryPath(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Tercero.SelfRegistration = true
	settings.Templates.Dir = nodetest.Templates(t, fmt.Sprintf(ownedTemplate, "Rows", "rel"), fmt.Sprintf(ownedTemplate, "Documents", "rec"),
		"name = 'Closed'\nstore = 'rel'\nchanges = true\n[fields]\nn = 'integer'")
	settings.AppServer.Keys = map[string]config.APIKey{"reader": {Key: scopedKey, Templates: config.Scope{"*"}, Operations: config.Scope{"fetch"}}}
	nodes := []*rig.Node{rig.Launch(t, rig.AppServer, settings), rig.Launch(t, rig.Tercero, settings), rig.Launch(t, rig.Admin, settings)}
	for _, n := range nodes {
		n.AwaitReady()
	}
	c, api := nodetest.Client(t, settings), nodes[0].API
	s := accessScene{
		client: c, app: nodes[0], anonymous: visitor{api: api}, key: visitor{api: api, bearer: scopedKey},
		other: enrol(t, c, api, "other@example.com", ""), owner: enrol(t, c, api, "owner@example.com", ""), boss: enrol(t, c, api, "boss@example.com", "", "operator"),
	}
	t.Run("rel", func(t *testing.T) { s.walk(t, "Rows", accessPaths) })
	t.Run("rec", func(t *testing.T) { s.walk(t, "Documents", accessPaths[:len(accessPaths)-3]) })
	t.Run("internal", func(t *testing.T) { s.walk(t, "Rows", internalPaths) })
	t.Run("roles", s.roles)
	t.Run("changes", s.changes)
	t.Run("streams", func(t *testing.T) {
		greedy := enrol(t, c, api, "greedy@example.com", "")
		for range 20 {
			greedy.watch(t, "")
		}
		greedy.expect(t, http.StatusTooManyRequests, "GET /v1/changes", "")
		s.other.watch(t, "")
	})
	t.Run("async", s.async)
}

func (s accessScene) walk(t *testing.T, template string, paths []accessPath) {
	for row, p := range paths {
		var got []string
		for column, caller := range []visitor{s.anonymous, s.other, s.owner, s.key, s.boss} {
			key := fmt.Sprintf("%d-%d-%d", len(paths), row, column)
			fill := strings.NewReplacer("{T}", template, "{K}", key, "{O}", s.owner.userID).Replace
			s.owner.expect(t, http.StatusCreated, fill("POST /v1/data/{T}"), fill(`{"id":"{K}","tag":"{K}","body":"`+secret+`"}`), fill("Idempotency-Key: made-{K}"))
			if p.name == "restore" {
				s.owner.expect(t, http.StatusOK, fill("DELETE /v1/data/{T}/{K}"), "")
			}
			stored := func() string {
				return string(wantCode(t, ask(t, s.client, "%s", fill(`{"op":"fetch","template":"{T}","key":"{K}","deleted":"include"}`)), "ok").Records[0])
			}
			before := stored()
			a := caller.call(t, fill(p.line), fill(p.body))
			got = append(got, outcomeOf(t, p, a))
			if after := stored(); after != before && caller != s.owner && caller != s.boss {
				t.Errorf("%s: caller %d changed the record to %s", p.name, column, after)
			} else if p.name != "give away" {
				contains(t, after, s.owner.userID)
			}
			if caller == s.anonymous || caller == s.other {
				lacks(t, p.name, a.body, secret)
			}
		}
		if strings.Join(got, " ") != p.want {
			t.Errorf("%s: got %v; want %s", p.name, got, p.want)
		}
	}
}

func (s accessScene) roles(t *testing.T) {
	api := s.app.API
	support, editor := enrol(t, s.client, api, "support@example.com", "", "support"), enrol(t, s.client, api, "editor@example.com", "", "editor")
	s.owner.expect(t, http.StatusCreated, "POST /v1/data/Rows", `{"id":"shared","body":"`+secret+`"}`)
	contains(t, support.expect(t, http.StatusOK, "GET /v1/data/Rows/shared", "").body, secret)
	support.expect(t, http.StatusNotFound, "PATCH /v1/data/Rows/shared", `{"tag":"x"}`)

	// An editor may change what it may not read, and so learns nothing by a reply, a filter or a reference.
	lacks(t, "an editor's reply", editor.expect(t, http.StatusOK, "PATCH /v1/data/Rows/shared?select=body", `{"tag":"x"}`).body, secret)
	editor.expect(t, http.StatusForbidden, "PATCH /v1/data/Rows?body=like.the*", `{"tag":"x"}`)
	wantCode(t, editor.event(t, `{"op":"transaction","template":"Rows","args":{"steps":[
		{"op":"update","key":"shared","data":{"tag":"y"}}, {"op":"write","refs":{"body":"0.body"}}]}}`), event.CodeForbidden)
	editor.expect(t, http.StatusOK, "PUT /v1/data/Rows/shared", `{"body":"replaced"}`)
	contains(t, s.owner.expect(t, http.StatusOK, "GET /v1/data/Rows/shared", "").body, "replaced")

	described, err := json.Marshal(s.other.event(t, `{"op":"describe"}`))
	rig.Must(t, err)
	for _, text := range []string{string(described), s.other.expect(t, http.StatusOK, "GET /openapi.json", "").body} {
		contains(t, text, "Documents")
		lacks(t, "what a user is told of", text, "Closed", "Logger")
	}
	// Here a guess would count against the user who makes it, and not against its address.
	for _, op := range []string{"session.login", "user.register", "user.reset_password"} {
		refusal := wantCode(t, s.other.event(t, `{"op":"`+op+`","args":`+credentials("owner@example.com", usualPassword)+`}`), event.CodeForbidden)
		contains(t, refusal.Error.Message, "/v1/auth/")
	}
	// The pools hold a user to the rules too, wherever its request has been on the way.
	user := fmt.Sprintf(`"actor":{"id":%q,"source":"login"}`, s.other.userID)
	wantCode(t, ask(t, s.client, `{"op":"fetch","template":"Rows","key":"shared",%s}`, user), event.CodeNotFound)
	for _, rest := range []string{`"op":"fetch","template":"Closed"`, `"op":"fetch","template":"Users"`, `"op":"fetch","template":"Audit"`,
		`"op":"fetch","template":"Logger"`, `"op":"write","template":"Logger","data":{"message":"m"}`, `"op":"dlq.list"`, `"op":"user.disable"`} {
		wantCode(t, ask(t, s.client, `{%s,%s}`, rest, user), event.CodeForbidden)
	}
}

func (s accessScene) changes(t *testing.T) {
	s.anonymous.expect(t, http.StatusUnauthorized, "GET /v1/changes", "")
	s.other.expect(t, http.StatusForbidden, "GET /v1/changes?template=Closed", "")
	others, seeing := s.other.watch(t, ""), []stream{s.owner.watch(t, ""), s.key.watch(t, ""), s.boss.watch(t, "")}
	s.boss.expect(t, http.StatusCreated, "POST /v1/data/Closed", `{"id":"unruled"}`)
	s.owner.expect(t, http.StatusCreated, "POST /v1/data/Rows", `{"id":"watched","body":"`+secret+`"}`)
	for _, each := range seeing {
		contains(t, each.until(t, `"watched"`), secret)
	}
	s.boss.expect(t, http.StatusOK, "PATCH /v1/data/Rows/watched", fmt.Sprintf(`{"user_id":%q,"body":"handed on"}`, s.other.userID))
	lacks(t, "another user's stream", others.until(t, "handed on"), secret, "unruled")

	wantCode(t, ask(t, s.client, `{"op":"user.roles","key":"boss@example.com","args":{"roles":[]}}`), "ok")
	seeing[2].until(t, "roles have changed")
	wantCode(t, ask(t, s.client, `{"op":"user.roles","key":"boss@example.com","args":{"roles":["operator"]}}`), "ok")
}

// async also shows that a write outlasts the session that it was accepted in.
func (s accessScene) async(t *testing.T) {
	const async, status = "Prefer: respond-async", "GET /v1/requests/late?template=Rows"
	s.owner.expect(t, http.StatusCreated, "POST /v1/data/Rows", `{"id":"queued","body":"`+secret+`"}`)
	wantCode(t, ask(t, s.client, `{"op":"node.pause","args":{"node":"appServer","pool":"rel.write"}}`), "ok")
	leaving := logIn(t, s.app.API, "owner@example.com", usualPassword)
	leaving.expect(t, http.StatusAccepted, "PATCH /v1/data/Rows/queued", `{"tag":"late"}`, async, "Idempotency-Key: late")
	s.other.expect(t, http.StatusAccepted, "DELETE /v1/data/Rows/queued", "", async, "Idempotency-Key: late")
	s.other.expect(t, http.StatusForbidden, "POST /v1/data/Closed", `{}`, async)
	leaving.expect(t, http.StatusNoContent, "POST /v1/auth/logout", "")
	leaving.expect(t, http.StatusUnauthorized, status, "")

	wantCode(t, ask(t, s.client, `{"op":"node.resume","args":{"node":"appServer","pool":"rel.write"}}`), "ok")
	for caller, want := range map[visitor]string{s.owner: "applied", s.other: "dead", s.key: "pending"} {
		rig.Await(t, "a status of "+want, func() bool { return caller.expect(t, http.StatusOK, status, "").text("state") == want })
	}
	contains(t, s.owner.expect(t, http.StatusOK, "GET /v1/data/Rows/queued", "").body, `"tag":"late"`)
}
