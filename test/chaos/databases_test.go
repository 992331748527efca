//go:build chaos

package chaos

import (
	"database/sql"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestOutageLongerThanAllRetriesMakesNoDeadLetters(t *testing.T) {
	t.Parallel()
	for down, up := range map[string]string{rel: rec, rec: rel} {
		t.Run(down, func(t *testing.T) {
			t.Parallel()
			const delay, outage = 500 * time.Millisecond, 10 * time.Second
			settings := sceneSettings(t)
			settings.Broker.RetryDelays = []config.Duration{config.Duration(delay), config.Duration(2 * delay)}
			var server *testbed.Server
			var address string
			if down == rel {
				address, server = testbed.PrivateMariaDB(t)
				settings.Rel.DSN = config.Secret(address)
			} else {
				address, settings.Rec.Database, server = testbed.PrivateMongoDB(t)
				settings.Rec.URI = config.Secret(address)
			}
			node, c := rig.Start(t, rig.AppServer, settings), nodetest.Client(t, settings)
			before, during, other := creates(down, "before", 300), creates(down, "during", 100), creates(up, "other", 100)

			allOK(t, c.SendAll(t.Context(), before)...)
			server.Kill()
			allOK(t, c.SendAll(t.Context(), during[1:])...)
			patient := make(chan event.Reply, 1)
			go func() { patient <- c.DoAll(t.Context(), during[:1])[0] }()
			awaitLog(t, node, "the pool is paused", down+".write", "unreachable")
			if ready, why := node.Ready(); ready || strings.Contains(why, up+".write") {
				t.Errorf("/readyz should name %s alone: %s", down, why)
			}
			for some := range slices.Chunk(other, len(other)/10) {
				time.Sleep(outage / 10)
				allOK(t, c.DoAll(t.Context(), some)...)
			}

			server.Start()
			allOK(t, <-patient)
			node.AwaitReady()
			finish(t, settings, node)
			storedOnce(t, settings, down, before, during)
			storedOnce(t, settings, up, other)
		})
	}
}

func TestLinkCutAtCommitAppliesOnce(t *testing.T) {
	t.Parallel()
	settings := sceneSettings(t)
	linked := *settings
	l := reroute(t, &linked.Rel.DSN, testbed.ProxyMariaDB)
	node, c := rig.Start(t, rig.AppServer, &linked), nodetest.Client(t, settings)
	makeCounter(t, c, rel, "c")
	for _, side := range []commitFault{cutBeforeCommit, cutAfterCommit} {
		l.arm(side)
		reply, _ := c.Do(t.Context(), addOne(rel, "c"))
		allOK(t, reply)
		if !l.sprung() {
			t.Fatal("the link saw no COMMIT")
		}
		// Only the receipt can tell the node that the server did commit.
		if side == cutAfterCommit && !reply.Replayed {
			t.Error("the reply did not come from the receipt")
		}
	}
	finish(t, settings, node)
	countersHold(t, settings, rel, 2, "c")
}

// The server never hears that the transaction's owner has gone, and its locks must go all the same.
func TestLinkDeadAtCommitFreesItsLocks(t *testing.T) {
	t.Parallel()
	settings := sceneSettings(t)
	settings.Broker.RetryDelays = config.Default().Broker.RetryDelays
	linked := *settings
	l := reroute(t, &linked.Rel.DSN, testbed.ProxyMariaDB)
	node, c := rig.Start(t, rig.AppServer, &linked), nodetest.Client(t, settings)
	makeCounter(t, c, rel, "c")

	l.arm(deadAtCommit)
	allOK(t, c.SendAll(t.Context(), []event.Request{addOne(rel, "c")})...)
	rig.Await(t, "the COMMIT", l.sprung)
	allOK(t, c.DoAll(t.Context(), []event.Request{addOne(rel, "c")})...)
	finish(t, settings, node)
	countersHold(t, settings, rel, 2, "c")
}

func TestCrossedUpdatesAllApplyOnce(t *testing.T) {
	t.Parallel()
	const callers, rounds = 4, 15
	settings := sceneSettings(t)
	nodes := []*rig.Node{rig.Start(t, rig.AppServer, settings), rig.Start(t, rig.AppServer, settings)}
	for _, store := range []string{rel, rec} {
		var clients []*client.Client
		for range callers {
			clients = append(clients, nodetest.Client(t, settings))
		}
		makeCounter(t, clients[0], store, "a")
		makeCounter(t, clients[0], store, "b")
		replies := make([][]event.Reply, callers)
		var running sync.WaitGroup
		for at, c := range clients {
			running.Go(func() {
				for range rounds {
					both := addOne(store, "")
					both.Key, both.Where = nil, jsonf(`{"origin":{"in":["b","a"]}}`)
					requests := []event.Request{addOne(store, "a"), addOne(store, "b"), both}
					if at%2 == 1 {
						slices.Reverse(requests)
					}
					replies[at] = append(replies[at], c.DoAll(t.Context(), requests)...)
				}
			})
		}
		running.Wait()
		allOK(t, slices.Concat(replies...)...)
	}
	finish(t, settings, nodes...)
	countersHold(t, settings, rel, 2*callers*rounds, "a", "b")
	countersHold(t, settings, rec, 2*callers*rounds, "a", "b")
}

// BEDS locks in key order, so only another program can deadlock with it.
func TestDeadlockVictimIsTriedAgain(t *testing.T) {
	t.Parallel()
	settings := sceneSettings(t)
	settings.Rel.LockWait = config.Duration(time.Minute)
	node, c, db := rig.Start(t, rig.AppServer, settings), nodetest.Client(t, settings), rig.SQL(t, settings.Rel)
	makeCounter(t, c, rel, "a")
	makeCounter(t, c, rel, "b")
	_, err := db.Exec("CREATE TABLE ballast (n INT)")
	rig.Must(t, err)

	rival, err := db.BeginTx(t.Context(), &sql.TxOptions{Isolation: sql.LevelReadCommitted})
	rig.Must(t, err)
	defer rival.Rollback()
	run := func(statement string) { _, err := rival.Exec(statement); rig.Must(t, err) }
	// InnoDB rolls back the transaction that has done less.
	run("INSERT INTO ballast SELECT seq FROM seq_1_to_500")
	run("UPDATE items SET t0 = t0 + 10 WHERE id = 'b'")
	replies := make(chan []event.Reply, 1)
	go func() { replies <- c.DoAll(t.Context(), []event.Request{addOne(rel, "a"), addOne(rel, "b")}) }()
	rig.Await(t, "the node to lock a", func() bool {
		return len(rig.Column[string](t, db, "SELECT id FROM items WHERE id = 'a' FOR UPDATE SKIP LOCKED")) == 0
	})
	// This can end only by the node's transaction being the victim.
	run("UPDATE items SET t0 = t0 + 10 WHERE id = 'a'")
	rig.Must(t, rival.Commit())

	allOK(t, <-replies...)
	finish(t, settings, node)
	countersHold(t, settings, rel, 11, "a", "b")
}

func TestRowOverMaxAllowedPacketIsRefusedAlone(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	dsn, _ := testbed.PrivateMariaDB(t)
	settings.Rel.DSN = config.Secret(dsn)
	db, linked := rig.SQL(t, settings.Rel), *settings
	l := reroute(t, &linked.Rel.DSN, testbed.ProxyMariaDB)
	limit := func(bytes string) { _, err := db.Exec("SET GLOBAL max_allowed_packet = " + bytes); rig.Must(t, err) }
	limit("512 * 1024")
	node, c := rig.Start(t, rig.AppServer, &linked), nodetest.Client(t, settings)
	amidNeighbours := func(noteBytes int) {
		t.Helper()
		order := func(customer string, noteBytes int) event.Request {
			return event.Request{Op: event.OpWrite, Template: "Orders", Data: jsonf(`{"customer":%q,"note":%q}`, customer, strings.Repeat("n", noteBytes))}
		}
		replies := c.DoAll(t.Context(), []event.Request{order("small", 1), order("large", noteBytes), order("small", 1)})
		allOK(t, replies[0], replies[2])
		failedWith(t, replies[1], event.CodeTooLarge, "max_allowed_packet")
	}
	amidNeighbours(600 << 10)

	// A limit that is lowered under a running node holds from its next connection.
	limit("128 * 1024")
	l.Cut()
	l.Restore()
	amidNeighbours(200 << 10)

	finish(t, settings, node)
	if got := rig.Column[string](t, db, "SELECT customer FROM msOrders"); !slices.Equal(got, slices.Repeat([]string{"small"}, 4)) {
		t.Errorf("the orders are those of %v", got)
	}
}
