//go:build upgrade

package upgrade

import (
	"fmt"
	"testing"
	"time"
)

func storeLogs(t *testing.T, c *cluster) stored {
	// The series keeps only recent minutes.
	created := time.Now().UTC().Format(time.RFC3339)
	event := func(id, level, members string) string {
		return fmt.Sprintf(`{"event_id":%q,"service":"stored","level":%q,"message":"about %[1]s","created":%[3]q,%[4]s}`, id, level, created, members)
	}
	events := fmt.Sprintf("[%s,%s]",
		event("log-1", "info", `"order":{"id":9007199254740993}`),
		event("log-2", "warn", `"parent_id":"log-1","traceparent":"00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"`))
	c.send(t, "log", events)
	repeatAll := leaveReceipts(t, c, "rec.write", []receipt{
		{"a write to Logger", `{"id":"l1","op":"write","template":"Logger","data":{"service":"requested","message":"once"}}`, `{"ok":true}`},
	})

	const (
		fetch  = `{"op":"fetch","template":"Logger","where":{"service":"stored"},"order":["message"]`
		series = `{"op":"log.series","args":{"service":"stored"}`
	)
	c.awaitRecords(t, "adm", fetch+"}", 2)
	c.awaitRecords(t, "adm", series+"}", 2)
	answers := &recording{cluster: c}
	answers.record(t, "the events", "adm", fetch+`,"limit":1}`,
		`[{"event_id":"log-1","fields":{"order":{"id":9007199254740993}}},
		{"level":"warn","parent_id":"log-1","trace_id":"0af7651916cd43dd8448eb211c80319c"}]`)
	answers.record(t, "a search by field", "adm",
		`{"op":"fetch","template":"Logger","where":{"terms":{"cs":"order.id=9007199254740993"}}}`, `[{"event_id":"log-1"}]`)
	answers.record(t, "the series", "adm", series+`,"limit":1}`, `[{"level":"info","count":1},{"level":"warn","count":1}]`)

	read := func(t *testing.T) {
		repeatAll(t)
		answers.verify(t)
	}
	change := func(t *testing.T) {
		t.Run("a redelivered event is stored and counted once", func(t *testing.T) {
			// The new event shares their message, so once it shows, the repeats have been handled.
			c.send(t, "log", "["+event("log-3", "error", `"new":true`)+","+events[1:])
			expect(t, c.awaitRecords(t, "adm", fetch+"}", 3), `{"records":[{"event_id":"log-1"},{"event_id":"log-2"},{"event_id":"log-3"}]}`)
			expect(t, c.awaitRecords(t, "adm", series+"}", 3), `{"records":[{"count":1},{"count":1},{"count":1}]}`)
		})
	}
	return stored{read: read, change: change}
}
