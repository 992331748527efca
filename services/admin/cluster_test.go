package admin_test

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin"
	"github.com/beds-go/beds/services/appserver"
)

func readsOnly(c *config.Config) {
	c.AppServer.Stores, c.AppServer.Pools.WBroker, c.AppServer.Listen = []string{"rel"}, 0, ""
}

func TestStatus_EveryAdminTellsLiveFromDownAndStopped(t *testing.T) {
	r := newControlRig(t)
	r.start(admin.Run, "adm-1").Stop()
	url, proxy := testbed.ProxyAMQP(t, r.settings.Broker.URL.Reveal())
	r.start(appserver.Run, "cut", readsOnly, func(c *config.Config) { c.Broker.URL = config.Secret(url) })
	r.start(appserver.Run, "left", readsOnly).Stop()
	r.awaitStates("cut:ready")
	r.awaitWarning("no_admin", "no admin is running")
	if depth := r.plain.Depth("dev_adm"); depth > 5 {
		t.Errorf("adm holds %d heartbeats of three starts and two stops", depth)
	}

	// The heartbeat that says "cut" is ready is still in adm.
	proxy.Cut()
	r.start(admin.Run, "adm-2")
	second := r.start(admin.Run, "adm-3")
	const want = "adm-1:stopped adm-2:ready adm-3:ready cut:down left:stopped"
	r.awaitStates(want)
	for _, name := range []string{"adm-2", "adm-3"} {
		testbed.Eventually(t, name+" to agree", func() bool {
			reply, err := r.client.Do(t.Context(), event.Request{Op: event.OpClusterStatus}, client.OnKey(event.KeyNodePrefix+name))
			var status cluster.Status
			return err == nil && json.Unmarshal(reply.Records[0], &status) == nil && states(status) == want
		})
	}
	testbed.Eventually(t, "the metric", func() bool {
		return strings.Contains(r.http("GET", second.Ops+"/metrics", ""), `beds_cluster_nodes{service="appServer",state="down"} 1`)
	})
	r.refused(command("node.pause", `{"node":"cut","pool":"rBroker"}`), event.CodeUnavailable, "down")

	r.ok(command("cluster.forget", `{"node":"left"}`))
	r.refused(command("cluster.forget", `{"node":"adm-2"}`), event.CodeNotFound)
	r.start(admin.Run, "adm-1")
	proxy.Restore()
	r.awaitStates("adm-1:ready adm-2:ready adm-3:ready cut:ready")
	r.ok(command("node.log_level", `{"node":"cut","level":"warn"}`))
}

func TestCluster_StatusAndCommandsWorkWithoutAdminsMongoDB(t *testing.T) {
	r := newControlRig(t)
	uri, proxy := testbed.ProxyMongoDB(t, r.settings.Admin.Rec.URI.Reveal())
	r.settings.Admin.Rec.URI = config.Secret(uri)
	r.startBoth()
	proxy.Cut()
	r.awaitWarning("admin_store", "MongoDB")
	r.holds(r.plain.Ask("adm.node.app-1", `{"op":"node.shutdown"}`), `"ok":true`, `"state":"draining"`)
	testbed.Eventually(t, "the stop to show", func() bool { return strings.Contains(states(r.ask()), "app-1:stopped") })
}

func TestStatus_WarnsOfSilentProblems(t *testing.T) {
	r := newControlRig(t)
	r.start(admin.Run, "adm-1")
	app := r.start(appserver.Run, "app-1", func(c *config.Config) { c.AppServer.Stores = []string{"rec"} })
	if warnings := r.awaitStates("adm-1:ready app-1:ready").Warnings; len(warnings) > 0 {
		t.Errorf("a healthy cluster has the warnings %v", warnings)
	}
	r.holds(r.http("GET", app.API+"/v1/data/rel/k", ""), "503")
	r.holds(r.plain.Ask(event.KeyRecRead, `{"op":"fetch","template":"rel"}`), "unavailable")
	r.awaitWarning("unroutable", "no queue takes rel.read, and RabbitMQ has returned 2 messages to app-1")
	r.holds(r.http("GET", app.Ops+"/metrics", ""), `beds_unroutable_total{key="rel.read"} 2`)

	// A file's name, comments and line ends are no difference.
	same := nodetest.Templates(t, "\ufeff# note\r\n"+strings.ReplaceAll(counters("rec"), "\n", "\r\n"), counters("rel"))
	r.start(appserver.Run, "app-2", readsOnly, func(c *config.Config) { c.Templates.Dir = same })
	if status := r.awaitStates("adm-1:ready app-1:ready app-2:ready"); status.Nodes[1].Templates != status.Nodes[2].Templates {
		t.Errorf("the same templates have the fingerprints %s and %s", status.Nodes[1].Templates, status.Nodes[2].Templates)
	}
	r.writeTemplate("b.toml", counters("rec")+"more = \"text\"\n")
	r.ok(command("node.reload", `{"node":"app-1"}`))
	r.awaitWarning("templates_differ", "app-2")
}

func TestNodeCommands_PauseResumeAndResizePools(t *testing.T) {
	r := newControlRig(t)
	r.settings.AppServer.DedupWindow = config.Duration(time.Second)
	_, app := r.startBoth()

	r.step("a paused pool's receipts are not swept", func(t *testing.T, r *controlRig) {
		r.ok(command("node.log_level", `{"node":"app-1","level":"debug"}`))
		r.ok(command("node.pause", `{"node":"all","pool":"rel.write"}`))
		sweeps := func(key string) int { return strings.Count(app.Log(), `"queue":"dev_`+key+`","time"`) }
		paused, other := sweeps("rel.write"), sweeps("rec.write")
		testbed.Eventually(t, "sweeps of the other store", func() bool { return sweeps("rec.write") > other+5 })
		if sweeps("rel.write") > paused+1 {
			t.Error("a paused pool's receipts were swept")
		}
		r.ok(command("node.log_level", `{"node":"app-1","level":"error"}`))
	})

	r.step("a paused pool writes nothing until it is resumed", func(t *testing.T, r *controlRig) {
		r.send(`{"op":"write","template":"rel","key":"k","data":{"n":1}}`)
		r.awaitWarning("no_consumer", "dev_rel.write has 1 message")
		r.awaitWarning("pool_paused", "wBroker on rel.write")
		r.holds(r.http("GET", app.Ops+"/readyz", ""), "200")
		if r.record("rel", "k") != "" {
			t.Error("a paused pool wrote")
		}
		r.holds(r.plain.Ask(event.KeyRecRead, command("node.resume", `{"node":"appserver","pool":"wbroker"}`)), `"ok":true`)
		r.awaitRecord("rel", "k", `"n":1`)
		r.holds(app.Log(), `"op":"node.resume"`, `"actor":"ada"`, `"pool":"wbroker"`)
	})

	r.step("a resize under load loses no write", func(t *testing.T, r *controlRig) {
		const writes = 600
		replies := make(chan []event.Reply)
		go func() {
			var all []event.Reply
			for range 6 {
				all = append(all, r.client.DoAll(t.Context(), slices.Repeat([]event.Request{r.request(`{"op":"update","template":"rel","key":"k","inc":{"n":1}}`)}, writes/6))...)
			}
			replies <- all
		}()
		for _, workers := range []int{1, 9} {
			pools := records[cluster.Outcome](r, "node.resize", fmt.Sprintf(`{"node":"app-1","pool":"rel.write","workers":%d}`, workers))[0].Pools
			if !slices.ContainsFunc(pools, func(p cluster.Pool) bool { return p.Key == "rel.write" && p.Workers == workers }) {
				t.Errorf("after a resize to %d: %v", workers, pools)
			}
		}
		for _, reply := range <-replies {
			r.must(reply.Err())
		}
		r.holds(r.record("rel", "k"), fmt.Sprintf(`"n":%d`, writes+1))
	})

	r.step("the command queue is paused and resumed", func(_ *testing.T, r *controlRig) {
		// The queue that carries commands can be paused, and resumed around it.
		r.ok(command("node.pause", `{"node":"admin","pool":"adm"}`))
		r.holds(r.plain.Ask(event.KeyAllNodes, command("node.resume", `{"node":"admin","pool":"adm"}`)), `"ok":true`, `"node":"adm-1"`)
		r.ok(command("node.shutdown", `{"node":"all"}`))
		r.awaitStates("")
	})
}

func TestNodeCommands_RefuseBadInputByName(t *testing.T) {
	r := newControlRig(t)
	r.startBoth()
	r.refused(command("node.pause", `{"pool":"wBroker"}`), event.CodeInvalid, "needs node")
	r.refused(command("node.pause", `{"node":"all"}`), event.CodeInvalid, "needs pool")
	r.refused(command("node.pause", `{"node":"app-2","pool":"wBroker"}`), event.CodeNotFound, "app-1")
	r.refused(command("node.pause", `{"node":"all","pool":"xBroker"}`), event.CodeNotFound, "wBroker")
	r.refused(command("node.resize", `{"node":"all","pool":"wBroker","workers":0}`), event.CodeInvalid, "from 1 to")
	r.refused(command("node.resize", `{"node":"all","pool":"wBroker","workers":"4"}`), event.CodeInvalid, "workers")
	r.refused(command("node.log_level", `{"node":"all","level":"loud"}`), event.CodeInvalid, "debug")
	r.refused(command("node.shutdown", `{"node":"all","pool":"wBroker"}`), event.CodeInvalid, "does not take pool")
	r.refused(command("node.shutdown", `{"nodes":"all"}`), event.CodeInvalid, "nodes")
	r.refused(command("node.reload", `{"node":"admin"}`), event.CodeInvalid, "no templates")
	r.refused(command("node.reboot", `{}`), event.CodeInvalid, "node.reload")
	r.refused(command("cluster.heartbeat", `{"node":"a b"}`), event.CodeInvalid)
	r.refused(`{"op":"node.shutdown","args":{"node":"all"},"deadline":"2001-01-01T00:00:00Z"}`, event.CodeInvalid, "deadline")
	r.refused(`{"op":"dlq.discard","template":"rel","args":{"all":true}}`, event.CodeInvalid, "does not take template")
	r.refused(command("dlq.discard", `{}`), event.CodeInvalid, "all")
	r.refused(command("dlq.replay", `{"letters":[""]}`), event.CodeInvalid, "neither")
	r.refused(command("dlq.replay", `{"letters":["00000000000000000000"]}`), event.CodeNotFound)
	r.plain.Send("adm.node.app-1", amqp.Publishing{Body: []byte("\xff")})
	r.holds(r.plain.Ask("adm.node.app-1", `[1]`), "a request is a JSON object")
	r.holds(r.plain.Ask("adm.node.app-1", `{"op":"fetch"}`), "node.pause")
	r.awaitStates("adm-1:ready app-1:ready")
}

func TestReload_AcceptsGoodTemplatesAndRefusesBadOnes(t *testing.T) {
	r := newControlRig(t)
	_, app := r.startBoth()
	db, err := sql.Open("mysql", r.settings.Rel.DSN.Reveal())
	r.must(err)
	defer db.Close()
	reload := command("node.reload", `{"node":"all"}`)
	r.ok(`{"op":"write","template":"rec","key":"k","data":{"n":1}}`)
	r.ok(`{"op":"write","template":"rel","key":"k","data":{"n":1}}`)

	r.step("a bad set changes nothing", func(t *testing.T, r *controlRig) {
		r.writeTemplate("0.toml", "name = \"Fresh\"\nstore = \"rel\"\n[fields]\nx = \"text\"\n")
		for _, bad := range []struct{ file, store, text, says string }{
			{"a.toml", "rel", "name = ", "a.toml:1"},
			{"a.toml", "rel", counters("rel") + "more = \"text\"\n", "more"},
			{"b.toml", "rec", strings.Replace(counters("rec"), "integer", "text", 1), "integer"},
		} {
			r.writeTemplate(bad.file, bad.text)
			r.refused(reload, event.CodeInvalid, "stay as they were", bad.says)
			r.writeTemplate(bad.file, counters(bad.store))
		}
		r.holds(r.record("rec", "k")+r.http("GET", app.API+"/v1/data/Fresh", ""), `"n":1`, "404")
		if _, err := db.ExecContext(t.Context(), "SELECT 1 FROM msFresh"); err == nil {
			t.Error("a refused set left a table behind")
		}
	})

	r.step("a write in progress finishes after its template is removed", func(t *testing.T, r *controlRig) {
		// A write that waits for a lock is in flight while its template goes.
		lock, err := db.BeginTx(t.Context(), nil)
		r.must(err)
		defer lock.Rollback()
		_, err = lock.ExecContext(t.Context(), "UPDATE msrel SET n = 10")
		r.must(err)
		inFlight := make(chan event.Reply)
		go func() { inFlight <- r.do(`{"op":"update","template":"rel","key":"k","inc":{"n":1}}`) }()
		testbed.Eventually(t, "the write to wait", func() (waits bool) {
			r.must(db.QueryRowContext(t.Context(), "SELECT COUNT(*) > 0 FROM information_schema.processlist WHERE db = DATABASE() AND id != CONNECTION_ID() AND info LIKE '%FOR UPDATE%'").Scan(&waits))
			return waits
		})
		r.must(os.Remove(filepath.Join(r.settings.Templates.Dir, "a.toml")))
		r.ok(reload)
		r.must(lock.Commit())
		reply := <-inFlight
		r.must(reply.Err())
		r.holds(string(reply.Records[0]), `"n":11`)
	})

	r.step("the new set is served", func(t *testing.T, r *controlRig) {
		r.refused(`{"op":"fetch","template":"rel"}`, event.CodeNotFound)
		r.holds(r.http("POST", app.API+"/v1/data/Fresh", `{"x":"y"}`), "201")
		if document := r.http("GET", app.API+"/openapi.json", ""); !strings.Contains(document, "/v1/data/Fresh") || strings.Contains(document, "/v1/data/rel") {
			t.Error("the OpenAPI document is not that of the new set")
		}
	})
}
