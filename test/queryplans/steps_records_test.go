//go:build mongod

package queryplans

import (
	"fmt"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func orderKey(n int) string { return fmt.Sprintf("order-%04d", n) }

// createOrder has the order's key as its request id, so that it can be repeated.
func createOrder(t *testing.T, n int) event.Request {
	const create = `{"id":%[1]q,"op":"write","template":"Orders","key":%[1]q,"actor":{"id":"shop"},
		"data":{"number":"ORD-%04[2]d","customer":%[3]q,"status":%[4]q,"total":%[2]d}}`
	return parseRequest(t, create, orderKey(n), n, rarely(n, 0, "rare", "common"), rarely(n, 1, "new", "paid"))
}

// fillRecords also fills the receipts, and the audit trail with one entry for each order.
func fillRecords(t *testing.T, e *environment) {
	var creates []event.Request
	for n := range fillCount {
		creates = append(creates, createOrder(t, n))
	}
	e.doAll(t, creates)
	e.awaitCount(t, "msAudit", bson.M{"template": "Orders"}, fillCount)
}

func ordersStep(name, query string) step {
	return pagesStep("records/"+name, `{"op":"fetch","template":"Orders",`+query+`}`)
}

var recordSteps = []step{
	ordersStep("by key", `"key":"order-1500"`),
	ordersStep("all pages", `"limit":250`),
	ordersStep("all pages in reverse", `"order":["-id"],"limit":250`),
	ordersStep("by an indexed field, with a count", `"where":{"customer":"rare"},"count":true,"limit":20`),
	ordersStep("by a unique field", `"where":{"number":"ORD-1500"}`),
	ordersStep("ordered by a unique field", `"order":["number"],"limit":250`),
	ordersStep("by a prefix", `"where":{"number":{"like":"ORD-29*"}},"order":["number"],"limit":40`),
	ordersStep("by a range of a compound index", `"where":{"status":"paid","total":{"gte":1000}},"order":["-total"],"limit":250`),
	pagesStep("records/export", `{"op":"bulk.export","template":"Orders"}`),
	{"records/writes by key and by filter", func(t *testing.T, e *environment) {
		e.do(t, `{"op":"update","template":"Orders","key":"order-0007","inc":{"total":1}}`)
		e.do(t, `{"op":"upsert","template":"Orders","key":"order-0008","data":{"number":"ORD-0008"}}`)
		e.do(t, `{"op":"update","template":"Orders","where":{"customer":"rare"},"data":{"status":"shipped"}}`)
	}},
	{"records/a repeated write, and its status", func(t *testing.T, e *environment) {
		e.doAll(t, []event.Request{createOrder(t, 7), createOrder(t, 9)})
		status := first[event.RequestStatus](t, e, `{"op":"request.status","template":"Orders","key":"order-0009","actor":{"id":"shop"}}`)
		if status.State != event.RequestApplied {
			t.Errorf("the write is %s", status.State)
		}
	}},
	{"records/the first page after the oldest are deleted", func(t *testing.T, e *environment) {
		e.do(t, `{"op":"delete","template":"Orders","where":{"id":{"lt":"order-0300"}}}`)
		e.do(t, `{"op":"fetch","template":"Orders","limit":20}`)
	}},
	{"records/an outbox that another node left full", func(t *testing.T, e *environment) {
		var entries []bson.M
		for n := range fillCount {
			id := fmt.Sprintf("left-%04d", n)
			entries = append(entries, bson.M{"_id": id, "event": id, "route": "chg.orders.write", "seq": n, "body": "{}", "owner": 1, "made": pastMinute(0)})
		}
		_, err := e.collection("beds_outbox_feed").InsertMany(t.Context(), entries)
		rig.Must(t, err)
		// A commit wakes the relay.
		e.do(t, `{"op":"update","template":"Orders","key":"order-2000","inc":{"total":1}}`)
		e.awaitCount(t, "beds_outbox_feed", bson.M{}, 0)
		e.awaitCount(t, "beds_outbox_audit", bson.M{}, 0)
	}},
}
