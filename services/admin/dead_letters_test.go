package admin_test

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin"
	"github.com/beds-go/beds/services/appserver"
)

func TestDeadLetters_AThousandReplayedTwiceApplyOnce(t *testing.T) {
	const letters, keys = 1000, 5
	r := newControlRig(t)
	first, _ := r.startBoth()
	second := r.start(admin.Run, "adm-2")
	increments := make([]event.Request, letters)
	for at := range increments {
		increments[at] = r.request(fmt.Sprintf(`{"id":"inc-%d","op":"update","template":%q,"key":"k%d","inc":{"n":1},"actor":{"id":"shop"}}`, at, bothStores[at%2], at%keys))
	}
	for _, reply := range r.client.SendAll(t.Context(), increments) {
		r.must(reply.Err())
	}
	testbed.Eventually(t, "the letters to be collected", func() bool {
		return (&logRig{t: t}).metric("beds_dead_letters_collected_total", first, second) >= letters
	})
	groups, listed := records[dlq.Group](r, "dlq.groups", `{}`), records[dlq.Letter](r, "dlq.list", `{"full":true}`)
	if len(groups) != len(bothStores) || groups[0].Count != letters/2 || len(listed) != letters {
		t.Fatalf("%d letters in the groups %v", len(listed), groups)
	}

	r.step("browsing changes nothing", func(t *testing.T, r *controlRig) {
		if diff := cmp.Diff(listed, records[dlq.Letter](r, "dlq.list", `{"full":true}`)); diff != "" {
			t.Fatalf("browsing changed the letters: %.2000s", diff)
		}
	})

	eachRecord := func(do func(store, key string)) {
		for at := range 2 * keys {
			do(bothStores[at%2], fmt.Sprint("k", at%keys))
		}
	}
	eachRecord(func(store, key string) {
		r.ok(fmt.Sprintf(`{"op":"write","template":%q,"key":%q,"data":{"n":0}}`, store, key))
	})

	r.step("two replays at once apply each request once", func(t *testing.T, r *controlRig) {
		var replays sync.WaitGroup
		for range 2 {
			replays.Go(func() {
				if done := r.command("dlq.replay", fmt.Sprintf(`{"letters":[%q,%q],"state":"any"}`, groups[0].ID, groups[1].ID)).Done; done != letters {
					t.Errorf("%d letters were replayed", done)
				}
			})
		}
		replays.Wait()
		eachRecord(func(store, key string) { r.awaitRecord(store, key, `"n":100,`) })
		for _, store := range bothStores {
			r.awaitEnded(store+".write", 3*letters/2+keys)
		}
	})

	r.step("a late copy gets the first outcome", func(t *testing.T, r *controlRig) {
		for _, reply := range r.client.DoAll(t.Context(), increments) {
			if !reply.OK || !reply.Replayed {
				t.Fatalf("a late copy got %+v", reply)
			}
		}
		eachRecord(func(store, key string) { r.holds(r.record(store, key), `"n":100,`, `"version":101,`) })
		if left := records[dlq.Group](r, "dlq.groups", `{}`); len(left) > 0 {
			t.Errorf("these are still dead: %v", left)
		}
	})
}

func TestDeadLetters_EditedReplayKeepsItsIDAndSecretsAndAppliesOnce(t *testing.T) {
	r := newControlRig(t)
	_, app := r.startBoth()
	for _, store := range bothStores {
		r.ok(fmt.Sprintf(`{"id":"make-%s","op":"write","template":%q,"key":"k","data":{"n":0}}`, store, store))
		original := fmt.Sprintf(`{"id":"e-%s", "op":"update","template":%q,"key":"typo","inc":{"n":9007199254740993},"data":{"pin" : "4711-x"},"actor":{"id":"shop"}}`, store, store)
		r.plain.Send(store+".write", amqp.Publishing{Body: []byte(original)})
		l := r.letter("e-"+store, 1)
		if want := strings.Replace(original, "4711-x", dlq.Hidden, 1); *l.Body != want || !l.Masked || l.Actor != "shop" {
			t.Fatalf("the letter is %+v, with the body %s", l, *l.Body)
		}

		r.ok(r.replay(l, ""))
		r.letter(l.RequestID, 2)
		for _, change := range [][2]string{{`"e-`, `"other-`}, {"shop", "boss"}, {`"template":"`, `"template":"x`}, {`"pin"`, `"label"`}} {
			r.refused(r.replay(l, `,"body":`+strings.Replace(*l.Body, change[0], change[1], 1)), event.CodeInvalid)
		}
		r.ok(r.replay(l, `,"body":`+strings.Replace(*l.Body, "typo", "still wrong", 1)))
		var steps []string
		for _, step := range r.letter(l.RequestID, 3).History {
			steps = append(steps, step.What+" by "+step.By)
		}
		r.holds(strings.Join(steps, ", "), "failed by app-1, replayed by ada, failed by app-1, edited and replayed by ada, failed by app-1")

		r.ok(r.replay(l, fmt.Sprintf(`,"body":{"op":"update","template":%q,"key":"k","inc":{"n":9007199254740993},"data":{"pin":%q}}`, store, dlq.Hidden)))
		r.awaitRecord(store, "k", `"n":9007199254740993`)
		r.ok(r.replay(l, ""))
		r.ok(r.replay(l, fmt.Sprintf(`,"body":{"op":"update","template":%q,"key":"k","inc":{"n":5}}`, store)))
		r.holds(r.letter(l.RequestID, 4).Reason, "which was applied")
		r.awaitEnded(store+".write", 7)
		r.holds(r.record(store, "k"), `"n":9007199254740993`, `"version":2`)
		r.holds(*records[dlq.Letter](r, "dlq.show", `{"letter":"`+l.ID+`","original":true}`)[0].Body, "typo", dlq.Hidden)
	}
	db, err := sql.Open("mysql", r.settings.Rel.DSN.Reveal())
	r.must(err)
	defer db.Close()
	var pin string
	r.must(db.QueryRowContext(t.Context(), "SELECT pin FROM msrel").Scan(&pin))
	if pin != "4711-x" {
		t.Errorf("the replay wrote the pin %q", pin)
	}
	if everything, _ := json.Marshal(records[dlq.Letter](r, "dlq.list", `{"state":"any","full":true}`)); bytes.Contains(everything, []byte("4711-x")) || strings.Contains(app.Log(), "4711-x") {
		t.Errorf("a secret is shown in %s", everything)
	}
}

func TestDeadLetters_KeepEveryAttempt(t *testing.T) {
	r := newControlRig(t)
	adminNode, _ := r.startBoth()
	db, err := sql.Open("mysql", r.settings.Rel.DSN.Reveal())
	r.must(err)
	defer db.Close()
	_, err = db.ExecContext(t.Context(), "CREATE TRIGGER broken BEFORE INSERT ON beds_receipts FOR EACH ROW INSERT INTO nowhere VALUES (1)")
	r.must(err)
	r.refused(`{"id":"w","op":"write","template":"rel","key":"k","data":{"n":1}}`, event.CodeDeadLettered)
	l := r.letter("w", 1)
	if len(l.History) != 2 || l.History[0].Queue != "dev_rel.write" || !strings.Contains(l.History[1].Reason, "attempt 2, the last") {
		t.Errorf("the history is %+v", l.History)
	}
	_, err = db.ExecContext(t.Context(), "DROP TRIGGER broken")
	r.must(err)
	r.ok(command("dlq.replay", `{"template":"REL"}`))
	r.awaitRecord("rel", "k", `"n":1`)
	r.holds(adminNode.Log(), `"op":"dlq.replay"`, `"actor":"ada"`, `"letters":["`+l.ID+`"]`)
}

func TestDeadLetters_AreCollectedFromAbsentNodesAndRabbitMQ(t *testing.T) {
	r := newControlRig(t)
	app := r.start(appserver.Run, "app-1")
	r.ok(`{"op":"write","template":"rec","key":"k","data":{"n":0}}`)
	r.send(`{"id":"early","op":"write","template":"rel","data":{"pin":"4711-x","n":"many"}}`)
	testbed.Eventually(t, "the dead letter", func() bool { return r.plain.Depth("dev_rel.write.dlq") == 1 })
	app.Stop()
	// Nothing tells these two apart, and both must count.
	for range 2 {
		r.plain.Send(event.KeyRecWrite, amqp.Publishing{Expiration: "1", Body: []byte(`{"op":"update","template":"rec","key":"k","inc":{"n":1}}`)})
	}
	r.plain.Send(event.KeyRecWrite, amqp.Publishing{Expiration: "1", MessageId: "b", Body: []byte(`[{"op":"update","template":"rec","key":"k","inc":{"n":10}},{"op":"delete","template":"rec","key":"none"}]`)})
	testbed.Eventually(t, "the messages to expire", func() bool { return r.plain.Depth("dev_rec.write.dlq") == 3 })

	off := r.start(admin.Run, "adm-1", func(c *config.Config) { c.Admin.CollectDeadLetters = false })
	r.awaitWarning("uncollected", "dev_rec.write.dlq has 3 messages")
	off.Stop()
	r.start(admin.Run, "adm-1")
	r.awaitDead(4)
	r.holds(*r.letter("early", 1).Body, `"data":"[hidden]"`)
	r.holds(r.letter("b", 1).Reason, "expiration passed")

	r.start(appserver.Run, "app-1")
	for range 2 {
		r.command("dlq.replay", `{"key":"rec.write","code":"broker","state":"any"}`)
	}
	r.awaitEnded(event.KeyRecWrite, 8)
	r.holds(r.record("rec", "k"), `"n":12,`)
	r.holds(r.letter("b:1", 2).Reason, "none")
	r.holds(*r.letter("early", 1).Body, `"pin":"[hidden]","n":"many"`)
}

func TestDeadLetters_KeepExactBodiesAndAreAckedOnlyOnceStored(t *testing.T) {
	r := newControlRig(t)
	r.settings.AppServer.Stores = []string{"rel"}
	uri, proxy := testbed.ProxyMongoDB(t, r.settings.Admin.Rec.URI.Reveal())
	r.settings.Admin.Rec.URI = config.Secret(uri)
	adminNode, _ := r.startBoth()
	proxy.Cut()
	// Past MongoDB's 16,777,216 bytes once it is in a document, and within RabbitMQ 4's limit.
	large := make([]byte, 16<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	bodies := map[string][]byte{"empty": {}, "binary": []byte("\xff\x00{\r\n"), "large": large}
	for id, body := range bodies {
		r.plain.Send(event.KeyRelWrite, amqp.Publishing{MessageId: id, Type: "\xff", Body: body, Headers: amqp.Table{"a.b": "\xff", "n": nil}})
	}

	r.step("letters wait in RabbitMQ while MongoDB is down", func(t *testing.T, r *controlRig) {
		testbed.Eventually(t, "admin to meet the outage", func() bool { return strings.Contains(adminNode.Log(), "cannot be collected") })
		testbed.Eventually(t, "the letters to wait in RabbitMQ", func() bool { return r.plain.Depth("dev_rel.write.dlq") == len(bodies) })
	})

	r.step("a letter that is delivered twice is stored once", func(t *testing.T, r *controlRig) {
		// A second delivery of the same message is what a lost ack causes.
		copied, _, err := r.plain.Get("dev_rel.write.dlq", false)
		r.must(err)
		r.must(r.plain.Publish("", "dev_rel.write.dlq", false, false, amqp.Publishing{MessageId: copied.MessageId, Headers: copied.Headers, Body: copied.Body}))
		r.must(copied.Nack(false, true))
		proxy.Restore()
		testbed.Eventually(t, "all four deliveries", func() bool {
			return strings.Contains(r.http("GET", adminNode.Ops+"/metrics", ""), `beds_dead_letters_collected_total{queue="dev_rel.write"} 4`)
		})
		r.awaitDead(len(bodies))
	})

	r.step("bodies come back byte for byte", func(t *testing.T, r *controlRig) {
		for id, body := range bodies {
			l := r.letter(id, 1)
			var got []byte
			for offset, more := 0, true; more; more = offset > 0 {
				piece := records[dlq.Piece](r, "dlq.body", fmt.Sprintf(`{"letter":%q,"offset":%d}`, l.ID, offset))[0]
				got, offset = append(got, piece.Data...), piece.Next
			}
			if !bytes.Equal(got, body) {
				t.Errorf("%s came back as %d other bytes", id, len(got))
			}
		}
	})

	r.step("a discarded letter stays discarded until it fails again", func(t *testing.T, r *controlRig) {
		binary := r.letter("binary", 1)
		r.ok(r.replay(binary, `,"body":{"op":"write","template":"rel","key":"k","data":{"n":1}}`))
		r.awaitRecord("rel", "k", `"n":1`)
		if done := r.command("dlq.discard", `{"all":true}`).Done; done != 2 {
			t.Errorf("%d letters were discarded", done)
		}
		r.refused(r.replay(r.letter("large", 1), ""), event.CodeNotFound, "discarded")
		r.plain.Send(event.KeyRelWrite, amqp.Publishing{MessageId: "empty"})
		if l := r.letter("empty", 2); l.State != dlq.Dead || l.Body == nil {
			t.Errorf("a discarded letter that failed again is %+v", l)
		}
	})
}

func TestDeadLetters_OldOnesNeedForceAndCommandsTheirOwnID(t *testing.T) {
	r := newControlRig(t)
	r.settings.Admin.DeadLetterRetention = config.Duration(time.Millisecond)
	r.start(admin.Run, "adm-1")
	r.start(appserver.Run, "app-1", func(c *config.Config) { c.AppServer.DedupWindow = config.Duration(time.Second) })
	r.send(`{"id":"old","op":"update","template":"rel","key":"k","inc":{"n":1}}`)
	r.send(`{"id":"halt","op":"node.shutdown","args":{"node":"app-9"}}`)
	l := r.letter("old", 1)
	r.awaitDead(2)
	r.ok(`{"op":"write","template":"rel","key":"k","data":{"n":0}}`)
	testbed.Eventually(t, "the window to pass", func() bool { return time.Since(l.FirstFailed) > time.Second })
	r.refused(r.replay(l, ""), event.CodeConflict, "dedup window of 1s")
	if got := r.command("dlq.replay", `{"all":true}`); got != (dlq.Counts{TooOld: 1, Commands: 1}) {
		t.Errorf("without force: %+v", got)
	}
	forced := `{"id":"once","op":"dlq.replay","args":{"all":true,"force":true}}`
	for range 2 {
		r.holds(string(r.ok(forced).Records[0]), `{"done":1,"commands":1}`)
	}
	r.awaitRecord("rel", "k", `"n":1`)
	testbed.Eventually(t, "the replayed letter to be removed", func() bool { return len(records[dlq.Letter](r, "dlq.list", `{"state":"any"}`)) == 1 })
}

func TestAsyncWrite_IsReportedToItsActorAlone(t *testing.T) {
	r := newControlRig(t)
	all := config.Scope{"*"}
	r.settings.AppServer.Keys = map[string]config.APIKey{
		"shop":  {Key: "shop-key-0123456789", Templates: all, Operations: all},
		"other": {Key: "other-key-0123456789", Templates: config.Scope{"rel", "rec"}, Operations: all},
	}
	adminNode, app := r.startBoth()
	as := func(key, method, path, body string, headers ...string) string {
		return r.http(method, app.API+path, body, append(headers, "Authorization", "Bearer "+key+"-key-0123456789")...)
	}
	awaitState := func(path string, parts ...string) {
		t.Helper()
		testbed.Eventually(t, path+" to be "+parts[0], func() bool { return strings.Contains(as("shop", "GET", path, ""), `"state":"`+parts[0]) })
		r.holds(as("shop", "GET", path, ""), parts...)
		r.holds(as("other", "GET", path, ""), "200", `"state":"pending"`)
	}
	for _, store := range bothStores {
		id := "a/b " + store
		path := "/v1/requests/a%2Fb%20" + store + "?template=" + store
		update := func(headers ...string) string {
			return as("shop", "PATCH", "/v1/data/"+store+"/k", `{"n":7}`, append(headers, "Idempotency-Key", id)...)
		}
		awaitState(path, "pending")
		r.holds(update("Prefer", "respond-async"), "202 "+path+" ")
		awaitState(path, "dead", "not_found")

		r.ok(fmt.Sprintf(`{"op":"write","template":%q,"key":"k","data":{"n":0}}`, store))
		r.holds(update("beds-replay", r.letter(id, 1).ID), "404")
		r.holds(as("shop", "POST", "/v1/events", command("dlq.replay", `{"all":true}`)), `"code":"forbidden"`)
		r.holds(r.record(store, "k"), `"n":0`)
		r.ok(r.replay(r.letter(id, 1), ""))
		awaitState(path, "applied", `"version":2`)
		r.holds(update(), "200")
	}

	// A request that its pool finds invalid has no receipt, and only admin knows of it.
	r.send(`{"id":"bad","op":"write","template":"rel","data":{"n":"x"},"actor":{"id":"shop"}}`)
	awaitState("/v1/requests/bad?template=REL", "dead", `"field":"n"`)
	r.holds(as("shop", "GET", "/v1/requests/bad", ""), "400")
	r.holds(as("other", "GET", "/v1/requests/bad?template=Logger", ""), "403")
	adminNode.Stop()
	r.holds(as("shop", "GET", "/v1/requests/bad?template=rel", ""), `"state":"pending"`, "did not answer")
}
