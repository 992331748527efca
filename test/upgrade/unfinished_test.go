//go:build upgrade

package upgrade

import "testing"

// noDedicatedTenant keeps an appServer from serving the tenant globex, whose writes then wait.
const noDedicatedTenant = "BEDS_APPSERVER__TENANTS=*"

// TestUnfinishedWork ends every released node in the middle of its work, and starts today's nodes on
// what is left. A rolling upgrade cannot show this, since there the released nodes would finish it.
func TestUnfinishedWork(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, today *version) {
		c := newCluster(t, released, today)
		links := startReleaseBehindProxies(t, c)
		createQueuedCounters(t, c)
		spooled := leaveSpools(t, c)

		delayed := leaveDelayedCopy(t, c)
		interrupted := leaveRunningJobs(t, c)
		c.node(released, "segundo").Kill()
		c.node(released, "admin").Stop()
		c.node(released, "tercero").Stop()

		uncollected := leaveUncollectedDeadLetters(t, c)
		waiting := leaveWaitingWrites(t, c)
		unlock, retried := leaveRetryingWrite(t, c)
		unpublished := crashAfterCommit(t, c, links)
		unlock()

		// A gateway with no pools accepts writes, and applies none.
		c.start(t, released, "appserver", noDedicatedTenant,
			"BEDS_APPSERVER__POOLS__RBROKER=0", "BEDS_APPSERVER__POOLS__WBROKER=0", "BEDS_APPSERVER__POOLS__MBROKER=0")
		queued := leaveQueuedWrites(t, c)
		c.node(released, "appserver").Stop()
		others := leaveMessagesForOtherNodes(t, c)
		expectEventsInOutboxes(t, c)

		c.front = today
		for _, service := range services {
			c.start(t, today, service)
		}

		t.Run("queued writes are applied once", queued)
		t.Run("writes in a wait lane are applied once", waiting)
		t.Run("a commit that was not acked is not repeated, and its events are published", unpublished)
		t.Run("dead letters are collected", uncollected)
		t.Run("messages for the other nodes are served", others)
		t.Run("spooled logs are delivered", spooled)
		t.Run("jobs go on from their checkpoints", interrupted)
		t.Run("a delayed copy is delivered", delayed)
		t.Run("a retrying write is applied once", retried)
	})
}
