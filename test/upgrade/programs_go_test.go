//go:build upgrade

package upgrade

import (
	"crypto/rand"
	"fmt"
	"testing"
)

// useGoClient runs testdata/shop, as built against a version's pkg/, and checks what it saw.
func useGoClient(t *testing.T, c *cluster, v *version) {
	run := rand.Text()
	expect(t, shop(t, v, c.amqpURL, "tour", run), `{
		"ping":        "appServer",
		"described":   {"name":"Notes","store":"rec","read_key":"rec.read","soft_delete":true},
		"written":     {"version":1,"total":"12.50","status":"new"},
		"repeated":    {"version":1},
		"updated":     {"version":2,"status":"paid"},
		"incremented": {"version":3,"quantity":9007199254740993},
		"stale":       "version_mismatch",
		"missing":     "not_found",
		"invalid":     {"code":"invalid","field":"customer"},
		"bundle":      [true,false],
		"transaction": [1,1],
		"found":       [{"total":"12.50"},{"total":"3.00"},{"total":"2.00"}],
		"called":      {"total":null},
		"restored":    {"version":3,"tags":["a","b"]},
		"cool":        {"total":"3.25"},
		"sent":        {"op":"write","template":"Counters_rec","version":1,"before":null,"record":{"n":7}}
	}`)
	logs := c.awaitRecords(t, "adm", fmt.Sprintf(`{"op":"fetch","template":"Logger","where":{"service":"shop","message":%q}}`, run), 1)
	expect(t, logs, `{"records":[{"level":"warn","fields":{"left":3}}]}`)
}
