package system

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const itemFields = `n = "integer"`

// storedNumbers reads the field n of every item from the database itself, in order.
func storedNumbers(t *testing.T, store string, settings *config.Config) (numbers []int64) {
	t.Helper()
	if store == "rel" {
		return rig.Column[int64](t, rig.SQL(t, settings.Rel), "SELECT n FROM msItems ORDER BY n")
	}
	for _, item := range rig.Documents[struct{ N int64 }](t, rig.Mongo(t, settings.Rec).Collection("msItems")) {
		numbers = append(numbers, item.N)
	}
	slices.Sort(numbers)
	return numbers
}

func TestWrites_SentTwiceAcrossSIGKILLAreStoredOnce(t *testing.T) {
	const total, perMessage = 5000, 250
	inEachStore(t, "Items", itemFields, func(t *testing.T, store string, settings *config.Config) {
		node := rig.Start(t, rig.AppServer, settings)
		c, key := nodetest.Client(t, settings), store+".write"
		var writes []event.Request
		var want []int64
		for n := range int64(total) {
			// No key is given, so only the request's id keeps a copy from making a second record.
			writes = append(writes, event.Request{ID: fmt.Sprint("write-", n), Op: event.OpWrite, Template: "Items", Data: jsonf(`{"n":%d}`, n)})
			want = append(want, n)
		}
		send := func(writes []event.Request) {
			for message := range slices.Chunk(writes, perMessage) {
				allOK(t, c.SendAll(t.Context(), message, client.OnKey(key)))
			}
		}

		// Some are certainly stored when the node dies, and the rest of the half is on its way.
		allOK(t, c.DoAll(t.Context(), writes[:perMessage]))
		send(writes[perMessage : total/2])
		node.Kill()
		t.Logf("killed with %d of %d stored", len(storedNumbers(t, store, settings)), total)
		send(writes[total/2:])
		node.Restart()
		allOK(t, c.DoAll(t.Context(), writes))

		rig.Finish(t, settings, []string{key}, node)
		if got := storedNumbers(t, store, settings); !slices.Equal(got, want) {
			t.Errorf("%d records are stored, of %d distinct values; want %d of each", len(got), len(slices.Compact(got)), total)
		}
		noDeadLetters(t, settings, key)
	})
}

func TestIncSentTwiceAddsOnce(t *testing.T) { incTwice(t, 1) }

func TestInc_SentTwiceAddsOnceWithTwoAppServers(t *testing.T) { incTwice(t, 2) }

func incTwice(t *testing.T, appServers int) {
	const total, perMessage = 1000, 100
	inEachStore(t, "Items", itemFields, func(t *testing.T, store string, settings *config.Config) {
		var nodes []*rig.Node
		for range appServers {
			nodes = append(nodes, rig.Start(t, rig.AppServer, settings))
		}
		clients := []*client.Client{nodetest.Client(t, settings), nodetest.Client(t, settings)}
		_, err := clients[0].Do(t.Context(), event.Request{Op: event.OpWrite, Template: "Items", Key: jsonf(`"hot"`), Data: jsonf(`{"n":0}`)})
		rig.Must(t, err)
		var incs []event.Request
		for n := range total {
			incs = append(incs, event.Request{ID: fmt.Sprint("inc-", n), Op: event.OpUpdate, Template: "Items", Key: jsonf(`"hot"`), Inc: jsonf(`{"n":1}`)})
		}

		// Two clients send each message at the same time, so the copies race.
		for message := range slices.Chunk(incs, perMessage) {
			var replies [2][]event.Reply
			var senders sync.WaitGroup
			for at, c := range clients {
				senders.Go(func() { replies[at] = c.DoAll(t.Context(), message) })
			}
			senders.Wait()
			allOK(t, slices.Concat(replies[:]...))
			for at, request := range message {
				if !replies[0][at].Replayed && !replies[1][at].Replayed {
					t.Fatalf("neither copy of %s was answered as replayed", request.ID)
				}
			}
		}

		for at, node := range nodes {
			if node.Metric("beds_requests_total", `pool="wBroker"`) < perMessage {
				t.Errorf("appServer %d took no part", at+1)
			}
		}
		rig.Finish(t, settings, []string{store + ".write"}, nodes...)
		if got := storedNumbers(t, store, settings); !slices.Equal(got, []int64{total}) {
			t.Errorf("the record holds %v; want %d", got, total)
		}
	})
}
