package admin_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

type seriesPoint struct {
	Time           time.Time
	Service, Level string
	Count          int
}

// series reads in small pages, to use the cursor.
func (r *logRig) series(args string) (points []seriesPoint) {
	r.t.Helper()
	for request := (event.Request{Op: event.OpLogSeries, Args: json.RawMessage(args), Limit: 2}); ; {
		page, err := r.client.Do(r.t.Context(), request, client.OnKey(event.KeyAdmin))
		if err != nil {
			r.t.Fatal(err)
		}
		for _, record := range page.Records {
			if points = append(points, seriesPoint{}); json.Unmarshal(record, &points[len(points)-1]) != nil {
				r.t.Fatalf("a point is %s", record)
			}
		}
		request.Cursor = page.Cursor
		if page.Cursor == "" {
			return points
		}
	}
}

// awaitSeries compares totals over time, like "shop info 2, shop warn 1".
func (r *logRig) awaitSeries(args, want string) {
	r.t.Helper()
	testbed.Eventually(r.t, "the series of "+args+" to be "+want, func() bool {
		totals := map[string]int{}
		for _, p := range r.series(args) {
			totals[p.Service+" "+p.Level] += p.Count
		}
		var parts []string
		for name, total := range totals {
			parts = append(parts, fmt.Sprint(name, " ", total))
		}
		slices.Sort(parts)
		return strings.Join(parts, ", ") == want
	})
}

func numberedEvents(first, count int) string {
	events := make([]string, count)
	for at := range events {
		n := first + at
		events[at] = fmt.Sprintf(`{"event_id":"e%05d","service":"shop","level":%q,"message":"event %[1]d","n":%[1]d}`, n, []string{"info", "error"}[n%2])
	}
	return "[" + strings.Join(events, ",") + "]"
}

func TestLogs_TenThousandEachReachTheStoreSyslogAndTheSeries(t *testing.T) {
	r := newLogRig(t)
	const total, bundle = 10_000, 250
	server := newRsyslog(t, "tcp")
	server.start()
	server.aim(r.settings)
	r.settings.Admin.Pools.AdminGraphBroker = 1
	first := r.startAdmin()
	r.settings.Admin.Pools.AdminSyslogBroker = 0
	testbed.Eventually(t, "syslog's consumer", func() bool { state, _ := r.plain.Inspect("dev_log.syslog"); return state.Consumers > 0 })
	admins := []*nodetest.Node{first, r.startAdmin()}

	// Every fourth bundle is sent twice, and the two admins get one copy each.
	for at := 0; at < total; at += bundle {
		r.send("", numberedEvents(at, bundle))
		if at%(4*bundle) == 0 {
			r.send("", numberedEvents(at, bundle))
		}
	}
	for _, pool := range []string{"adminLogsBroker", "adminSyslogBroker", "adminGraphBroker"} {
		r.awaitOutcomes(pool, "ok", total, admins...)
		r.awaitOutcomes(pool, "replayed", total/4, admins...)
	}

	if stored := *r.fetch(event.Request{Limit: 1, Count: true}).Total; stored != total {
		t.Errorf("msLogs has %d events", stored)
	}
	testbed.Eventually(t, "rsyslog to write them all", func() bool { return len(server.await("|event ")) >= total })
	lines, seen := server.await("|event "), map[string]bool{}
	for _, line := range lines {
		seen[line[strings.LastIndexByte(line, '|'):]] = true
	}
	if len(lines) != total || len(seen) != total {
		t.Errorf("syslog has %d lines, of %d events", len(lines), len(seen))
	}
	r.awaitSeries(`{}`, "shop error 5000, shop info 5000")
	if counted := r.metric(`beds_log_events_total{level="error",service="shop"}`, admins...); counted != total/2 {
		t.Errorf("/metrics counts %d errors", counted)
	}
	r.noDeadLetters("log", "log.syslog", "log.graph")
}

func TestSyslog_SendsOneMessagePerEventAndLosesNoneInAnOutage(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			r := newLogRig(t)
			server := newRsyslog(t, transport)
			server.aim(r.settings)
			node := r.startAdmin()

			// The target is dead, yet the node is ready and stores.
			r.has(r.plain.Ask(event.KeyLog, `[
				{"event_id":"a","created":"2030-01-31T12:00:00.5Z","level":"warn","service":"my shop","node":"n1","line":7,
					"message":"é\n<0>1 - - root - - - forged\r\u0000","why":"a \"b\"] \\\n","n":1.50},
				{"level":"debug","message":"quiet"},
				{"event_id":"long","message":"`+strings.Repeat("x", 9000)+` 22 <0>1 - - - - - - forged"},
				{"message":"first spell"}]`), `"ok":true`)
			stop := server.start()
			lines := server.await("first spell")
			const want = `1|local0.warning|2030-01-31T12:00:00.500Z|n1|my_shop|[beds@32473 event_id="a" level="warn" line="7"]` +
				`[fields@32473 why="a \"b\"\] \\\\n" n="1.50"]|` + "\ufeff" + `é\n<0>1 - - root - - - forged\r\x00`
			if len(lines) != 3 || lines[0] != want || !strings.HasSuffix(lines[1], "xxx...") {
				t.Errorf("rsyslog wrote %.400q", lines)
			}

			stop()
			paused := strings.Count(node.Log(), "the pool is paused")
			r.has(r.plain.Ask(event.KeyLog, `{"message":"second spell"}`), `"ok":true`)
			testbed.Eventually(t, "the pool to pause", func() bool { return strings.Count(node.Log(), "the pool is paused") > paused })
			server.start()
			if lines := server.await("second spell"); len(lines) != 4 {
				t.Errorf("rsyslog wrote %d lines", len(lines))
			}
			r.noDeadLetters("log.syslog")
		})
	}
}

func TestSideQueues_DropTheirOldestAndAreUnboundWhenOff(t *testing.T) {
	r := newLogRig(t)
	server := newRsyslog(t, "tcp")
	server.aim(r.settings)
	r.settings.Broker.SideQueueBytes, r.settings.Admin.Pools.AdminLogsBroker = 1000, 0
	r.startAdmin().Stop()
	for n := range 20 {
		r.send("", numberedEvents(n, 1))
	}
	testbed.Eventually(t, "log to hold them all", func() bool { return r.plain.Depth("dev_log") == 20 })
	kept := r.plain.Depth("dev_log.syslog")

	r.settings.Admin.Syslog.Target, r.settings.Admin.Pools.AdminLogsBroker = "", 1
	node := r.startAdmin()
	testbed.Eventually(t, "the warning", func() bool { return strings.Contains(node.Log(), "adminSyslogBroker is off") })
	r.has(r.plain.Ask(event.KeyLog, `{"message":"while off"}`), `"ok":true`)
	node.Stop()

	server.aim(r.settings)
	server.start()
	r.startAdmin()
	r.send("", `{"message":"on again"}`)
	all := strings.Join(server.await("on again"), "\n")
	if kept >= 20 || !strings.Contains(all, "|event 19") || strings.Contains(all, "|event 0") || strings.Contains(all, "while off") {
		t.Errorf("the queue kept %d messages, and syslog has:\n%s", kept, all)
	}
	r.noDeadLetters("log.syslog")
}

func TestSidePools_NeitherAnswerNorDeadLetterAndBoundTheSeries(t *testing.T) {
	r := newLogRig(t)
	server := newRsyslog(t, "tcp")
	server.start()
	server.aim(r.settings)
	r.settings.Admin.Pools.AdminGraphBroker, r.settings.Admin.Series.MaxServices = 1, 2
	node := r.startAdmin()
	hour := time.Now().UTC().Truncate(time.Hour).Add(-3 * time.Hour)
	at := func(offset time.Duration) string { return hour.Add(offset).Format(time.RFC3339) }
	r.has(r.plain.Ask(event.KeyLog, `[
		{"service":"a.$b:é","message":"m","created":"`+at(0)+`"},
		{"service":"a.$b:é","message":"m","created":"`+at(59*time.Second)+`"},
		{"service":"a.$b:é","message":"m","created":"`+at(time.Minute)+`","level":"error"},
		{"service":"a.$b:é","message":"m","created":"2001-01-01T00:00:00Z"},
		{"message":"m","created":"2999-01-01T00:00:00Z"},
		{"service":"third","message":"m"}, {"service":"fourth","message":"m"}]`), `"ok":true`)
	r.send("", `not JSON`)
	r.send("", `{"level":"info"}`)
	// A retry returns to the queue that failed, and to no other.
	if err := r.plain.Publish("beds.dlx", "log.graph.retry", false, false, amqp.Publishing{Expiration: "1", Body: []byte(`{"message":"m","level":"fatal"}`)}); err != nil {
		t.Fatal(err)
	}
	r.awaitOutcomes("adminSyslogBroker", "skipped", 2, node)
	r.awaitOutcomes("adminGraphBroker", "skipped", 2, node)
	r.awaitOutcomes("adminLogsBroker", "dead_lettered", 2, node)
	r.noDeadLetters("log.syslog", "log.graph")
	r.has(r.plain.Ask(event.KeyAdmin, `{"id":"next","op":"ping"}`), `"id":"next"`)
	r.awaitSeries(`{}`, " fatal 1,  info 1, (other) info 2")
	r.awaitColumn("message", `{"level":"fatal"}`, "")

	span := `"since":"2000-01-01T00:00:00Z","until":"` + at(time.Hour) + `"`
	for args, want := range map[string][]seriesPoint{
		span:                      {{hour, "a.$b:é", "info", 2}, {hour.Add(time.Minute), "a.$b:é", "error", 1}},
		span + `,"step":"1h"`:     {{hour, "a.$b:é", "info", 2}, {hour, "a.$b:é", "error", 1}},
		span + `,"level":"warn"`:  {{hour.Add(time.Minute), "a.$b:é", "error", 1}},
		span + `,"service":"web"`: nil,

		`"until":"` + at(time.Minute) + `"`: {{hour, "a.$b:é", "info", 2}},
	} {
		if got := r.series("{" + args + "}"); !slices.Equal(got, want) {
			t.Errorf("%s gave %v", args, got)
		}
	}
	for members, field := range map[string]string{
		`"args":{"step":"90s"}`: "step", `"args":{"since":"noon"}`: "since", `"args":{"from":1}`: "args", `"args":[]`: "args",
		`"args":{"level":"loud"}`: "level", `"cursor":"x"`: "cursor", `"where":{}`: "where", `"limit":1001`: "limit",
	} {
		r.has(r.plain.Ask(event.KeyAdmin, `{"op":"log.series",`+members+`}`), `"ok":false`, `"field":"`+field+`"`)
	}
}
