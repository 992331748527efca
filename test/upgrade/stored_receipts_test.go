//go:build upgrade

package upgrade

import (
	"fmt"
	"net/http"
	"testing"
)

// receipt is a request with an id, and what its first answer must hold.
type receipt struct{ name, request, want string }

// leaveReceipts applies requests, and returns a check that repeats them. Each repeat must be marked
// as replayed, and hold all that the released node's own repeat held.
func leaveReceipts(t *testing.T, c *cluster, key string, receipts []receipt) func(*testing.T) {
	var repeats []string
	for _, r := range receipts {
		expect(t, c.ask(t, key, r.request), r.want)
	}
	for _, r := range receipts {
		repeat := c.ask(t, key, r.request)
		expect(t, repeat, `{"replayed":true}`)
		repeats = append(repeats, repeat)
	}
	return func(t *testing.T) {
		for i, r := range receipts {
			t.Run(r.name+" is replayed", func(t *testing.T) {
				expect(t, c.ask(t, key, r.request), repeats[i])
			})
		}
	}
}

func storeReceipts(t *testing.T, c *cluster, store string) stored {
	write := store + ".write"
	receipts := []receipt{
		{"a create", `{"id":"r1","op":"write","template":"Counters_STORE","key":"receipt","data":{"n":1}}`, `{"ok":true}`},
		{"an increment", `{"id":"r2","op":"update","template":"Counters_STORE","key":"receipt","inc":{"n":10},"if_version":1}`, `{"ok":true}`},
		{"an increment by filter", `{"id":"r3","op":"update","template":"Counters_STORE","where":{"id":"receipt"},"inc":{"n":100},"max_affected":5}`, `{"count":1}`},
		{"an actor's increment", `{"id":"r2","op":"update","template":"Counters_STORE","key":"receipt","inc":{"n":1000},"actor":{"id":"ada"}}`, `{"ok":true}`},
		{"a tenant's increment", `{"id":"r2","op":"update","template":"Counters_STORE","key":"receipt","inc":{"n":10000},"tenant":"acme"}`, `{"ok":true}`},
		{"a create with no key", `{"id":"r4","op":"write","template":"Counters_STORE","data":{"n":-77}}`, `{"ok":true}`},
		{"a refusal", `{"id":"r5","op":"update","template":"Counters_STORE","key":"receipt-late","inc":{"n":1}}`, `{"error":{"code":"not_found"}}`},
		{"an upsert", `{"id":"r6","op":"upsert","template":"Counters_STORE","key":"receipt-late","data":{"n":0}}`, `{"ok":true}`},
		{"the create of a record that is gone", `{"id":"r7","op":"write","template":"Counters_STORE","key":"receipt-gone","data":{"n":7}}`, `{"ok":true}`},
		{"a delete", `{"id":"r8","op":"delete","template":"Counters_STORE","key":"receipt-gone"}`, `{"count":1}`},
	}
	for i := range receipts {
		receipts[i].request = in(store, receipts[i].request)
	}
	repeatAll := leaveReceipts(t, c, write, receipts)

	overHTTP := call{
		route:   "POST /v1/events",
		headers: headers{"Idempotency-Key": "r9"},
		body:    in(store, `[{"op":"update","template":"Counters_STORE","key":"receipt","inc":{"n":100000}}]`),
		status:  http.StatusOK,
	}
	c.http(t, overHTTP)
	overHTTP.want = `[{"id":"r9:0","ok":true,"replayed":true,"records":[{"id":"receipt","version":6}]}]`

	// A row with no key is known by its values, with no help from a receipt.
	importRow := func(t *testing.T, v *version) string {
		command := c.cli(v, "import", "Counters_"+store, "--format", "jsonl")
		command.input = `{"n":-88}`
		return command.run(t)
	}
	expect(t, importRow(t, c.released), `{"created":1}`)

	read := func(t *testing.T) {
		repeatAll(t)
		t.Run("an Idempotency-Key is replayed", func(t *testing.T) { c.http(t, overHTTP) })
		t.Run("an imported row is skipped", func(t *testing.T) {
			expect(t, importRow(t, c.front), `{"created":0,"skipped":1}`)
		})
		t.Run("an id with other content is a conflict", func(t *testing.T) {
			reused := in(store, `{"id":"r2","op":"update","template":"Counters_STORE","key":"receipt","inc":{"n":5}}`)
			expect(t, c.ask(t, write, reused), `{"error":{"code":"conflict","field":"id"}}`)
		})
		t.Run("a write's status is applied", func(t *testing.T) {
			route := in(store, "GET /v1/requests/r9:0?template=Counters_STORE")
			c.http(t, call{route: route, status: http.StatusOK, want: `{"state":"applied","outcome":{"records":[{"version":6}]}}`})
		})
		t.Run("nothing was applied twice", func(t *testing.T) {
			fetch := in(store, `{"op":"fetch","template":"Counters_STORE","order":["n"],
				"where":{"or":[{"id":{"like":"receipt*"}},{"n":{"in":[-77,-88]}}]}}`)
			expect(t, c.do(t, store+".read", fetch),
				`{"records":[{"n":-88},{"n":-77},{"id":"receipt-late","n":0,"version":1},{"id":"receipt","n":111111,"version":6}]}`)
		})
	}
	// On MongoDB the latest outcomes are in the document itself, and the next write must keep them.
	change := func(t *testing.T) {
		for _, key := range []string{"receipt", "receipt-gone"} {
			c.do(t, write, fmt.Sprintf(`{"op":"upsert","template":"Counters_%s","key":%q,"data":{"n":5}}`, store, key))
		}
		repeatAll(t)
		c.http(t, overHTTP)
		expectCounter(t, c, store, "receipt", 5)
		expectCounter(t, c, store, "receipt-gone", 5)
	}
	return stored{read: read, change: change}
}

func storeTransactions(t *testing.T, c *cluster) stored {
	repeatAll := leaveReceipts(t, c, "rel.write", []receipt{
		{"a transaction", `{"id":"t1","op":"transaction","args":{"steps":[
			{"name":"counter","op":"write","template":"Counters_rel","key":"transaction","data":{"n":9}},
			{"op":"write","template":"line","data":{"sku":"t","quantity":1},"refs":{"invoice":"counter.n"}}]}}`, `{"counts":[1,1]}`},
		{"a refused transaction", `{"id":"t2","op":"transaction","args":{"steps":[
			{"op":"update","template":"Counters_rel","key":"transaction","inc":{"n":1}},
			{"op":"delete","template":"Counters_rel","key":"absent"}]}}`, `{"error":{"code":"not_found","step":1}}`},
		{"a call", `{"id":"t3","op":"call","template":"Procedures","args":{"procedure":"add_quantity","params":{"which":9}}}`, `{"out":{"total":2}}`},
	})
	read := func(t *testing.T) {
		repeatAll(t)
		t.Run("nothing was applied twice", func(t *testing.T) {
			expectCounter(t, c, "rel", "transaction", 9)
			expect(t, c.first(t, "rel.read", `{"op":"fetch","template":"line","key":[9,"t"]}`), `{"quantity":2}`)
		})
	}
	change := func(t *testing.T) {
		request := `{"id":"t4","op":"call","template":"Procedures","args":{"procedure":"add_quantity","params":{"which":9}}}`
		expect(t, c.do(t, "rel.write", request), `{"out":{"total":3}}`)
	}
	return stored{read: read, change: change}
}
