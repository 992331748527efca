package system

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func routeOf(name string, source route.Source, destinations ...route.Destination) route.Definition {
	return route.Definition{Name: name, Source: source, Destinations: destinations}
}

func onKeys(patterns ...string) route.Source { return route.Source{Keys: patterns} }

// adminSays returns the records of a request on adm.
func adminSays[T any](t *testing.T, c *client.Client, op event.Op, args any) (records []T) {
	t.Helper()
	text, err := json.Marshal(args)
	rig.Must(t, err)
	reply, err := c.Do(t.Context(), event.Request{Op: op, Args: text})
	rig.Must(t, err)
	records = make([]T, len(reply.Records))
	for at, record := range reply.Records {
		rig.Must(t, json.Unmarshal(record, &records[at]))
	}
	return records
}

func routeStatus(t *testing.T, c *client.Client, name string) route.Status {
	t.Helper()
	return adminSays[route.Status](t, c, event.OpRouteShow, route.Named{Name: name})[0]
}

func clusterQueue(status cluster.Status, key string) cluster.Queue {
	if at := slices.IndexFunc(status.Queues, func(q cluster.Queue) bool { return q.Key == key }); at >= 0 {
		return status.Queues[at]
	}
	return cluster.Queue{}
}

// takeNumbered takes messages from a queue until it has had each number from first to before end.
// It returns how many came twice.
func takeNumbered(t *testing.T, plain *nodetest.AMQP, queue string, first, end int) (repeats int) {
	t.Helper()
	tag := "numbered-" + queue + strconv.Itoa(first)
	deliveries, err := plain.Consume(queue, tag, true, false, false, false, nil)
	rig.Must(t, err)
	seen := map[int]bool{}
	for patience := time.After(nodetest.WaitTimeout); len(seen) < end-first; {
		select {
		case d := <-deliveries:
			if n, err := strconv.Atoi(string(d.Body)); err != nil || d.MessageId != "m"+string(d.Body) {
				t.Fatalf("%s holds %s with the id %s", queue, d.Body, d.MessageId)
			} else if n < first || seen[n] {
				repeats++
			} else {
				seen[n] = true
			}
		case <-patience:
			t.Fatalf("%s gave %d of %d messages", queue, len(seen), end-first)
		}
	}
	rig.Must(t, plain.Cancel(tag, false))
	for range deliveries {
		repeats++
	}
	return repeats
}

func TestRoutes_LoseNothingToACutOffDestinationOrAKill(t *testing.T) {
	t.Parallel()
	const calm, all, window = 200, 2200, 16
	settings, far := nodetest.Config(t), config.Default()
	far.Broker.URL = config.Secret(testbed.AMQP(t))
	proxied, proxy := testbed.ProxyAMQP(t, far.Broker.URL.Reveal())
	settings.Remotes = map[string]config.Remote{"far": {URL: config.Secret(proxied)}}
	fan := routeOf("fan", route.Source{Queue: "incoming"}, route.Destination{Queue: "first"}, route.Destination{Queue: "third", Remote: "far"}, route.Destination{Queue: "second"})
	fan.Window = window
	settings.Routes = []route.Definition{fan}
	own := *settings
	local, link := testbed.ProxyAMQP(t, settings.Broker.URL.Reveal())
	own.Broker.URL = config.Secret(local)
	segundo := rig.Start(t, rig.Segundo, &own)
	plain, remote := nodetest.Plain(t, settings), nodetest.Plain(t, far)
	send := func(first, end int) {
		var confirms []*amqp.DeferredConfirmation
		for n := first; n < end; n++ {
			confirm, err := plain.PublishWithDeferredConfirm(event.Exchange, "queue.incoming", false, false,
				amqp.Publishing{DeliveryMode: amqp.Persistent, MessageId: "m" + strconv.Itoa(n), Body: []byte(strconv.Itoa(n))})
			rig.Must(t, err)
			confirms = append(confirms, confirm)
		}
		if slices.ContainsFunc(confirms, func(c *amqp.DeferredConfirmation) bool { return !c.Wait() }) {
			t.Fatal("RabbitMQ refused a message")
		}
	}

	rig.Await(t, "the remote queue", func() bool { _, exists := remote.Inspect("third"); return exists })
	proxy.Cut()
	send(0, calm)
	for _, queue := range []string{"dev_first", "dev_second"} {
		if repeats := takeNumbered(t, plain, queue, 0, calm); repeats > 0 {
			t.Errorf("the outage cost %s %d repeats", queue, repeats)
		}
	}

	// The backlog builds up first, so that the kill finds the route at work.
	segundo.Freeze()
	send(calm, all)
	segundo.Thaw()
	rig.Await(t, "the route to be under way", func() bool { return plain.Depth("dev_first") > window })
	segundo.Kill()
	if plain.Depth("dev_incoming") == 0 {
		t.Fatal("the route had finished before the kill")
	}
	segundo.Restart()
	link.Cut()
	link.Restore()
	for _, queue := range []string{"dev_first", "dev_second"} {
		takeNumbered(t, plain, queue, calm, all)
	}
	if remote.Depth("third") > 0 {
		t.Fatal("the remote was reached while it was cut off")
	}

	proxy.Restore()
	takeNumbered(t, remote, "third", 0, all)
	rig.Await(t, "the count of deliveries", func() bool {
		return segundo.Metric("beds_route_destination_total", `destination="third@far"`, `outcome="delivered"`) >= all
	})
	noDeadLetters(t, settings, "route.fan")
	noDeadLetters(t, settings, "routes.remote.far")
	if log := segundo.Log(); strings.Contains(log, proxied) || strings.Count(log, "not connected to RabbitMQ") > 20 {
		t.Error("the log holds the remote's URL, or repeats its outage")
	}
}

func TestRoutes_CycleStopsAtMaxHops(t *testing.T) {
	t.Parallel()
	// More hops than the four hand-overs that a request may have: each write is sent to the wrong store's key.
	const maxHops = 6
	settings := nodetest.Config(t)
	settings.AppServer.Pools.MBroker = 0
	settings.Templates.Dir = nodetest.Templates(t, "name = \"Counters\"\nstore = \"rel\"\nchanges = true\ntenant_scoped = true\n[fields]\nn = \"integer\"",
		onStore("From", "rel", plain), onStore("Copies", "rel", "changes = true\n"+plain))
	settings.Routes = []route.Definition{
		routeOf("echo", route.Source{Queue: "echoes"}, route.Destination{Queue: "echoes"}, route.Destination{Queue: "heard"}),
		routeOf("again", onKeys("chg.Counters.*"), route.Destination{Key: event.KeyRecWrite, Body: `{op: "update", template: "Counters", key: body.key, inc: {n: 1}}`}),
		// Each copy is spoilt, so each migration has something to write.
		routeOf("spoil", onKeys("chg.Copies_rel.*"),
			route.Destination{Key: event.KeyRelWrite, When: "body.record.n == 1", Body: `{op: "update", template: "Copies_rel", key: body.key, data: {n: 2}}`},
			route.Destination{Key: event.KeyJobs, When: "body.record.n == 2", Body: `{op: "migrate.run", template: "From_rel", args: {to: "Copies_rel"}}`}),
	}
	for at := range settings.Routes {
		settings.Routes[at].MaxHops, settings.Routes[at].NoRoute = maxHops, "drop"
	}
	appServer := rig.Launch(t, rig.AppServer, settings)
	segundo := rig.Start(t, rig.Segundo, settings)
	appServer.AwaitReady()
	plain := nodetest.Plain(t, settings)

	plain.Send("queue.echoes", amqp.Publishing{Body: []byte("hello")})
	last := plain.Take("dev_route.echo.too-many-hops")
	heard := segundo.Metric("beds_route_destination_total", `destination="heard"`, `outcome="delivered"`)
	if string(last.Body) != "hello" || last.Headers[event.HeaderHops] != int64(maxHops) || heard != maxHops {
		t.Errorf("%q stopped with %v, after %v copies", last.Body, last.Headers, heard)
	}

	const actor = `"tenant":"acme","actor":{"id":"ada","roles":["user"]}`
	contains(t, plain.Ask(event.KeyRelWrite, `{"op":"write","template":"Counters","key":"c","data":{"n":9007199254740993},`+actor+`}`), `"ok":true`)
	contains(t, string(plain.Take("dev_route.again.too-many-hops").Body), `"hops":6`, `"n":9007199254740999`, actor)
	if got := rig.Column[int64](t, rig.SQL(t, settings.Rel), "SELECT n FROM msCounters"); !slices.Equal(got, []int64{9007199254740999}) {
		t.Errorf("the counter is %v", got)
	}

	plain.Ask(event.KeyRelWrite, `{"op":"write","template":"From_rel","key":"k","data":{"n":1}}`)
	plain.Ask(event.KeyJobs, `{"op":"migrate.run","template":"From_rel","args":{"to":"Copies_rel"}}`)
	contains(t, string(plain.Take("dev_route.spoil.too-many-hops").Body), `"hops":6`, `"version":7`)

	// A change that is delivered again makes the same request, which is applied once.
	repeat := amqp.Publishing{MessageId: "change-1", Body: jsonf(`{"key":"c","tenant":"acme","hops":%d}`, maxHops-1)}
	plain.Send("chg.Counters.update", repeat)
	contains(t, string(plain.Take("dev_route.again.too-many-hops").Body), `"n":9007199254741000`)
	plain.Send("chg.Counters.update", repeat)
	rig.Await(t, "the repeat", func() bool { return appServer.Metric("beds_requests_total", `outcome="replayed"`) == 1 })
	contains(t, plain.Ask(event.KeyRelRead, `{"op":"fetch","template":"Counters","key":"c","tenant":"acme"}`), `"n":9007199254741000`)
}
