//go:build chaos

package chaos

import (
	"cmp"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	seedVariable     = "BEDS_CHAOS_SEED"     // random by default
	durationVariable = "BEDS_CHAOS_DURATION" // faults go round until it has passed; by default, once
	faultsVariable   = "BEDS_CHAOS_FAULTS"   // a regular expression over the faults' names

	maxDuration = 10 * time.Minute
)

func TestNothingIsLostOrDoubledUnderEveryFault(t *testing.T) {
	seed, duration, filter := longOptions(t)
	t.Logf("%s=%d", seedVariable, seed)

	settings := config.Default()
	settings.Admin.CollectDeadLetters = false // The evidence is read from the dead-letter queues.
	settings.Log.SpoolDir, settings.Log.Format = t.TempDir(), "json"
	url, broker := testbed.PrivateRabbitMQ(t)
	dsn, relServer := testbed.PrivateMariaDB(t)
	uri, database, recServer := testbed.PrivateMongoDB(t)
	settings.Broker.URL, settings.Rel.DSN = config.Secret(url), config.Secret(dsn)
	settings.Rec = config.Rec{URI: config.Secret(uri), Database: database}
	settings.Admin.Rec = config.Rec{URI: config.Secret(uri), Database: database + "_admin"}
	provideForErrands(t, settings)

	w := newWorld(t, settings, stockTemplate)
	e := startErrands(w)
	s := newStorm(w, seed, 5*time.Second)
	faults := s.everyFault(e, broker, map[string]*testbed.Server{rabbitMQ: broker.Server, mariaDB: relServer, mongoDB: recServer})
	s.run(chooseFaults(t, faults, filter), duration)
	s.verifyWithErrands(e)
}

// chooseFaults keeps the faults whose names match, and fails the test if there is none.
func chooseFaults(t *testing.T, faults []fault, filter *regexp.Regexp) (chosen []fault) {
	var names []string
	for _, f := range faults {
		names = append(names, f.name)
		if filter.MatchString(f.name) {
			chosen = append(chosen, f)
		}
	}
	if len(chosen) == 0 {
		t.Fatalf("%s matches none of %v; choose the other long run with -run", faultsVariable, names)
	}
	return chosen
}

// verifyWithErrands ends a long run, and checks the errands' results and the ledger.
func (s *storm) verifyWithErrands(e *errands) {
	s.work.end()
	e.verify()
	found := settle(s.world, s.work)
	// The errands' commands are audited too, with no record's key.
	found.trail = slices.DeleteFunc(found.trail, func(a audited) bool { return a.Key == "" })
	verify(s.t, s.work, found)
}

func longOptions(t *testing.T) (seed uint64, duration time.Duration, filter *regexp.Regexp) {
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv(seedVariable), strconv.Itoa(rand.IntN(1_000_000))), 10, 64)
	if err != nil {
		t.Fatalf("%s must be a whole number: %v", seedVariable, err)
	}
	duration, err = time.ParseDuration(cmp.Or(os.Getenv(durationVariable), "0"))
	if err != nil || duration < 0 || duration > maxDuration {
		t.Fatalf("%s must be a duration such as 90s, of at most %s", durationVariable, maxDuration)
	}
	if filter, err = regexp.Compile(os.Getenv(faultsVariable)); err != nil {
		t.Fatalf("%s: %v", faultsVariable, err)
	}
	return seed, duration, filter
}

func (s *storm) everyFault(e *errands, broker *testbed.RabbitMQ, servers map[string]*testbed.Server) []fault {
	kill, term, freeze := s.nodeFaults("appserver", s.anAppServer)
	killAdmin, termAdmin, freezeAdmin := s.nodeFaults("admin", func() *rig.Node { return s.admin })
	endings := []fault{kill, term, killAdmin, termAdmin}
	faults := []fault{freeze, freezeAdmin, s.commitFault(), {"memory-alarm", func() func() {
		broker.RaiseMemoryAlarm()
		return broker.ClearMemoryAlarm
	}}}
	killSegundo, termSegundo, freezeSegundo := s.nodeFaults("segundo", func() *rig.Node { return e.segundo })
	killTercero, termTercero, freezeTercero := s.nodeFaults("tercero", func() *rig.Node { return e.tercero })
	faults = append(faults, killSegundo, termSegundo, freezeSegundo, killTercero, termTercero, freezeTercero)
	for _, name := range []string{rabbitMQ, mariaDB, mongoDB} {
		server := servers[name]
		endings = append(endings,
			fault{"kill-" + name, func() func() { server.Kill(); return server.Start }},
			fault{"term-" + name, func() func() { server.Stop(); return server.Start }})
		cut, stall := s.linkFaults(name)
		faults = append(faults, cut, stall, s.halfOpenFault(name))
	}
	for _, ending := range endings {
		faults = append(faults, ending, s.withRetriesPending(ending))
	}
	return faults
}

// halfOpenFault is never mended: those on the link must find out for themselves. It spares one
// appServer, because a database's dead connections take up to a minute to time out.
func (s *storm) halfOpenFault(server string) fault {
	return fault{"half-open-" + server, func() func() {
		spared := s.random.IntN(len(s.appServers))
		for at, l := range s.links[server] {
			if at != spared {
				l.halfOpen()
			}
		}
		return func() {}
	}}
}

// withRetriesPending locks the rel table until requests wait in a retry lane, and strikes then.
func (s *storm) withRetriesPending(f fault) fault {
	return fault{f.name + "-with-retries", func() func() {
		plain, db := nodetest.Plain(s.t, s.direct), rig.SQL(s.t, s.direct.Rel)
		conn, err := db.Conn(s.t.Context())
		rig.Must(s.t, err)
		_, err = conn.ExecContext(s.t.Context(), "LOCK TABLES items READ")
		rig.Must(s.t, err)
		rig.Await(s.t, "a request in the retry lane", func() bool { return plain.Depth(s.direct.Broker.QueueTag+"rel.write.retry") > 0 })
		// Closing the connection frees the lock.
		rig.Must(s.t, conn.Close())
		rig.Must(s.t, db.Close())
		return f.strike()
	}}
}
