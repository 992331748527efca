//go:build mongod

package chaos

import (
	"testing"

	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/test/internal/rig"
)

// An inc reaches only the primary, and its appServer is killed. The other appServer is given the
// request and can see that write. Then the primary is killed, and the write is rolled back.
func TestARolledBackWriteIsAppliedOnce(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	set := useReplicaSet(t, settings)
	w := newWorld(t, settings)
	work := newWorkload(t, w.callers)
	s := &failovers{storm: &storm{world: w, work: work}, set: set}

	author := &caller{workload: work, records: &records{store: rec}}
	requests := author.increase("stranded-inc", inc, hot)
	creation, increment := requests[:1], requests[1:]
	work.add(requests...)
	work.repeat(creation)
	// Publishing the creation's events ends with an update, which must not be the one that is held.
	rig.Await(t, "the creation's events to be published", outboxesEmpty(w))

	rollback := s.beginStranding(w.appServers[0], w.appServers[1])
	work.send(increment, manner{client: work.clients[0], oneWay: true, timeout: nodetest.WaitTimeout})
	rollback.awaitHeldUpdate()
	rollback.strandHeldUpdates()
	rig.Await(t, "the inc to reach the primary", func() bool { return len(rollback.stranded()) == 1 })
	rejoin := rollback.failOver(killing)
	rejoin()

	w.awaitReady()
	rig.Await(t, "the inc's status to be applied", func() bool { return len(s.appliedByStatus(increment)) == 1 })
	found := settle(w, work)
	reportViolations(t, work.ledger, found)
	if times := found.timesApplied(increment[0]); times != 1 {
		t.Errorf("the inc was applied %d times, want 1", times)
	}
	if len(found.feed) != len(requests) || len(found.trail) != len(requests) {
		t.Errorf("got %d change events and %d audit entries, want %d of each", len(found.feed), len(found.trail), len(requests))
	}
}
