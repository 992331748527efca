//go:build upgrade

package upgrade

import (
	"fmt"
	"testing"
)

// history returns a request for the audit entries of a counter, oldest first.
func history(store, key string) string {
	return fmt.Sprintf(`{"op":"audit.list","where":{"template":"Counters_%s","key":%q},"order":["sequence"]}`, store, key)
}

func storeChanges(t *testing.T, c *cluster, store string) stored {
	write := store + ".write"
	subscription := "stored-" + store
	shop(t, c.released, c.amqpURL, "subscribe", subscription, "Counters_"+store)
	createCounter(t, c, store, "tracked")
	c.do(t, write, in(store, `{"id":"c1","op":"update","template":"Counters_STORE","key":"tracked","inc":{"n":5},"actor":{"id":"ada"}}`))
	c.do(t, write, in(store, `{"op":"delete","template":"Counters_STORE","key":"tracked"}`))

	const (
		created   = `{"op":"write","version":1,"before":null,"record":{"n":0}}`
		updated   = `{"op":"update","request_id":"c1","actor":{"id":"ada"},"before":{"n":0},"record":{"n":5}}`
		deleted   = `{"op":"delete","before":{"n":5},"record":null}`
		recreated = `{"op":"write","version":1,"record":{"n":5}}`
	)
	c.awaitRecords(t, "adm", history(store, "tracked"), 3)
	answers := &recording{cluster: c}
	answers.record(t, "a record's history", "adm", `{"limit":2,`+history(store, "tracked")[1:],
		fmt.Sprintf("[%s,%s,%s]", created, updated, deleted))

	change := func(t *testing.T) {
		// Both lists are in the order of sequence, so today's numbers must be above the released ones.
		all := fmt.Sprintf("[%s,%s,%s,%s]", created, updated, deleted, recreated)
		t.Run("a version is restored, and the history goes on", func(t *testing.T) {
			entries := decode[reply](t, c.do(t, "adm", history(store, "tracked"))).Records
			entry := decode[struct{ ID string }](t, string(entries[1]))
			c.beds(t, c.today, "audit", "Counters_"+store, "tracked", "--restore", entry.ID)
			expect(t, c.awaitRecords(t, "adm", history(store, "tracked"), 4), `{"records":`+all+`}`)
		})
		t.Run("a subscription has every change", func(t *testing.T) {
			expect(t, shop(t, c.today, c.amqpURL, "changes", subscription, "Counters_"+store, "tracked", "4"), all)
		})
	}
	return stored{read: answers.verify, change: change}
}
