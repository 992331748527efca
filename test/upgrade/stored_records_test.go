//go:build upgrade

package upgrade

import (
	"fmt"
	"testing"
)

// fullRecord has a value of every type, each one that a careless conversion would change.
const fullRecord = `"code":"full","text":"Zoë 😀 \"quoted\"\n","integer":-9223372036854775808,"float":0.1,
	"decimal":"99999999999999.9999","boolean":false,"moment":"9999-12-31T23:59:59.999Z","day":"0001-01-01",
	"binary":"AP8=","json":{"z":[9007199254740993,1.50,null],"a":{}},"list":["b","a ",""],"prices":["0.10","-5.00"],
	"object":{"city":"Oslo","floor":null},"grade":"b","rank":9`

const emptyRecord = `"code":"empty","text":null,"integer":null,"float":null,"decimal":null,"boolean":null,"moment":null,
	"day":null,"binary":null,"json":null,"list":null,"prices":null,"object":null,"grade":"a","rank":null`

func storeRecords(t *testing.T, c *cluster, store string) stored {
	read := store + ".read"
	write := store + ".write"
	for _, request := range []string{
		`{"op":"write","template":"Every_STORE","key":"a","data":{` + fullRecord + `,"secret":"kept"}}`,
		`{"op":"write","template":"Every_STORE","key":"b","data":{"code":"empty"}}`,
		`{"op":"write","template":"Every_STORE","key":"c/ü ,","data":{"code":"changed","decimal":"1.5","object":{"city":"Bern"}}}`,
		`{"op":"update","template":"Every_STORE","key":"c/ü ,","data":{"object.floor":2},"inc":{"decimal":1}}`,
		`{"op":"write","template":"Every_STORE","key":"d","data":{"code":"deleted"}}`,
		`{"op":"delete","template":"Every_STORE","key":"d"}`,
		`{"op":"write","template":"Invoices_STORE","tenant":"acme","key":"1","data":{"n":1}}`,
		`{"op":"write","template":"Invoices_STORE","tenant":"acme","key":"2","data":{"n":2}}`,
		`{"op":"write","template":"Invoices_STORE","tenant":"initech","key":"1","data":{"n":3}}`,
	} {
		c.do(t, write, in(store, request))
	}
	c.do(t, write+".tenant.globex", in(store, `{"op":"write","template":"Invoices_STORE","tenant":"globex","key":"1","data":{"n":4}}`))

	answers := &recording{cluster: c}
	for _, fetch := range []struct{ name, members, want string }{
		{"every type", `"key":"a"`, `[{"id":"a","version":1,` + fullRecord + `}]`},
		{"nulls and defaults", `"key":"b"`, `[{"id":"b",` + emptyRecord + `}]`},
		{"an updated record", `"key":"c/ü ,"`, `[{"version":2,"decimal":"2.5000","object":{"city":"Bern","floor":2}}]`},
		{"a soft-deleted record", `"deleted":"only"`, `[{"id":"d","version":2}]`},
		{"a filter", `"where":{"list":{"cs":"a "},"decimal":{"gt":"2.5"},"text":{"ilike":"zo*"}},"count":true`, `[{"id":"a"}]`},
		{"pages by key", `"limit":1`, `[{"id":"a"},{"id":"b"},{"id":"c/ü ,"}]`},
		{"pages by a unique field", `"limit":1,"order":["code"]`, `[{"code":"changed"},{"code":"empty"},{"code":"full"}]`},
		{"pages by a decimal", `"limit":1,"order":["-decimal"]`, `[{"code":"full"},{"code":"changed"},{"code":"empty"}]`},
		{"pages by an index", `"limit":1,"order":["object.city","-moment"]`, `[{"code":"empty"},{"code":"changed"},{"code":"full"}]`},
	} {
		request := fmt.Sprintf(`{"op":"fetch","template":"Every_%s",%s}`, store, fetch.members)
		answers.record(t, fetch.name, read, request, fetch.want)
	}
	answers.record(t, "a tenant's records", read,
		in(store, `{"op":"fetch","template":"Invoices_STORE","tenant":"acme","limit":1}`), `[{"id":"1","n":1},{"id":"2","n":2}]`)
	answers.record(t, "another tenant's records", read,
		in(store, `{"op":"fetch","template":"Invoices_STORE","tenant":"initech"}`), `[{"id":"1","n":3}]`)
	answers.record(t, "a dedicated tenant's records", read+".tenant.globex",
		in(store, `{"op":"fetch","template":"Invoices_STORE","tenant":"globex"}`), `[{"id":"1","n":4}]`)

	type step struct{ name, members, want string }
	runWrites := func(t *testing.T, steps []step) {
		for _, step := range steps {
			t.Run(step.name, func(t *testing.T) {
				request := fmt.Sprintf(`{"template":"Every_%s",%s}`, store, step.members)
				expect(t, c.ask(t, write, request), step.want)
			})
		}
	}
	verify := func(t *testing.T) {
		answers.verify(t)
		runWrites(t, []step{
			{"a hidden value is compared", `"op":"update","key":"a","data":{"secret":"other"}`, `{"error":{"field":"secret"}}`},
			{"a key stays taken", `"op":"write","key":"b","data":{"code":"new"}`, `{"error":{"code":"conflict"}}`},
			{"a unique value stays taken", `"op":"write","data":{"code":"full"}`, `{"error":{"code":"conflict"}}`},
			{"a soft-deleted record keeps its unique value", `"op":"write","data":{"code":"deleted"}`, `{"error":{"code":"conflict"}}`},
		})
	}
	change := func(t *testing.T) {
		runWrites(t, []step{
			{"a version goes on", `"op":"update","key":"a","if_version":1,"inc":{"integer":1}`,
				`{"ok":true,"records":[{"version":2,"integer":-9223372036854775807,"binary":"AP8="}]}`},
			{"a hidden value is kept", `"op":"update","key":"a","data":{"secret":"kept"}`, `{"ok":true}`},
			{"a soft-deleted record is restored", `"op":"restore","key":"d"`, `{"records":[{"code":"deleted","version":3}]}`},
		})
	}
	return stored{read: verify, change: change}
}
