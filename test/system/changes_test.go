package system

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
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

func trackedInEachStore(t *testing.T, test func(t *testing.T, store string, settings *config.Config)) {
	t.Parallel()
	for _, store := range []string{"rel", "rec"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			settings := nodetest.Config(t)
			settings.Log.Ship = false
			settings.Templates.Dir = nodetest.Templates(t, fmt.Sprintf(`name = "Items"
store = %q
changes = true
audit = true
[fields]
n = { type = "integer", default = 0 }
a = "text"
b = "text"
pin = { type = "string", hidden = true }`, store))
			test(t, store, settings)
		})
	}
}

// watcher gathers a watch's changes, each once.
type watcher struct {
	t       *testing.T
	changes chan event.Change
	missed  chan string
	seen    map[string]bool
}

func watch(t *testing.T, c *client.Client, w client.Watch) *watcher {
	t.Helper()
	got := &watcher{t: t, changes: make(chan event.Change, 1000), missed: make(chan string, 1000), seen: map[string]bool{}}
	ready, ended := make(chan struct{}), make(chan error, 1)
	w.OnReady, w.OnMissed = func() { close(ready) }, func(why string) { got.missed <- why }
	go func() {
		ended <- c.Watch(t.Context(), w, func(change event.Change) error { got.changes <- change; return nil })
	}()
	select {
	case <-ready:
	case err := <-ended:
		t.Fatal(err)
	}
	return got
}

func (w *watcher) take(count int) (changes []event.Change) {
	w.t.Helper()
	for len(changes) < count {
		select {
		case change := <-w.changes:
			if !w.seen[change.ID] {
				w.seen[change.ID], changes = true, append(changes, change)
			}
		case <-time.After(nodetest.WaitTimeout):
			w.t.Fatalf("only these of %d changes came: %v", count, outline(changes))
		}
	}
	return changes
}

// outline spells changes by key, and then in each record's order.
func outline(changes []event.Change) string {
	slices.SortStableFunc(changes, func(a, b event.Change) int {
		return cmp.Or(bytes.Compare(a.Key, b.Key), cmp.Compare(a.Sequence, b.Sequence))
	})
	n := func(record json.RawMessage) string {
		var fields map[string]json.RawMessage
		_ = json.Unmarshal(record, &fields) // No record shows as "-".
		return cmp.Or(string(fields["n"]), "-")
	}
	var lines []string
	for _, c := range changes {
		lines = append(lines, fmt.Sprintf("%s %s %s>%s", strings.Trim(string(c.Key), `"`), c.Op, n(c.Before), n(c.Record)))
	}
	return strings.Join(lines, "; ")
}

func sameOutline(t *testing.T, changes []event.Change, want string) {
	t.Helper()
	if got := outline(changes); got != want {
		t.Errorf("the changes are\n%s\nwant\n%s", got, want)
	}
}

// trail waits for a number of audit entries that match.
func trail(t *testing.T, c *client.Client, where string, count int) (changes []event.Change) {
	t.Helper()
	rig.Await(t, fmt.Sprint(count, " audit entries"), func() bool {
		changes = nil
		for page, err := range c.Pages(t.Context(), event.Request{Template: "Audit", Where: json.RawMessage(where)}) {
			rig.Must(t, err)
			for _, record := range page.Records {
				changes = append(changes, event.Change{})
				rig.Must(t, json.Unmarshal(record, &changes[len(changes)-1]))
			}
		}
		return len(changes) >= count
	})
	return changes
}

func do(t *testing.T, c *client.Client, format string, arguments ...any) event.Reply {
	t.Helper()
	var request event.Request
	rig.Must(t, request.UnmarshalJSON(jsonf(format, arguments...)))
	request.Template = cmp.Or(request.Template, "Items")
	reply, _ := c.Do(t.Context(), request) // The reply holds the error too.
	return reply
}

func TestChanges_ExactlyTheCommittedOnesArePublishedAndAudited(t *testing.T) {
	trackedInEachStore(t, func(t *testing.T, store string, settings *config.Config) {
		node := rig.Start(t, rig.AppServer, settings)
		c, plain := nodetest.Client(t, settings), nodetest.Plain(t, settings)
		// A subscriber whose queue is always full must not hold up the others.
		_, err := plain.QueueDeclare("full", false, true, true, false, amqp.Table{"x-max-length": 0, "x-overflow": "reject-publish"})
		rig.Must(t, errors.Join(err, plain.QueueBind("full", "chg.#", event.Exchange, false, nil)))
		live := watch(t, c, client.Watch{Templates: []string{"items"}})

		const first = `{"id":"first","op":"write","key":"a","data":{"pin":"s3cret"},"tenant":"acme","actor":{"id":"ada"}}`
		allOK(t, []event.Reply{do(t, c, first), do(t, c, first)})
		if reply := do(t, c, `{"op":"update","key":"a","inc":{"n":1},"if_version":9}`); reply.OK {
			t.Fatal("a stale write was applied")
		}
		inc := event.Request{Op: event.OpUpdate, Template: "Items", Key: jsonf(`"a"`), Inc: jsonf(`{"n":1}`)}
		allOK(t, c.DoAll(t.Context(), []event.Request{inc, inc, inc}))
		const rows = `[{"id":"a","n":7},{"id":"b"},{"id":"c","n":"x"}]`
		allOK(t, []event.Reply{
			do(t, c, `{"op":"delete","key":"a"}`), do(t, c, `{"op":"upsert","key":"a","data":{"n":5}}`),
			do(t, c, `{"op":"bulk.import","data":%s,"args":{"upsert":true,"dry_run":true}}`, rows),
			do(t, c, `{"op":"bulk.import","data":%s,"args":{"upsert":true}}`, rows),
			do(t, c, `{"op":"update","where":{"n":{"gte":0}},"inc":{"n":1}}`),
		})
		const want = "a write ->0; a update 0>1; a update 1>2; a update 2>3; a delete 3>-; a upsert ->5; a upsert 5>7; a update 7>8; b write ->0; b update 0>1"
		changes := live.take(10)
		sameOutline(t, changes, want)
		if got := changes[0]; got.RequestID != "first" || got.Tenant != "acme" || got.Actor.ID != "ada" || *got.Version != 1 || got.Template != "Items" {
			t.Errorf("the first change is %+v", got)
		}

		// admin has never run, so its entries wait.
		rig.Await(t, "the backlog to show", func() bool {
			return node.Metric("beds_outbox_events", `store="`+store+`"`, `stream="audit"`) == 10 && node.Metric("beds_changes_refused_total") >= 10
		})
		rig.Start(t, rig.Admin, settings)
		entries := trail(t, c, `{"template":"Items"}`, 10)
		sameOutline(t, entries, want)
		if text, _ := json.Marshal(slices.Concat(changes, entries)); strings.Contains(string(text), "s3cret") || entries[0].ID != changes[0].ID {
			t.Errorf("a hidden value shows, or the ids differ: %s", text)
		}
		rig.Await(t, "the backlog to go", func() bool { return node.Metric("beds_outbox_events") == 0 })

		allOK(t, []event.Reply{do(t, c, `{"op":"fetch","key":"a"}`)})
		_, err = c.Do(t.Context(), event.Request{Op: event.OpNodeLogLevel, Args: jsonf(`{"node":"appServer","level":"info"}`), Actor: &event.Actor{ID: "root"}})
		rig.Must(t, err)
		if got := trail(t, c, `{"actor.id":"root"}`, 1); got[0].Op != event.OpNodeLogLevel {
			t.Errorf("the command's entry is %+v", got)
		}
	})
}

// FerretDB takes minutes over documents of this size, so rec has a test of its own, without a server.
func TestChanges_TheLargestRecordsFitAnEvent(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Templates.Dir = nodetest.Templates(t, "name = \"Items\"\nstore = \"rel\"\nchanges = true\n[fields]\nn = \"integer\"\na = \"text\"\nb = \"text\"")
	rig.Start(t, rig.AppServer, settings)
	c := nodetest.Client(t, settings)
	live := watch(t, c, client.Watch{Ops: []event.Op{event.OpUpdate}})
	half := strings.Repeat("x", 3<<20-200)
	allOK(t, []event.Reply{
		do(t, c, `{"op":"write","key":"k","data":{"a":%q},"select":["n"]}`, half),
		do(t, c, `{"op":"update","key":"k","data":{"b":%q,"n":0},"select":["n"]}`, half),
		do(t, c, `{"op":"update","key":"k","inc":{"n":1},"select":["n"]}`),
	})
	changes := live.take(2)
	sameOutline(t, changes, "k update null>0; k update 0>1")
	if last := changes[1]; !slices.Equal(last.Omitted, []string{"before.a", "before.b"}) || len(last.Record) < 2*len(half) {
		t.Errorf("the change omits %v, and its record is %d bytes", last.Omitted, len(last.Record))
	}
}

func TestChanges_RelaysWorkSideBySide(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Templates.Dir = nodetest.Templates(t, "name = \"Items\"\nstore = \"rel\"\nchanges = true\n[fields]\nn = \"integer\"")
	nodes := []*rig.Node{rig.Start(t, rig.AppServer, settings), rig.Start(t, rig.AppServer, settings)}
	c := nodetest.Client(t, settings)
	live := watch(t, c, client.Watch{})
	const writers, each = 8, 60
	var writing sync.WaitGroup
	for range writers {
		writing.Go(func() {
			for range each {
				if _, err := c.Do(t.Context(), event.Request{Op: event.OpWrite, Template: "Items", Data: jsonf(`{"n":1}`)}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writing.Wait()
	live.take(writers * each)
	for _, node := range nodes {
		node.Stop()
		if strings.Contains(node.Log(), "Deadlock") {
			t.Error("the relays deadlocked")
		}
	}
}

func TestChanges_TransactionsAndAdoptedTablesPublishWhatTheyCommit(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	_, err := rig.SQL(t, settings.Rel).Exec("CREATE TABLE legacy (k INT AUTO_INCREMENT PRIMARY KEY, n INT NOT NULL DEFAULT 4 CHECK (n < 50))")
	rig.Must(t, err)
	settings.Templates.Dir = nodetest.Templates(t, "name = \"Items\"\nstore = \"rel\"\nchanges = true\n[fields]\nn = \"integer\"", `name = "legacy"
store = "rel"
managed = false
changes = true
primary_key = ["k"]
[fields]
k = { type = "integer", server_default = true }
n = { type = "integer", server_default = true }`)
	rig.Start(t, rig.AppServer, settings)
	c := nodetest.Client(t, settings)
	live := watch(t, c, client.Watch{})
	const steps = `{"op":"transaction","args":{"steps":[{"op":"upsert","key":"a","data":{"n":1}},{"op":"update","template":"legacy","key":1,"inc":{"n":%d}}]}}`
	allOK(t, []event.Reply{do(t, c, `{"op":"write","template":"legacy","data":{}}`)})
	if do(t, c, steps, 100).OK || do(t, c, `{"op":"update","template":"legacy","key":1,"data":{"n":99}}`).OK {
		t.Fatal("the table's constraint was passed")
	}
	allOK(t, []event.Reply{
		do(t, c, steps, 1),
		do(t, c, `{"op":"bulk.import","template":"legacy","data":[{"k":1,"n":6},{"k":2},{"k":3,"n":99}],"args":{"upsert":true}}`),
		do(t, c, `{"op":"delete","template":"legacy","where":{"n":{"gt":0}}}`),
	})
	sameOutline(t, live.take(7), "a upsert ->1; 1 write ->4; 1 update 4>5; 1 upsert 5>6; 1 delete 6>-; 2 write ->4; 2 delete 4>-")
}

func TestSubscription_KeepsAChangeUntilItIsHandled(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Templates.Dir = nodetest.Templates(t, "name = \"Items\"\nstore = \"rel\"\nchanges = true\n[fields]\nn = \"integer\"")
	rig.Start(t, rig.AppServer, settings)
	c := nodetest.Client(t, settings)
	ctx, stop := context.WithCancel(t.Context())
	errHandler := errors.New("the handler failed")
	fail := func(event.Change) error { return errHandler }
	if err := c.Watch(ctx, client.Watch{Subscription: "billing", OnReady: stop}, fail); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	allOK(t, []event.Reply{do(t, c, `{"op":"write","key":"a","data":{"n":1}}`)})
	if err := c.Watch(t.Context(), client.Watch{Subscription: "billing"}, fail); !errors.Is(err, errHandler) {
		t.Fatal(err)
	}
	sameOutline(t, watch(t, c, client.Watch{Subscription: "billing"}).take(1), "a write ->1")
	if _, exists := nodetest.Plain(t, settings).Inspect(settings.Broker.QueueTag + "watch.billing"); !exists {
		t.Error("the subscription's queue lacks the tag")
	}
	_, err := c.Unsubscribe(t.Context(), "billing")
	rig.Must(t, err)
	if _, err := c.Unsubscribe(t.Context(), "billing"); !errors.Is(err, event.CodeNotFound) {
		t.Errorf("removing it again gave %v", err)
	}
	if err := c.Watch(t.Context(), client.Watch{Templates: []string{"Logger"}}, fail); !errors.Is(err, event.CodeInvalid) {
		t.Errorf("watching a template without a feed gave %v", err)
	}

	linked := *settings
	url, proxy := testbed.ProxyAMQP(t, settings.Broker.URL.Reveal())
	linked.Broker.URL = config.Secret(url)
	live := watch(t, nodetest.Client(t, &linked), client.Watch{})
	proxy.Cut()
	proxy.Restore()
	contains(t, <-live.missed, "connection")
	allOK(t, []event.Reply{do(t, c, `{"op":"delete","key":"a"}`)})
	sameOutline(t, live.take(1), "a delete 1>-")
}

func TestWatch_TellsAWatcherThatFallsFarBehind(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	plain := nodetest.Plain(t, settings)
	rig.Must(t, plain.ExchangeDeclare(event.Exchange, amqp.ExchangeTopic, true, false, false, false, nil))
	ctx, stop := context.WithTimeout(t.Context(), nodetest.WaitTimeout)
	defer stop()
	why := ""
	_ = nodetest.Client(t, settings).Watch(ctx, client.Watch{
		OnReady: func() {
			// Small ones fill the prefetch, and the large ones then overflow the queue.
			for _, size := range slices.Concat(slices.Repeat([]int{1}, 40), slices.Repeat([]int{7 << 20}, 10)) {
				plain.Send("chg.Items.write", amqp.Publishing{Body: jsonf(`{"id":"x","record":%q}`, strings.Repeat("x", size))})
			}
		},
		OnMissed: func(reason string) { why = reason; stop() },
	}, func(event.Change) error { return nil })
	contains(t, why, "behind")
}
