//go:build upgrade

package upgrade

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// createQueuedCounters makes the records that leaveQueuedWrites changes, while a pool still serves.
func createQueuedCounters(t *testing.T, c *cluster) {
	for _, store := range stores {
		createCounter(t, c, store, "queued")
	}
}

// leaveQueuedWrites sends writes by each of the release's ways in, while no pool takes them. Each
// adds another power of ten, so the sum shows which one was lost or doubled.
func leaveQueuedWrites(t *testing.T, c *cluster) func(*testing.T) {
	for _, store := range stores {
		write := store + ".write"
		c.send(t, write, increment(store, "queued", "queued-1", 1))
		// The bundle repeats that request, as a client does when it gets no confirm.
		c.send(t, write, fmt.Sprintf("[%s,%s]", increment(store, "queued", "queued-1", 1), increment(store, "queued", "queued-10", 10)))
		c.beds(t, c.released, "update", "Counters_"+store, "queued", "--inc", "n=100", "--async")
		c.http(t, call{
			route:   "POST /v1/events",
			headers: headers{"Prefer": "respond-async"},
			body:    increment(store, "queued", "queued-1000", 1000),
			status:  http.StatusAccepted,
		})
		c.awaitBacklog(t, write)
	}
	return func(t *testing.T) {
		for _, store := range stores {
			awaitCounter(t, c, store, "queued", 1111)
			route := "GET /v1/requests/queued-1000?template=Counters_" + store
			c.http(t, call{route: route, status: http.StatusOK, want: `{"state":"applied"}`})
		}
	}
}

// leaveRetryingWrite locks a row, and sends a write that times out on it and goes to the retry lane.
// Unlock the row only when the released pool can no longer take the write.
func leaveRetryingWrite(t *testing.T, c *cluster) (unlock func(), check func(*testing.T)) {
	createCounter(t, c, "rel", "retrying")
	unlock = rig.Lock(t, c.sql, "SELECT id FROM msCounters_rel WHERE id = 'retrying'")
	request := increment("rel", "retrying", "retrying", 1)
	c.send(t, "rel.write", request)
	c.awaitBacklog(t, "rel.write.retry")
	return unlock, func(t *testing.T) {
		awaitCounter(t, c, "rel", "retrying", 1)
		expect(t, c.do(t, "rel.write", request), `{"replayed":true,"records":[{"version":2}]}`)
	}
}

// leaveUncollectedDeadLetters makes dead letters while no admin runs, so they stay in RabbitMQ.
func leaveUncollectedDeadLetters(t *testing.T, c *cluster) func(*testing.T) {
	for _, store := range stores {
		c.send(t, store+".write", increment(store, "dead", "dead", 1))
		c.awaitBacklog(t, store+".write.dlq")
	}
	return func(t *testing.T) {
		for _, store := range stores {
			selection := in(store, `"args":{"template":"Counters_STORE"}`)
			expect(t, c.awaitRecords(t, "adm", `{"op":"dlq.list",`+selection+`}`, 1),
				in(store, `{"records":[{"request_id":"dead","code":"not_found","key":"STORE.write"}]}`))
			createCounter(t, c, store, "dead")
			expect(t, c.first(t, "adm", `{"op":"dlq.replay",`+selection+`}`), `{"done":1}`)
			awaitCounter(t, c, store, "dead", 1)
		}
	}
}

// leaveWaitingWrites writes for a dedicated tenant that no released node has served.
func leaveWaitingWrites(t *testing.T, c *cluster) func(*testing.T) {
	for _, store := range stores {
		c.send(t, store+".write", in(store, `{"op":"write","template":"Invoices_STORE","tenant":"globex","data":{"n":7}}`))
		c.awaitBacklog(t, store+".write.wait")
	}
	return func(t *testing.T) {
		for _, store := range stores {
			fetch := in(store, `{"op":"fetch","template":"Invoices_STORE","tenant":"globex"}`)
			expect(t, c.awaitRecords(t, store+".read.tenant.globex", fetch, 1), `{"records":[{"n":7,"version":1}]}`)
		}
	}
}

// leaveMessagesForOtherNodes puts a message in a queue of each of admin, segundo and tercero,
// while they are down.
func leaveMessagesForOtherNodes(t *testing.T, c *cluster) func(*testing.T) {
	const email = "ada@queued.example"
	c.send(t, "log", `{"service":"queued","message":"waited"}`)
	c.send(t, "app.config", `{"total":11}`)
	c.send(t, "rec.write.user", registration(email))
	return func(t *testing.T) {
		logs := c.awaitRecords(t, "adm", `{"op":"fetch","template":"Logger","where":{"service":"queued"}}`, 1)
		expect(t, logs, `{"records":[{"message":"waited"}]}`)
		expect(t, c.take(t, "config-copies"), `{"total":11}`)
		c.awaitRecords(t, "rec.read.user", `{"op":"user.list"}`, 1)
		expect(t, verify(t, c, login(t, c, email, password)), `{"ok":true}`)
	}
}

// leaveDelayedCopy has a route put a copy in its delay queues. Only a segundo can move it on.
func leaveDelayedCopy(t *testing.T, c *cluster) func(*testing.T) {
	c.do(t, "adm", `{"op":"route.set","args":{"name":"later","source":{"keys":["app.later"]},"destinations":[{"queue":"later-copies","delay":"25s"}]}}`)
	c.send(t, "app.later", `{"order":9007199254740993}`)
	rig.Await(t, "the route to take the message", func() bool {
		return c.node(c.released, "segundo").Metric("beds_route_messages_total", `route="later"`, `outcome="routed"`) > 0
	})
	return func(t *testing.T) {
		expect(t, c.take(t, "later-copies"), `{"order":9007199254740993}`)
	}
}
