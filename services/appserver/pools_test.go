package appserver_test

import (
	"database/sql"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver"
)

func askOps(t *testing.T, n *nodetest.Node, path string) (int, string) {
	t.Helper()
	response, err := http.Get("http://" + n.Ops + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

func openSQL(t *testing.T, dsn config.Secret) *sql.DB {
	db, err := sql.Open("mysql", dsn.Reveal())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestAnyKeyReachesAnyTemplate(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	nodetest.Start(t, appserver.Run, settings)
	plain := nodetest.Plain(t, settings)
	for _, key := range []string{event.KeyRecRead, event.KeyRecWrite, event.KeyRelRead, event.KeyRelWrite} {
		for request, want := range map[string]string{
			`{"op":"write","template":"orders","data":{"customer":"Ada"},"select":["status"]}`: `"records":[{"status":"new"}]`,
			`{"op":"write","template":"NOTES","data":{"title":"x"},"select":["pinned"]}`:       `"records":[{"pinned":false}]`,
			`{"op":"fetch","template":"Orders","key":"none"}`:                                  `"code":"not_found"`,
			`{"op":"describe","template":"Notes"}`:                                             `"write_key":"rec.write"`,
			`{"op":"fetch","template":"Oders"}`:                                                `Orders`,
			`{"op":"wirte","template":"Orders"}`:                                               `"field":"op"`,
			`{"op":"write","template":"Orders","data":{"customer":"Ada","total":"1.234"}}`:     `"field":"total"`,
			`{"op":"delete","template":"Logger","key":"x"}`:                                    `never changed`,
		} {
			if got := plain.Ask(key, request); !strings.Contains(got, want) {
				t.Errorf("%s on %s: %s", request, key, got)
			}
		}
	}
}

func TestANodeDeclaresOnlyItsOwnPoolsQueues(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.AppServer.Pools = config.AppServerPools{RBroker: 1}
	nodetest.Start(t, appserver.Run, settings)
	plain := nodetest.Plain(t, settings)
	for queue, want := range map[string]bool{"dev_rel.read": true, "dev_rec.read.dlq": true, "dev_rel.write": false, "dev_log": false} {
		if _, exists := plain.Inspect(queue); exists != want {
			t.Errorf("%s exists: %v", queue, exists)
		}
	}
	_, err := client.For[client.Values](nodetest.Client(t, settings), "Orders").Write(t.Context(), client.Values{"customer": "Ada"})
	if !errors.Is(err, event.CodeUnavailable) || !strings.Contains(err.Error(), "beds-appserver") {
		t.Fatal(err)
	}
}

func TestANodeThatStartsDuringOneStoresOutageServesTheOtherAndAcceptsBoth(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	dsn, proxy := testbed.ProxyMariaDB(t, settings.Rel.DSN.Reveal())
	settings.Rel.DSN = config.Secret(dsn)
	proxy.Cut()
	n, c := nodetest.Launch(t, appserver.Run, settings), nodetest.Client(t, settings)
	testbed.Eventually(t, "writes to be accepted", func() bool {
		_, note := c.Do(t.Context(), event.Request{ID: "1", Op: event.OpWrite, Template: "Notes", Data: []byte(`{"title":"x"}`)}, client.OnKey(event.KeyRecWrite))
		_, order := c.Send(t.Context(), event.Request{ID: "1", Op: event.OpWrite, Template: "Orders", Key: []byte(`"k"`), Data: []byte(`{"customer":"Ada"}`)}, client.OnKey(event.KeyRelWrite))
		return note == nil && order == nil
	})
	proxy.Restore()
	n.AwaitReady()
	testbed.Eventually(t, "the order to be stored", func() bool {
		_, err := client.For[client.Values](c, "Orders").Get(t.Context(), "k")
		return err == nil
	})

	proxy.Cut()
	if _, err := c.Send(t.Context(), event.Request{Op: event.OpDelete, Template: "Orders", Key: []byte(`"k"`)}); err != nil {
		t.Fatal(err)
	}
	testbed.Eventually(t, "readiness to name the outage", func() bool {
		status, body := askOps(t, n, "/readyz")
		return status == http.StatusServiceUnavailable && strings.Contains(body, "MariaDB") && !strings.Contains(body, "rec.write")
	})
	_, metrics := askOps(t, n, "/metrics")
	if status, _ := askOps(t, n, "/healthz"); status != http.StatusOK || !strings.Contains(metrics, `beds_pool_consuming{pool="wBroker",queue="dev_rel.write"} 0`) {
		t.Fatal(status, metrics)
	}
}

func TestAnUnreadableRecordFailsOnlyItsOwnFetch(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Templates.Dir = nodetest.Templates(t, "name = \"T\"\nstore = \"rel\"\n[fields]\ntags = { type = \"list\", of = \"string\" }\n")
	nodetest.Start(t, appserver.Run, settings)
	c := nodetest.Client(t, settings)
	var fetches []event.Request
	for _, key := range []string{"a", "b", "c"} {
		if _, err := client.For[client.Values](c, "T").Upsert(t.Context(), key, client.Values{}); err != nil {
			t.Fatal(err)
		}
		fetches = append(fetches, event.Request{Op: event.OpFetch, Template: "T", Key: fmt.Appendf(nil, "%q", key)})
	}
	if _, err := openSQL(t, settings.Rel.DSN).Exec("UPDATE msT SET tags = '7' WHERE id = 'b'"); err != nil {
		t.Fatal(err)
	}
	if replies := c.DoAll(t.Context(), fetches); !replies[0].OK || !replies[2].OK || !strings.Contains(fmt.Sprint(replies[1].Error), "tags") {
		t.Fatal(replies[0].Error, replies[1].Error, replies[2].Error)
	}
}

func TestReceiptsAreSweptButNotWhileACopyMayStillBeQueued(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	const window = 300 * time.Millisecond
	settings.AppServer.Stores, settings.AppServer.DedupWindow = []string{"rel"}, config.Duration(time.Hour)
	first, plain, db := nodetest.Start(t, appserver.Run, settings), nodetest.Plain(t, settings), openSQL(t, settings.Rel.DSN)
	const write = `{"id":"w","op":"write","template":"Orders","data":{"customer":"Ada"}}`
	plain.Ask(event.KeyRelWrite, write)
	first.Stop()

	// The copy rests in a retry lane for many windows, across the restart.
	late := amqp.Publishing{Expiration: fmt.Sprint((8 * window).Milliseconds()), ReplyTo: plain.ReplyTo, Body: []byte(write)}
	if err := plain.Publish("", "dev_rel.write.retry", false, false, late); err != nil {
		t.Fatal(err)
	}
	settings.AppServer.DedupWindow = config.Duration(window)
	nodetest.Start(t, appserver.Run, settings)
	if reply := string(plain.Next().Body); !strings.Contains(reply, `"replayed":true`) {
		t.Fatal(reply)
	}
	testbed.Eventually(t, "the receipt to be swept", func() bool {
		var receipts int
		return db.QueryRow("SELECT COUNT(*) FROM beds_receipts").Scan(&receipts) == nil && receipts == 0
	})
}

func TestTypedRecordsAndPages(t *testing.T) {
	t.Parallel()
	type note struct {
		ID      string    `json:"id,omitzero"`
		Version int64     `json:"version,omitzero"`
		Created time.Time `json:"created,omitzero"`
		Title   string    `json:"title"`
	}
	settings := nodetest.Config(t)
	nodetest.Start(t, appserver.Run, settings)
	notes, ctx := client.For[note](nodetest.Client(t, settings), "Notes"), t.Context()
	var last note
	var err error
	for at := 0; at < 5 && err == nil; at++ {
		last, err = notes.Write(ctx, note{Title: fmt.Sprint("<", at, ">")}, client.WithID(fmt.Sprint(at)))
	}
	last.Title = "<9>"
	if last, err = notes.Upsert(ctx, last.ID, last, client.IfVersion(1)); err != nil || last.Version != 2 {
		t.Fatal(last, err)
	}
	if _, err := notes.Update(ctx, last.ID, client.Values{"title": "x"}, client.IfVersion(1)); !errors.Is(err, event.CodeVersionMismatch) {
		t.Fatal(err)
	}
	_, deleted := notes.Delete(ctx, last.ID)
	_, missing := notes.Get(ctx, last.ID)
	if _, restored := notes.Restore(ctx, last.ID); deleted != nil || !errors.Is(missing, event.CodeNotFound) || restored != nil {
		t.Fatal(deleted, missing, restored)
	}
	titles := ""
	for found, err := range notes.Find(ctx, client.Query{Where: event.Filter{"title": event.Filter{"gt": "<0>"}}, Order: []string{"-title"}, PageSize: 3}) {
		titles += found.Title
		if err != nil {
			t.Fatal(err)
		}
	}
	if titles != "<9><3><2><1>" {
		t.Fatal(titles)
	}
}
