//go:build mongod

package queryplans

import (
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/pkg/event"
)

// fillAudit adds changes of several templates, actors and tenants, and a few commands.
func fillAudit(t *testing.T, e *environment) {
	const (
		change  = `{"op":"audit.record","args":{"id":"entry-%04d","time":%q,"op":"update","sequence":%d,"template":%q,"key":%q,"actor":{"id":%q},"tenant":%q}}`
		command = `{"op":"audit.record","args":{"id":"entry-%04d","time":%q,"op":"node.pause","node":"admin-1","actor":{"id":"ada"}}}`
	)
	var entries []event.Request
	for n := range fillCount {
		when := pastMinute(n).Format(time.RFC3339)
		if n%rareInterval == 0 {
			entries = append(entries, parseRequest(t, command, n, when))
			continue
		}
		entries = append(entries, parseRequest(t, change, n, when, n+1,
			rarely(n, 1, "Refunds", "Invoices"),
			rarely(n, 2, "rare", orderKey(n)),
			rarely(n, 3, "rare", "common"),
			rarely(n, 4, "rare", "common")))
	}
	e.sendAll(t, entries)
	e.awaitCount(t, "msAudit", bson.M{"_id": bson.M{"$regex": "^entry-"}}, fillCount)
}

// searchAudit reads the newest entries first, as `beds audit` and the console do.
func searchAudit(t *testing.T, e *environment, where string) {
	t.Helper()
	e.readPages(t, parseRequest(t, `{"op":"audit.list","where":%s,"order":["-time"],"limit":20}`, where))
}

func auditSearchStep(name, where string) step {
	return step{"audit/" + name, func(t *testing.T, e *environment) { searchAudit(t, e, where) }}
}

var auditSteps = []step{
	pagesStep("audit/newest first", `{"op":"audit.list","order":["-time"],"limit":500}`),
	pagesStep("audit/changes only", `{"op":"audit.list","where":{"not":{"sequence":{"is":null}}},"order":["-time"],"limit":500}`),
	auditSearchStep("commands only", `{"sequence":{"is":null}}`),
	auditSearchStep("by template", `{"template":"Refunds"}`),
	auditSearchStep("by template in any letter case", `{"template":{"ilike":"refunds"}}`),
	auditSearchStep("by actor", `{"actor.id":"rare"}`),
	auditSearchStep("by template and actor", `{"template":{"ilike":"invoices"},"actor.id":"rare"}`),
	pagesStep("audit/by tenant", `{"op":"audit.list","tenant":"rare","order":["-time"],"count":true,"limit":20}`),
	pagesStep("audit/one record", `{"op":"audit.list","where":{"template":{"ilike":"invoices"},"key":"rare"},"order":["-sequence"],"limit":20}`),
	pagesStep("audit/one entry", `{"op":"fetch","template":"Audit","key":"entry-1500"}`),
	{"audit/by time", func(t *testing.T, e *environment) {
		since := pastMinute(1000).Format(time.RFC3339)
		until := pastMinute(1060).Format(time.RFC3339)
		searchAudit(t, e, `{"time":{"gte":"`+since+`","lt":"`+until+`"}}`)
	}},
}
