package system

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	whoAmI       = "GET /v1/auth/user"
	ownDocuments = "GET /v1/data/Documents"
)

func loginSettings(t *testing.T) *config.Config {
	settings := nodetest.Config(t)
	settings.Tercero.SelfRegistration, settings.AppServer.Stores = true, []string{"rec"}
	settings.Templates.Dir = nodetest.Templates(t, "audit = true"+fmt.Sprintf(ownedTemplate, "Documents", "rec"))
	settings.AppServer.Keys = map[string]config.APIKey{"reader": {Key: scopedKey, Templates: config.Scope{"*"}, Operations: config.Scope{"*"}}}
	return settings
}

func TestSessions_EndOnEveryGateway(t *testing.T) {
	t.Parallel()
	settings := loginSettings(t)
	tercero, near := rig.Launch(t, rig.Tercero, settings), rig.Start(t, rig.AppServer, settings)
	settings.AppServer.Pools = config.AppServerPools{}
	far, c, anonymous := rig.Start(t, rig.AppServer, settings), nodetest.Client(t, settings), visitor{api: near.API}
	tercero.AwaitReady()

	testbed.Step(t, "a caller cannot choose its roles or tenant", func(t *testing.T) {
		anonymous.expect(t, http.StatusForbidden, "POST /v1/auth/register", `{"email":"a@example.com","password":"long enough","roles":["operator"]}`)
		anonymous.expect(t, http.StatusForbidden, "POST /v1/auth/register", credentials("a@example.com", usualPassword), "Beds-Tenant: acme")
	})

	testbed.Step(t, "an ended session is refused within two seconds", func(t *testing.T) {
		ends := map[string]func(v visitor){
			"logout": func(v visitor) { v.expect(t, http.StatusNoContent, "POST /v1/auth/logout", "") },
			"revoke": func(v visitor) { v.expect(t, http.StatusNoContent, "DELETE /v1/auth/sessions", "") },
			"refresh": func(v visitor) {
				v.bearer = v.expect(t, http.StatusOK, "POST /v1/auth/refresh", "").text("token")
				v.expect(t, http.StatusOK, ownDocuments, "")
			},
			"password": func(v visitor) {
				v.expect(t, http.StatusForbidden, "POST /v1/auth/password", `{"password":"a wrong one","new_password":"another one"}`)
				v.expect(t, http.StatusNoContent, "POST /v1/auth/password", fmt.Sprintf(`{"password":%q,"new_password":"another one"}`, usualPassword))
			},
			"erase": func(v visitor) {
				v.expect(t, http.StatusNoContent, "DELETE /v1/auth/user", fmt.Sprintf(`{"password":%q}`, usualPassword))
			},
		}
		var ended []visitor
		for name, end := range ends {
			anonymous.expect(t, http.StatusCreated, "POST /v1/auth/register", credentials(name+"@example.com", usualPassword))
			v := logIn(t, near.API, name+"@example.com", usualPassword)
			contains(t, v.at(far.API).expect(t, http.StatusOK, whoAmI, "").body, name+"@example.com")
			v.expect(t, http.StatusOK, ownDocuments, "")
			end(v)
			v.expect(t, http.StatusUnauthorized, ownDocuments, "")
			ended = append(ended, v.at(far.API))
		}
		disabled := enrol(t, c, far.API, "disabled@example.com", "")
		watching := disabled.watch(t, "")
		wantCode(t, ask(t, c, `{"op":"user.disable","key":%q}`, disabled.userID), "ok")
		// The promise is a time, so this waits for no condition: however slow the machine, the first call after it must fail.
		<-time.After(2 * time.Second)
		for _, v := range append(ended, disabled) {
			v.expect(t, http.StatusUnauthorized, ownDocuments, "")
		}
		watching.until(t, "its session has ended")
	})

	testbed.Step(t, "without tercero only keys work", func(t *testing.T) {
		uncached := logIn(t, near.API, "logout@example.com", usualPassword)
		tercero.Stop()
		uncached.expect(t, http.StatusServiceUnavailable, ownDocuments, "")
		visitor{api: near.API, bearer: scopedKey}.expect(t, http.StatusOK, ownDocuments, "")
	})
}

func TestSecrets_AreInNoStoreQueueOrLog(t *testing.T) {
	t.Parallel()
	settings := loginSettings(t)
	settings.Log.Level = "trace"
	nodes := []*rig.Node{rig.Launch(t, rig.AppServer, settings), rig.Launch(t, rig.Tercero, settings), rig.Launch(t, rig.Admin, settings)}
	for _, n := range nodes {
		n.AwaitReady()
	}
	const marker = "MARKER-pw"
	c, plain, anonymous := nodetest.Client(t, settings), nodetest.Plain(t, settings), visitor{api: nodes[0].API}
	anonymous.expect(t, http.StatusCreated, "POST /v1/auth/register", credentials("ada@example.com", marker+"-1"))
	first := logIn(t, anonymous.api, "ada@example.com", marker+"-1")
	ada := first
	ada.bearer = first.expect(t, http.StatusOK, "POST /v1/auth/refresh", "").text("token")
	ada.expect(t, http.StatusCreated, "POST /v1/data/Documents", `{"body":"audited"}`)
	ada.expect(t, http.StatusNoContent, "POST /v1/auth/password", `{"password":"`+marker+`-1","new_password":"`+marker+`-2"}`)
	reset := textOf(wantCode(t, ask(t, c, `{"op":"user.reset_token","key":"ada@example.com"}`), "ok").Records[0], "token")
	anonymous.expect(t, http.StatusNoContent, "POST /v1/auth/reset", `{"token":"`+reset+`","new_password":"`+marker+`-3"}`)
	wantCode(t, ask(t, c, `{"op":"user.change_password","key":"ada@example.com","args":{"new_password":"%s-4"}}`, marker), "ok")
	live := logIn(t, anonymous.api, "ada@example.com", marker+"-4")
	// A token's first characters are its session's id, which is no secret.
	secrets := []string{marker, first.bearer[40:], ada.bearer[40:], reset[40:], live.bearer[40:]}

	failing := []string{
		`{"op":"session.login","args":{"email":"ada@example.com","password":"%s"}}`,
		`{"op":"session.login","args":{"email":"%[1]s","pasword":"%[1]s"}}`,
		`{"op":"session.login","args":"%s"}`,
		`{"op":"session.login","password":"%s"}`,
		`{"op":"sesion.login","args":{"password":"%s"}}`,
		`{"op":"login","password":"%s"}`,
		`{"op":"login","args":{"Password":"%s"}}`,
		`{"op":"transaction","args":{"steps":[{"op":"write","template":"Users","data":{"password":"%s"}}]}}`,
		`{"op":"user.register","args":{"email":"ADA@example.com","password":"%s"}}`,
		`{"op":"user.register","args":{"email":"%[1]s","password":["%[1]s"]}}`,
		`{"op":"write","template":"Users","data":{"email":"b@example.com","password":"%s"}}`,
		`{"op":"user.reset_password","args":{"token":"` + reset + `","new_password":"%s"}}`,
		`{"op":"session.logout","key":"` + live.bearer + `"}%.0s`,
	}
	letters := len(failing) + 1

	testbed.Step(t, "errors and dead letters hold no secret", func(t *testing.T) {
		for _, format := range failing {
			body := fmt.Sprintf(format, marker)
			answer := plain.Ask(event.KeyRecWrite, body)
			contains(t, answer, `"ok":false`)
			lacks(t, "an error", answer, secrets...)
			plain.Send(event.KeyRecWrite, amqp.Publishing{Body: []byte("[" + body + "]")})
		}
		plain.Send(event.KeySessionWrite, amqp.Publishing{Body: []byte("[" + strings.Repeat(fmt.Sprintf(failing[0], marker)+",", event.MaxBundle) + "{}]")})
		queues := []string{"dev_rec.write.dlq", "dev_rec.write.user.dlq", "dev_rec.write.session.dlq"}
		rig.Await(t, "the dead letters", func() bool { return plain.Depth(queues[0])+plain.Depth(queues[1])+plain.Depth(queues[2]) == letters })
		for _, queue := range queues {
			var last uint64
			for range plain.Depth(queue) {
				letter, _, err := plain.Get(queue, false)
				rig.Must(t, err)
				last = letter.DeliveryTag
				lacks(t, queue, fmt.Sprint(string(letter.Body), letter.Headers), secrets...)
			}
			rig.Must(t, plain.Nack(last, true, true))
		}
	})

	// RabbitMQ dead-letters an expired message by itself, whole, and admin then takes the secret out.
	nodes[1].Stop()
	plain.Send(event.KeySessionWrite, amqp.Publishing{Expiration: "1", Body: fmt.Appendf(nil, failing[0], marker)})
	nodes[2].Stop()
	settings.Admin.CollectDeadLetters = true
	nodes = append(nodes, rig.Start(t, rig.Admin, settings))

	testbed.Step(t, "collected dead letters are redacted and cannot be replayed", func(t *testing.T) {
		var stored event.Reply
		rig.Await(t, "admin to collect them", func() bool { stored = ask(t, c, `{"op":"dlq.list"}`); return stored.Count == letters+1 })
		wantCode(t, ask(t, c, `{"op":"dlq.replay","args":{"letters":[%q]}}`, textOf(stored.Records[0], "id")), event.CodeConflict)
		contains(t, string(wantCode(t, ask(t, c, `{"op":"dlq.replay","args":{"all":true}}`), "ok").Records[0]), `"done":0`, fmt.Sprintf(`"redacted":%d`, letters+1))
	})

	testbed.Step(t, "logs and databases hold no secret", func(t *testing.T) {
		nodes[1].Restart()
		rig.Finish(t, settings, []string{"rec.read", "rec.write", "rec.read.user", "rec.write.user", "rec.read.session", "rec.write.session"}, nodes[0], nodes[1])
		rig.Await(t, "the last logs and audit entries", func() bool { return plain.Depth("dev_log")+plain.Depth("dev_adm") == 0 })
		nodes[3].Stop()
		for _, n := range nodes {
			lacks(t, "a node's log", n.Log(), secrets...)
		}
		everything := dump(t, settings.Rec) + dump(t, settings.Admin.Rec) + dump(t, settings.Tercero.Rec)
		contains(t, everything, "$argon2id$v=19$m=19456,t=2,p=1$", "user.change_password", "audited", `"redacted":true`, "moved to the dead-letter queue")
		lacks(t, "a database", everything, secrets...)
	})
}

// dump returns the bytes of every document in a database.
func dump(t *testing.T, settings config.Rec) string {
	db := rig.Mongo(t, settings)
	names, err := db.ListCollectionNames(t.Context(), bson.D{})
	rig.Must(t, err)
	var all strings.Builder
	for _, name := range names {
		for _, document := range rig.Documents[bson.Raw](t, db.Collection(name)) {
			all.Write(document)
		}
	}
	return all.String()
}

func TestTercero_KeepsUsersWithNoAppServer(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Tercero.Throttle.Account, settings.Tercero.Throttle.Source = 3, 5
	nodes := []*rig.Node{rig.Start(t, rig.Tercero, settings), rig.Start(t, rig.Tercero, settings)}
	u := users{nodetest.Client(t, settings)}
	t.Run("one email", u.oneEmail)
	t.Run("applied once", u.appliedOnce)
	t.Run("resets", u.resets)
	t.Run("generic", u.generic)
	t.Run("throttle", u.throttle)
	t.Run("refusals", u.refusals)
	t.Run("erase", func(t *testing.T) {
		token := u.begin(t, "erased@example.com")
		wantCode(t, ask(t, u.Client, `{"op":"user.update","key":"erased@example.com","args":{"name":"Erased Name"}}`), "ok")
		wantCode(t, ask(t, u.Client, `{"op":"user.erase","key":"erased@example.com"}`), "ok")
		wantCode(t, u.verify(t, token), event.CodeUnauthenticated)
		lacks(t, "tercero's database", dump(t, settings.Tercero.Rec), "erased@", "Erased Name", token[6:32])
		u.begin(t, "erased@example.com")
	})
	t.Run("expiry", func(t *testing.T) {
		nodes[0].Stop()
		nodes[1].Stop()
		settings.Tercero.SessionIdle, settings.Tercero.SessionLifetime = config.Duration(time.Second), config.Duration(3*time.Second)
		rig.Start(t, rig.Tercero, settings)
		idle, busy := u.begin(t, "idle@example.com"), u.begin(t, "busy@example.com")
		rig.Await(t, "a session in use to reach its lifetime", func() bool { return !u.verify(t, busy).OK })
		wantCode(t, u.verify(t, idle), event.CodeUnauthenticated)
		rig.Await(t, "the sweep", func() bool {
			return ask(t, u.Client, `{"op":"fetch","template":"Sessions","where":{"id":{"in":[%q,%q]}}}`, idle[6:32], busy[6:32]).Count == 0
		})
	})
}

type users struct{ *client.Client }

func (u users) login(t *testing.T, email, password, source string) event.Reply {
	return ask(t, u.Client, `{"op":"session.login","args":{"email":%q,"password":%q,"source":%q}}`, email, password, source)
}

func (u users) verify(t *testing.T, token string) event.Reply {
	return ask(t, u.Client, `{"op":"session.verify","args":{"token":%q}}`, token)
}

// begin registers a user, and returns a token.
func (u users) begin(t *testing.T, email string) string {
	t.Helper()
	wantCode(t, ask(t, u.Client, `{"op":"user.register","args":%s}`, credentials(email, usualPassword)), "ok")
	return textOf(wantCode(t, u.login(t, email, usualPassword, ""), "ok").Records[0], "token")
}
