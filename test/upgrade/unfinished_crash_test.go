//go:build upgrade

package upgrade

import (
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/test/internal/rig"
)

// links are the released appServer's connections.
type links struct{ amqp, rel, rec *testbed.Proxy }

func startReleaseBehindProxies(t *testing.T, c *cluster) links {
	amqpURL, amqp := testbed.ProxyAMQP(t, c.amqpURL)
	relDSN, rel := testbed.ProxyMariaDB(t, c.relDSN)
	recURI, rec := testbed.ProxyMongoDB(t, c.recURI)
	c.start(t, c.released, "admin")
	c.start(t, c.released, "appserver",
		"BEDS_BROKER__URL="+amqpURL, "BEDS_REL__DSN="+relDSN, "BEDS_REC__URI="+recURI, noDedicatedTenant)
	c.start(t, c.released, "segundo")
	c.start(t, c.released, "tercero")
	return links{amqp: amqp, rel: rel, rec: rec}
}

// crashAfterCommit kills the released appServer when it has committed a write on each store, but has
// neither acked it nor published its events.
func crashAfterCommit(t *testing.T, c *cluster, links links) func(*testing.T) {
	for _, store := range stores {
		shop(t, c.released, c.amqpURL, "subscribe", "crash-"+store, "Counters_"+store)
		createCounter(t, c, store, "crash")
	}
	rig.Await(t, "the outboxes to empty", func() bool { return outboxEvents(t, c, "rel")+outboxEvents(t, c, "rec") == 0 })

	links.rel.Stall()
	links.rec.Stall()
	for _, store := range stores {
		c.send(t, store+".write", increment(store, "crash", "crash", 1))
		rig.Await(t, "the write to leave its queue", func() bool { return c.inspect(t, store+".write").Messages == 0 })
	}
	// A ping needs no store, and follows the writes on the node's connection. So its answer shows
	// that the node has them.
	c.do(t, "rel.obj", `{"op":"ping"}`)
	links.amqp.Stall()
	links.rel.Restore()
	links.rec.Restore()
	rig.Await(t, "the writes to commit", func() bool { return outboxEvents(t, c, "rel") > 0 && outboxEvents(t, c, "rec") > 0 })
	c.node(c.released, "appserver").Kill()
	links.amqp.Cut()

	return func(t *testing.T) {
		const changes = `[{"op":"write"},{"op":"update","request_id":"crash","before":{"n":0},"record":{"n":1,"version":2}}]`
		for _, store := range stores {
			t.Run(store, func(t *testing.T) {
				expect(t, shop(t, c.today, c.amqpURL, "changes", "crash-"+store, "Counters_"+store, "crash", "2"), changes)
				expect(t, c.awaitRecords(t, "adm", history(store, "crash"), 2), `{"records":`+changes+`}`)
				expectCounter(t, c, store, "crash", 1)
			})
		}
	}
}

// outboxEvents counts the events in a store's outbox, where the release keeps them.
func outboxEvents(t *testing.T, c *cluster, store string) int {
	t.Helper()
	if store == "rel" {
		return rig.Column[int](t, c.sql, "SELECT COUNT(*) FROM beds_outbox")[0]
	}
	count, err := c.mongo.Collection("beds_outbox_feed").CountDocuments(t.Context(), bson.D{})
	rig.Must(t, err)
	return int(count)
}

// expectEventsInOutboxes makes sure that no released node has done the work of today's.
func expectEventsInOutboxes(t *testing.T, c *cluster) {
	for _, store := range stores {
		if outboxEvents(t, c, store) == 0 {
			t.Fatalf("the release left no event in the outbox of %s", store)
		}
	}
}
