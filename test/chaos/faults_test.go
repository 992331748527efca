package chaos

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// fault breaks something, and returns what mends it.
type fault struct {
	name   string
	strike func() (mend func())
}

// storm is a run of faults against a world under load.
type storm struct {
	*world
	work   *workload
	random *rand.Rand
	// longest is the most that a fault is left unmended.
	longest time.Duration
}

func newStorm(w *world, seed uint64, longest time.Duration) *storm {
	return &storm{world: w, work: startWorkload(w.t, w.callers, seed), random: rand.New(rand.NewPCG(seed, 1<<32)), longest: longest}
}

func (s *storm) anAppServer() *rig.Node { return s.appServers[s.random.IntN(len(s.appServers))] }

func (s *storm) nodeFaults(name string, pick func() *rig.Node) (kill, term, freeze fault) {
	on := func(strike, mend func(*rig.Node)) func() func() {
		return func() func() {
			node := pick()
			strike(node)
			return func() { mend(node) }
		}
	}
	return fault{"kill-" + name, on((*rig.Node).Kill, (*rig.Node).Relaunch)},
		fault{"term-" + name, on((*rig.Node).Stop, (*rig.Node).Relaunch)},
		fault{"freeze-" + name, on((*rig.Node).Freeze, (*rig.Node).Thaw)}
}

// linkFaults strike every link to a server at once.
func (s *storm) linkFaults(server string) (cut, stall fault) {
	on := func(strike func(*link)) func() func() {
		return func() func() {
			for _, l := range s.links[server] {
				strike(l)
			}
			return func() {
				for _, l := range s.links[server] {
					l.Restore()
				}
			}
		}
	}
	return fault{"cut-" + server, on((*link).Cut)}, fault{"stall-" + server, on((*link).Stall)}
}

// commitFault cuts several commits of each appServer, on both sides of the server's decision.
func (s *storm) commitFault() fault {
	return fault{"cut-at-commit", func() func() {
		for _, side := range []commitFault{cutBeforeCommit, cutAfterCommit, cutAfterCommit} {
			for _, l := range s.links[mariaDB] {
				l.arm(side)
			}
			rig.Await(s.t, "a COMMIT to cut", func() bool { return s.links[mariaDB][0].sprung() || s.links[mariaDB][1].sprung() })
		}
		return func() {}
	}}
}

// run strikes with every fault, in seeded order, and goes round again until atLeast has passed.
func (s *storm) run(faults []fault, atLeast time.Duration) {
	s.t.Helper()
	s.awaitService("the start")
	began, struck := time.Now(), 0
	for ; struck < len(faults) || time.Since(began) < atLeast; struck++ {
		if struck%len(faults) == 0 {
			s.random.Shuffle(len(faults), func(a, b int) { faults[a], faults[b] = faults[b], faults[a] })
		}
		f, at := faults[struck%len(faults)], time.Now()
		mend := f.strike()
		time.Sleep(s.longest/10 + time.Duration(s.random.Int64N(int64(s.longest*9/10))))
		mend()
		mended := time.Now()
		s.awaitService(f.name)
		s.t.Logf("%6.1fs %-34s lasted %4.1fs, all served %4.1fs later", at.Sub(began).Seconds(), f.name, mended.Sub(at).Seconds(), time.Since(mended).Seconds())
	}
	s.t.Logf("%d faults in %s", struck, time.Since(began).Round(time.Second))
}

// awaitService waits until every node is ready and both stores apply new requests.
func (s *storm) awaitService(after string) {
	s.t.Helper()
	s.awaitReady()
	before := map[string]int{rel: s.work.progress(rel), rec: s.work.progress(rec)}
	for store, count := range before {
		drained := time.Now()
		rig.Await(s.t, store+" to be served after "+after, func() bool {
			served := s.work.progress(store) > count
			if !served && time.Since(drained) > backlogTime {
				s.work.awaitBacklog(store)
				drained = time.Now()
			}
			return served
		})
	}
}

// backlogTime is how long a store may answer no call in time, before the callers let it catch up. On a
// slow machine their calls would otherwise time out for ever, behind the backlog that a fault has left.
const backlogTime = 15 * time.Second

// settle ends the workload and the appServers, once all that was accepted has been worked off.
func settle(w *world, work *workload) evidence {
	w.t.Helper()
	work.end()
	rig.Finish(w.t, w.direct, append([]string{event.KeyRelRead}, writeKeys...), w.appServers...)
	relayTheRest(w)
	// admin's own last log events would keep its queue from ever being empty.
	w.admin.Stop()
	quiet := *w.direct
	quiet.Log.Ship = false
	admin := rig.Start(w.t, rig.Admin, &quiet)
	awaitAdm(w)
	rig.Finish(w.t, w.direct, []string{event.KeyLog}, admin)
	return gather(w.t, w.direct)
}

// reportViolations fails the test with the first broken promises, and returns how many there are.
func reportViolations(t *testing.T, l *ledger, e evidence) int {
	t.Helper()
	violations := slices.Concat(check(l, e), checkTrail(l, e), checkFeed(e))
	for _, violation := range violations[:min(len(violations), 20)] {
		t.Error(violation)
	}
	return len(violations)
}

// verify fails the test for each broken promise, and if the workload left a part of itself untried.
func verify(t *testing.T, work *workload, e evidence) {
	t.Helper()
	violations := reportViolations(t, work.ledger, e)
	effects, byCode := map[string]int{}, map[string]int{}
	for _, entry := range work.entries {
		if e.timesApplied(entry) > 0 {
			effects[entry.request.Template]++
		}
		if letters := e.letters[entry.name()]; len(letters) > 0 {
			byCode[letters[0].code]++
		}
	}
	for _, store := range []string{rel, rec, logger} {
		if effects[store] == 0 {
			t.Errorf("nothing was applied in %s", store)
		}
	}
	t.Logf("%v\neffects found: %v\nrequests in dead letters: %v\naudit entries: %d\nchange events: %d\nviolations: %d",
		work.ledger, effects, byCode, len(e.trail), len(e.feed), violations)
}
