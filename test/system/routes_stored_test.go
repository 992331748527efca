package system

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin"
	"github.com/beds-go/beds/services/segundo"
	"github.com/beds-go/beds/test/internal/rig"
)

// switchboard is an environment with an admin and a segundo.
type switchboard struct {
	*testing.T
	settings *config.Config
	client   *client.Client
	plain    *nodetest.AMQP
}

func switchboardSettings(t *testing.T) *config.Config {
	settings := nodetest.Config(t)
	settings.Admin.CollectDeadLetters, settings.Log.Ship = true, false
	settings.Admin.Pools = config.AdminPools{AdminBrokerOut: 4}
	return settings
}

func (s switchboard) in(t *testing.T) switchboard {
	s.T, s.plain = t, nodetest.Plain(t, s.settings)
	return s
}

func (s switchboard) set(d route.Definition) route.Status {
	s.Helper()
	return adminSays[route.Status](s.T, s.client, event.OpRouteSet, d)[0]
}

func (s switchboard) send(key, body string) { s.plain.Send(key, amqp.Publishing{Body: []byte(body)}) }

func (s switchboard) expect(queue string, bodies ...string) {
	s.Helper()
	for _, want := range bodies {
		if got := s.plain.Take("dev_" + queue).Body; string(got) != want {
			s.Fatalf("%s gave %q; want %q", queue, got, want)
		}
	}
}

func (s switchboard) status() cluster.Status {
	return adminSays[cluster.Status](s.T, s.client, event.OpClusterStatus, struct{}{})[0]
}

func (s switchboard) letters(key string, count int) (letters []dlq.Letter) {
	s.Helper()
	rig.Await(s, fmt.Sprint(count, " dead letters of ", key), func() bool {
		letters = adminSays[dlq.Letter](s.T, s.client, event.OpDLQList, dlq.Selection{Key: key})
		return len(letters) == count
	})
	return letters
}

func (s switchboard) replay(key string) {
	adminSays[dlq.Counts](s.T, s.client, event.OpDLQReplay, dlq.Selection{Key: key})
}

// isBound publishes on a key, and reports whether any queue took the message.
func (s switchboard) isBound(key string) bool {
	probe := nodetest.Plain(s, s.settings)
	returns := probe.NotifyReturn(make(chan amqp.Return, 1))
	confirm, err := probe.PublishWithDeferredConfirm(event.Exchange, key, true, false, amqp.Publishing{Body: []byte("probe")})
	rig.Must(s, err)
	confirm.Wait()
	return len(returns) == 0
}

func TestRoutes_SelectDelayAndFailWithoutLosingAMessage(t *testing.T) {
	t.Parallel()
	settings := switchboardSettings(t)
	closed := testbed.AMQP(t)
	testbed.Permit(t, closed, `{"configure":".*","write":"^$","read":".*"}`)
	settings.Remotes = map[string]config.Remote{"closed": {URL: config.Secret(closed)}}
	starting := nodetest.Launch(t, admin.Run, settings)
	nodetest.Start(t, segundo.Run, settings)
	starting.AwaitReady()
	board := switchboard{settings: settings, client: nodetest.Client(t, settings)}
	run := func(name string, test func(switchboard)) {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(board.in(t)) })
	}

	run("selectors", func(s switchboard) {
		s.set(routeOf("sort", onKeys("app.sort.*"),
			route.Destination{Queue: "blobs", When: `key == "app.sort.blob"`},
			route.Destination{Queue: "timed", When: `key == "app.sort.timed"`, Body: `{n: body.n + 1}`, Headers: `{by: headers.by + "!"}`, Due: `body.wait`}))
		s.plain.Send("app.sort.blob", amqp.Publishing{Body: []byte("\x00\xff {"), ContentType: "image/png", MessageId: "b", CorrelationId: "c"})
		if d := s.plain.Take("dev_blobs"); string(d.Body) != "\x00\xff {" || d.ContentType != "image/png" || d.MessageId != "b" || d.CorrelationId != "c" {
			s.Errorf("the blob came as %+v", d)
		}
		due := time.Now().Add(1500 * time.Millisecond)
		for _, wait := range []string{"400d", due.Format(time.RFC3339Nano)} {
			s.plain.Send("app.sort.timed", amqp.Publishing{Headers: amqp.Table{"by": wait}, Body: jsonf(`{"n":9007199254740993,"wait":%q}`, wait)})
		}
		d := s.plain.Take("dev_timed")
		if time.Now().Before(due) || string(d.Body) != `{"n":9007199254740994}` || d.Headers["by"] != due.Format(time.RFC3339Nano)+"!" || d.Headers["x-death"] != nil {
			s.Errorf("the timed one came as %s, with %v", d.Body, d.Headers)
		}
		s.send("app.sort.other", "{}")
		rig.Await(s, "the counts", func() bool {
			c := routeStatus(s.T, s.client, "sort").Counts
			timed := c.Destinations[1]
			return c.Routed == 3 && c.NoRoute == 1 && timed.Passed == 2 && timed.Delivered == 1 && timed.Skipped == 2 && timed.Evaluation.Count == 4 && timed.Push.MaxNanos > 0
		})
		if status := s.status(); clusterQueue(status, "routes.due").Delayed == 0 || clusterQueue(status, "route.sort.no-route").Messages != 1 || clusterQueue(status, "timed").Name == "" {
			s.Errorf("the queues are %+v", status.Queues)
		}
	})

	run("a selector's error", func(s switchboard) {
		d := routeOf("mend", onKeys("app.mend"), route.Destination{Queue: "mend.all"}, route.Destination{Queue: "mend.some", When: `key == "app.mend" && body.a.b == nil`})
		s.set(d)
		s.send("app.mend", `{}`)
		contains(s.T, s.letters("route.mend", 1)[0].Reason, "destination mend.some, when: cannot fetch b")
		d.Destinations[1].When = `key == "app.mend" && body.a?.b == nil`
		s.set(d)
		s.replay("route.mend")
		s.expect("mend.some", `{}`)
		s.send("app.mend", `{"last":1}`)
		s.expect("mend.all", `{}`, `{"last":1}`)
	})

	run("a full queue, and keys that nobody takes", func(s switchboard) {
		_, err := s.plain.QueueDeclare("dev_narrow", true, false, false, false, amqp.Table{"x-max-length": int64(1), "x-overflow": "reject-publish"})
		rig.Must(s, err)
		s.set(routeOf("press", route.Source{Queue: "pressing"}, route.Destination{Queue: "narrow"}, route.Destination{Queue: "wide"},
			route.Destination{Key: "app.nobody.a", When: "body == 1"}, route.Destination{Key: "app.nobody.b", When: "body == 1"}))
		s.send("queue.pressing", "1")
		s.send("queue.pressing", "2")
		rig.Await(s, "the trouble to show", func() bool {
			return strings.Contains(fmt.Sprint(routeStatus(s.T, s.client, "press").Problems), "dev_narrow wait")
		})
		s.expect("narrow", "1", "2")
		_, err = s.plain.QueueDelete("dev_wide", false, false, false)
		rig.Must(s, err)
		s.send("queue.pressing", "3")
		rig.Await(s, "the queue to be made again", func() bool { _, exists := s.plain.Inspect("dev_wide"); return exists })
		s.expect("wide", "3")
		if c := routeStatus(s.T, s.client, "press").Counts; c.Destinations[1].Passed > 3 {
			s.Errorf("the full queue cost another a second copy: %+v", c)
		}

		s.letters("routes.due", 2)
		rig.Must(s, s.plain.QueueBind(s.plain.ReplyTo, "app.nobody.*", event.Exchange, false, nil))
		s.replay("routes.due")
		if keys := []string{s.plain.Next().RoutingKey, s.plain.Next().RoutingKey}; !slices.Contains(keys, "app.nobody.a") || !slices.Contains(keys, "app.nobody.b") {
			s.Errorf("the replays came on %v", keys)
		}
	})

	run("what cannot be sent, and a source that changes hands", func(s switchboard) {
		first := routeOf("first", route.Source{Queue: "shared"}, route.Destination{Queue: "q", Remote: "closed"})
		s.set(first)
		s.send("queue.shared", "1")
		s.send("queue.shared", "2")
		s.plain.Send("queue.shared", amqp.Publishing{Headers: amqp.Table{"long": strings.Repeat("x", 131_030)}})
		contains(s.T, s.letters("routes.remote.closed", 2)[0].Reason, "q@closed", "ACCESS_REFUSED")
		contains(s.T, s.letters("route.first", 1)[0].Reason, "the headers come to")

		first.Source = onKeys("app.first")
		s.set(first)
		if s.isBound("queue.shared") {
			s.Error("a former source is still bound")
		}
		s.set(routeOf("second", route.Source{Queue: "shared"}, route.Destination{Queue: "shared.out"}))
		adminSays[cluster.Outcome](s.T, s.client, event.OpNodeResize, cluster.Args{Node: "segundo", Pool: "route.first", Workers: 2})
		s.send("queue.shared", "3")
		s.expect("shared.out", "3")
	})

	run("a password", func(s switchboard) {
		s.set(routeOf("enrol", onKeys("app.enrol"), route.Destination{Key: event.KeyUserWrite, Tenant: "acme"}))
		s.send("app.enrol", `{"op":"user.register","tenant":"globex","args":{"pw":"hunter2"}}`)
		letter := s.letters("route.enrol", 1)[0]
		if shown := s.plain.Ask(event.KeyAdmin, `{"op":"dlq.show","args":{"letter":"`+letter.ID+`"}}`); letter.Code != event.CodeForbidden || !strings.Contains(shown, "redacted") {
			s.Errorf("the dead letter is %s", shown)
		}
	})

	run("a change and a delete", func(s switchboard) {
		d := routeOf("brief", onKeys("app.brief.old"), route.Destination{Queue: "briefs"})
		s.set(d)
		adminSays[cluster.Outcome](s.T, s.client, event.OpNodePause, cluster.Args{Node: "segundo", Pool: "route.brief"})
		s.send("app.brief.old", "1")
		d.Source = onKeys("app.brief.new")
		if got := s.set(d); got.Version != 2 || got.Waiting != 1 || s.isBound("app.brief.old") {
			s.Errorf("after the change, the old key is bound or the route is %+v", got)
		}
		s.send("app.brief.new", "2")
		if got := adminSays[route.Status](s.T, s.client, event.OpRouteDelete, route.Named{Name: "brief"})[0]; got.Waiting != 2 || s.isBound("app.brief.new") {
			s.Errorf("after the delete, the key is bound or the route is %+v", got)
		}
		contains(s.T, s.letters("route.brief", 2)[0].Reason, "was deleted")
		rig.Await(s, "its queue to go", func() bool { _, exists := s.plain.Inspect("dev_route.brief"); return !exists })
		s.set(d)
		s.replay("route.brief")
		rig.Await(s, "the replays", func() bool { return s.plain.Depth("dev_briefs") == 2 })
	})
}

func TestRoutes_StoredOnesSurviveRestartsAndReachEverySegundo(t *testing.T) {
	t.Parallel()
	settings := switchboardSettings(t)
	settings.Routes = []route.Definition{routeOf("fixed", onKeys("app.fixed"), route.Destination{Queue: "out"})}
	keeper := nodetest.Start(t, admin.Run, settings)
	s := switchboard{settings: settings, client: nodetest.Client(t, settings)}.in(t)
	named := func(name string) *config.Config { own := *settings; own.ID.Node = name; return &own }

	kept := routeOf("kept", route.Source{Queue: "in"}, route.Destination{Queue: "out"})
	if got := s.set(kept); got.State != route.Unserved || s.set(kept).Version != 1 {
		t.Errorf("with no segundo the route is %+v", got)
	}
	one, two := nodetest.Start(t, segundo.Run, named("one")), nodetest.Start(t, segundo.Run, named("two"))
	kept.Destinations[0].Body = `"changed"`
	if got := s.set(kept); got.State != route.Running || !slices.Equal(got.Nodes, []string{"one", "two"}) {
		t.Errorf("with two segundos the route is %+v", got)
	}
	for args, want := range map[string]event.Code{
		`{"name":"fixed","source":{"queue":"x"},"destinations":[{"queue":"y"}]}`:              event.CodeConflict,
		`{"name":"rival","source":{"queue":"in"},"destinations":[{"queue":"y"}]}`:             event.CodeInvalid,
		`{"name":"far","source":{"queue":"x"},"destinations":[{"queue":"y","remote":"far"}]}`: event.CodeInvalid,
		`{"name":"kept","source":{"queue":"x"},"destinations":[{"queue":"y"}]}`:               event.CodeVersionMismatch,
	} {
		if _, err := s.client.Do(t.Context(), event.Request{Op: event.OpRouteSet, Args: []byte(args), IfVersion: new(int64(0))}); !errors.Is(err, want) {
			t.Errorf("%s gives %v; want %s", args, err, want)
		}
	}
	contains(t, s.plain.Ask(event.KeyAdmin, `{"op":"route.list","tenant":"acme"}`), `"forbidden"`)
	contains(t, s.plain.Ask(event.KeyAdmin, `{"op":"route.test","args":{"name":"kept","message":{"body":1}}}`), `"text":"changed"`)
	rig.Await(t, "the audit entries", func() bool {
		return strings.Contains(s.plain.Ask(event.KeyAdmin, `{"op":"audit.list","where":{"op":"route.set"}}`), `"count":2`)
	})

	one.Stop()
	two.Stop()
	s.send("queue.in", "waits")
	rig.Await(t, "a warning of the source", func() bool { return strings.Contains(fmt.Sprint(s.status().Warnings), "dev_in has 1 message") })
	keeper.Stop()

	settings.Routes = nil
	nodetest.Start(t, segundo.Run, named("one"))
	s.expect("out", "changed")
	if s.isBound("app.fixed") {
		t.Error("a route that config has lost is still bound")
	}
	nodetest.Start(t, admin.Run, settings)
	if got := adminSays[route.Status](t, s.client, event.OpRouteList, struct{}{}); len(got) != 1 || got[0].Version != 2 || got[0].Counts.Routed != 1 {
		t.Errorf("after the restarts the routes are %+v", got)
	}
}
