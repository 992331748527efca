package chaos

import (
	"slices"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/test/internal/rig"
)

const shortSeed = 1

func TestNothingIsLostOrDoubledUnderLinkAndNodeFaults(t *testing.T) {
	t.Parallel()
	s := newStorm(newWorld(t, nodetest.Config(t)), shortSeed, 4*time.Second)
	kill, term, freeze := s.nodeFaults("appserver", s.anAppServer)
	killAdmin, _, _ := s.nodeFaults("admin", func() *rig.Node { return s.admin })
	faults := []fault{kill, term, freeze, killAdmin, s.commitFault()}
	for _, server := range []string{rabbitMQ, mariaDB, mongoDB} {
		cut, stall := s.linkFaults(server)
		faults = append(faults, cut, stall)
	}
	s.run(faults, 0)
	verify(t, s.work, settle(s.world, s.work))
}

// A checker that cannot fail proves nothing.
func TestCheckerFailsWithoutReceipts(t *testing.T) {
	t.Parallel()
	w := newWorld(t, nodetest.Config(t))
	work := startWorkload(t, w.callers, shortSeed)
	// A create without a key has nothing but its receipt to stop a copy.
	keyless := func(store string) []*entry {
		return work.where(func(e *entry) bool {
			return e.request.Template == store && e.kind == create && e.key == "" && e.heard(applied)
		})
	}
	rig.Await(t, "creates in both stores, and logs", func() bool {
		return len(keyless(rel)) > 1 && len(keyless(rec)) > 1 && work.progress(rel) > 100 && work.progress(logger) > 0
	})
	work.stop()
	everything := work.where(func(e *entry) bool { return e.request.Template != logger })
	work.repeat(everything)
	settled := settle(w, work)
	verify(t, work, settled)
	settled.trail = settled.trail[1:]
	if found := strings.Join(checkTrail(work.ledger, settled), "\n"); !strings.Contains(found, misaudited) {
		t.Errorf("the checker missed a lost audit entry: %q", found)
	}
	if found := strings.Join(checkFeed(settled), "\n"); !strings.Contains(found, mispublished) {
		t.Errorf("the checker missed a change event that no audit entry explains: %q", found)
	}

	db := rig.SQL(t, w.direct.Rel)
	_, err := db.Exec("DELETE FROM beds_receipts")
	rig.Must(t, err)
	_, err = rig.Mongo(t, w.direct.Rec).Collection("beds_receipts").DeleteMany(t.Context(), bson.D{})
	rig.Must(t, err)
	w.appServers[0].Restart()
	work.repeat(everything)
	// And one loss, which no copy mends.
	_, err = db.Exec("DELETE FROM items WHERE origin = ?", keyless(rel)[0].request.ID)
	rig.Must(t, err)

	violations := check(work.ledger, gather(t, w.direct))
	for _, want := range []string{doubled + ": rel create", doubled + ": rel inc", doubled + ": rec create", notAbsent + ": rel", lost + ": rel create"} {
		if !slices.ContainsFunc(violations, func(violation string) bool { return strings.HasPrefix(violation, want) }) {
			t.Errorf("the checker found nothing %q among %d violations", want, len(violations))
		}
	}
	t.Logf("without receipts, sending %d requests again gave %d violations", len(everything), len(violations))
}
