package admin_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestLogs_AreStoredOnceAndBadOnesAreDeadLetteredAlone(t *testing.T) {
	r := newLogRig(t)
	node := r.startAdmin()
	for range 2 {
		r.send("lone", `{"message":"first"}`)
		r.send("pack", `[{"message":"zero"},{"event_id":"own","message":"own"},{"event_id":"own","message":"own"},{"msg":"three"}]`)
	}
	r.awaitOutcomes("adminLogsBroker", "replayed", 6, node)
	r.send("", `{"event_id":"own","message":"changed"}`)
	r.send("mixed", `[{"message":"before"},{"message":"bad","level":"loud"},{"message":"after"}]`)
	dead := r.plain.Take("dev_log.dlq")
	r.has(string(dead.Body)+fmt.Sprint(dead.Headers), `{"event_id":"mixed:1","message":"bad","level":"loud"}`, "beds-field:level")
	r.send("", `{"message":`)
	r.has(fmt.Sprint(r.plain.Take("dev_log.dlq").Headers), "not JSON")
	r.awaitOutcomes("adminLogsBroker", "replayed", 7, node)

	r.awaitColumn("event_id", `{}`, "lone mixed:0 mixed:2 own pack:0 pack:3")
	r.awaitColumn("message", `{}`, "first before after own zero three")
	r.noDeadLetters("log")
}

func TestLogger_AnswersWritesOnceStoredAndFetchesThem(t *testing.T) {
	r := newLogRig(t)
	r.settings.Log.Ship = true
	app := r.startAppServer()
	r.has(r.plain.Ask(event.KeyRecRead, `{"op":"fetch","template":"Logger"}`), `"code":"unavailable"`, "beds-admin")
	write := func(members, message string) string {
		return `{"id":"w",` + members + `"op":"write","template":"logger","data":{"service":"shop","message":"` + message + `","order":{"id":7}}}`
	}
	r.plain.Send(event.KeyRecWrite, amqp.Publishing{ReplyTo: r.plain.ReplyTo, Body: []byte(write("", "early"))})
	testbed.Eventually(t, "appServer's warning", func() bool { return strings.Contains(app.Log(), `"log events wait until beds-admin has started"`) })
	if text := app.Log(); strings.Contains(text, "NOT_FOUND") || strings.Contains(text, "no queue is bound") {
		t.Errorf("the warning holds AMQP's text: %s", text)
	}

	if text := r.startAdmin().Log(); strings.Contains(text, `"level":"warn"`) {
		t.Errorf("admin's first start warns: %s", text)
	}
	r.has(string(r.plain.Next().Body), `{"id":"w","ok":true,"count":1,"records":[{"event_id":"w"`)
	r.has(r.plain.Ask(event.KeyRecRead, `{"op":"fetch","template":"Logger","key":"w"}`), `"message":"early"`, `"fields":{"order":{"id":7}},"stored"`)
	r.has(r.plain.Ask(event.KeyRecWrite, write("", "early")), `"ok":true,"replayed":true`)
	r.has(r.plain.Ask(event.KeyRecWrite, write("", "other")), `"code":"conflict"`)
	for _, actor := range []string{"ada", "bob"} {
		request := write(`"actor":{"id":"`+actor+`"},`, actor)
		r.has(r.plain.Ask(event.KeyRecWrite, request), `{"id":"w","ok":true,"count":1`)
		r.has(r.plain.Ask(event.KeyRecWrite, request), `"replayed":true`)
	}
	r.has(r.plain.Ask(event.KeyRecWrite, `{"op":"delete","template":"Logger","key":"w"}`), `"code":"invalid"`)

	const all = `[{"message":"ada"},{"message":"bob"},{"message":"early"}]`
	r.has(r.call("GET", app.API+"/v1/data/Logger?terms=cs.%7Border.id%3D7%7D&order=message&select=message", ""), all)
	r.has(r.plain.Ask(event.KeyRecRead, `{"op":"fetch","template":"Logger","where":{"terms":{"cs":"order.id=7"}},"order":["message"],"select":["message"]}`), all)
	r.awaitColumn("message", `{"terms":{"cs":["order.id=7","order.id=8"]}}`, "")
	r.awaitColumn("service", `{"message":"IPL 7/7: ready","service":"appServer"}`, "appServer")

	if names := r.collections(r.settings.Rec); slices.Contains(names, "msLogs") || !slices.Contains(r.collections(r.settings.Admin.Rec), "msLogs") {
		t.Errorf("msLogs must be in admin's database alone; appServer's has %v", names)
	}
}

func openDatabase(t testing.TB, settings config.Rec) *mongo.Database {
	t.Helper()
	connected, err := mongo.Connect(options.Client().ApplyURI(settings.URI.Reveal()))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = connected.Disconnect(t.Context()) })
	return connected.Database(settings.Database)
}

func (r *logRig) collections(settings config.Rec) []string {
	names, err := openDatabase(r.t, settings).ListCollectionNames(r.t.Context(), bson.D{})
	if err != nil {
		r.t.Fatal(err)
	}
	return names
}

func TestLogs_RetentionGoesByCountAndByAge(t *testing.T) {
	r := newLogRig(t)
	node := r.startAdmin()
	for _, id := range []string{"a", "b", "c", "d"} {
		r.has(r.plain.Ask(event.KeyLog, `{"event_id":"`+id+`","message":"m","created":"2001-01-01T00:00:00Z"}`), `"ok":true`)
	}
	node.Stop()

	r.settings.Admin.LogMaxEvents = 2
	node = r.startAdmin()
	r.awaitColumn("event_id", `{}`, "c d")
	node.Stop()

	r.settings.Admin.LogMaxEvents, r.settings.Admin.LogRetention = 0, config.Duration(time.Second)
	r.startAdmin()
	r.has(r.plain.Ask(event.KeyLog, `{"message":"m","created":"2999-01-01T00:00:00Z"}`), `"ok":true`)
	r.awaitColumn("event_id", `{}`, "")
}

func TestLogs_StoreOutageMakesNoDeadLettersAndNoShippedLogs(t *testing.T) {
	r := newLogRig(t)
	uri, proxy := testbed.ProxyMongoDB(t, r.settings.Admin.Rec.URI.Reveal())
	r.settings.Admin.Rec.URI, r.settings.Log.Ship, r.settings.Admin.Pools.AdminGraphBroker = config.Secret(uri), true, 1
	node := r.startAdmin()
	r.awaitColumn("service", `{"message":"IPL 7/7: ready"}`, "admin")

	proxy.Cut()
	r.send("m", `[{"service":"shop","message":"one"},{"service":"shop","message":"two"}]`)
	testbed.Eventually(t, "both pools to pause", func() bool {
		return r.metric(`beds_pool_consuming{pool="adminLogsBroker"`, node)+r.metric(`beds_pool_consuming{pool="adminGraphBroker"`, node) == 0
	})
	proxy.Restore()
	r.awaitColumn("message", `{"service":"shop"}`, "one two")
	r.awaitSeries(`{"service":"shop"}`, "shop info 2")

	r.noDeadLetters("log", "log.graph")
	where := `{"or":[{"terms":{"cs":"pool=adminLogsBroker"}},{"terms":{"cs":"pool=adminGraphBroker"}}]}`
	if shipped := r.column("message", where); shipped != "" || !strings.Contains(node.Log(), "the pool is paused") {
		t.Errorf("the outage belongs on stderr alone; shipped: %s", shipped)
	}
}

func TestTraceparent_ReachesLogEventsAndDeadLetters(t *testing.T) {
	r := newLogRig(t)
	r.settings.Log.Ship = true
	r.startAdmin()
	app := r.startAppServer()
	id := func(digit string) string { return strings.Repeat(digit, 32) }
	traceparent := func(digit string) string { return "00-" + id(digit) + "-00f067aa0ba902b7-01" }
	await := func(digit, field, want string) {
		t.Helper()
		r.awaitColumn(field, `{"trace_id":"`+id(digit)+`"}`, want)
	}
	withHeader := func(key, digit, body string) {
		r.plain.Send(key, amqp.Publishing{Headers: amqp.Table{"traceparent": traceparent(digit)}, Body: []byte(body)})
	}

	r.call("POST", app.API+"/v1/data/Logger", `{"message":"http"}`, "traceparent", traceparent("1"))
	await("1", "message", "http")
	withHeader(event.KeyRecRead, "2", `{"op":"write","template":"Logger","parent_id":"p2","data":{"message":"two hops"}}`)
	await("2", "parent_id", "p2")
	withHeader(event.KeyLog, "3", `[{"message":"header"},{"message":"own","trace_id":"`+id("4")+`"}]`)
	await("3", "message", "header")
	await("4", "message", "own")

	r.call("POST", app.API+"/v1/events", `{"op":"delete","template":"Notes","key":"none","parent_id":"p5"}`, "traceparent", traceparent("5"), "Prefer", "respond-async")
	dead := r.plain.Take("dev_rec.write.dlq")
	if dead.Headers["traceparent"] != traceparent("5") || !json.Valid(dead.Body) || !strings.Contains(string(dead.Body), traceparent("5")) {
		t.Errorf("the dead letter is %s with %v", dead.Body, dead.Headers)
	}
	await("5", "parent_id", "p5")

	// Each trace of a bundle gets its warning, also that of a request which is not read to its end.
	withHeader(event.KeyRecWrite, "6", `[{"op":"none"},{"op":"none"},{"unknown":1,"traceparent":"`+traceparent("7")+`"}]`)
	await("6", "message", "moved to the dead-letter queue")
	await("7", "message", "moved to the dead-letter queue")
}
