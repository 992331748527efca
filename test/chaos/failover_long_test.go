//go:build chaos && mongod

package chaos

import (
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
)

const (
	// strandAttempts allows for held updates that change no record, such as a refusal's.
	strandAttempts = 10
	// holdTime lets more workers reach their updates, and later lets those updates write.
	holdTime = time.Second
)

var stopping = outage{"term", (*testbed.Member).Stop, (*testbed.Member).Start}

func TestNothingIsLostOrDoubledUnderEveryFailover(t *testing.T) {
	seed, duration, filter := longOptions(t)
	t.Logf("%s=%d", seedVariable, seed)

	settings := nodetest.Config(t)
	// The errands add a database, which only a private server takes away afterwards.
	dsn, _ := testbed.PrivateMariaDB(t)
	settings.Rel.DSN = config.Secret(dsn)
	set := useReplicaSet(t, settings)
	provideForErrands(t, settings)

	w := newWorld(t, settings, stockTemplate)
	e := startErrands(w)
	s := &failovers{storm: newStorm(w, seed, 3*time.Second), set: set}
	faults := []fault{
		s.stepDownFault(),
		s.untilServed(s.primaryFault(killing)),
		s.untilServed(s.primaryFault(stopping)),
		s.untilServed(s.primaryFault(freezing)),
		s.untilServed(s.rollbackFault(killing)),
		s.untilServed(s.rollbackFault(freezing)),
		s.secondariesFault(),
	}
	s.run(chooseFaults(t, faults, filter), duration)
	s.verifyWithErrands(e)
}

// untilServed keeps the old primary away until the nodes serve from the other two members.
func (s *failovers) untilServed(f fault) fault {
	return fault{f.name, func() func() {
		mend := f.strike()
		elected := time.Now()
		s.awaitService("the loss of the primary")
		s.t.Logf("%s: two members served %.1fs after the election", f.name, time.Since(elected).Seconds())
		return mend
	}}
}

// rollbackFault strands some of the workload's writes, and then takes the primary away.
func (s *failovers) rollbackFault(o outage) fault {
	return fault{o.name + "-primary-with-rollback", func() func() {
		rejoin := s.strandWorkload().failOver(o)
		s.work.paused.Store(false)
		return rejoin
	}}
}

// strandWorkload returns once a request is stranded. It leaves the workload paused, so that the
// standby's workers are free for the writer's requests.
func (s *failovers) strandWorkload() *stranding {
	for range strandAttempts {
		first := s.random.IntN(2)
		attempt := s.beginStranding(s.appServers[first], s.appServers[1-first])
		attempt.awaitHeldUpdate()
		time.Sleep(holdTime)
		s.work.paused.Store(true)
		attempt.strandHeldUpdates()
		time.Sleep(holdTime)
		if len(attempt.stranded()) > 0 {
			return attempt
		}

		s.setFailPoint(attempt.secondaries, stopCopying, "off")
		s.work.paused.Store(false)
		s.awaitService("replication went on")
	}
	s.t.Fatalf("no write was stranded on the primary in %d attempts", strandAttempts)
	return nil
}

// secondariesFault kills both secondaries, until the primary has stepped down for lack of a majority.
func (s *failovers) secondariesFault() fault {
	return fault{"kill-secondaries", func() func() {
		secondaries := s.set.Secondaries()
		for _, member := range secondaries {
			member.Kill()
		}
		testbed.Eventually(s.t, "the primary to step down", func() bool { return len(s.set.Secondaries()) == 1 })
		return func() {
			for _, member := range secondaries {
				member.Start()
			}
			s.set.AwaitHealthy()
		}
	}}
}
