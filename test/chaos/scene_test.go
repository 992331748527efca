//go:build chaos

package chaos

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// sceneSettings are for a test of one fault, where a slow machine must not add faults of its own.
func sceneSettings(t *testing.T) *config.Config {
	settings := nodetest.Config(t)
	settings.Templates.Dir = itemTemplates(t, false)
	return settings
}

// creates makes keyless requests, each of whose records has the request's id as its origin.
func creates(store, prefix string, count int) (requests []event.Request) {
	for n := range count {
		id := fmt.Sprint(prefix, "-", n)
		requests = append(requests, event.Request{ID: id, Op: event.OpWrite, Template: store, Data: jsonf(`{"origin":%q}`, id)})
	}
	return requests
}

func makeCounter(t *testing.T, c *client.Client, store, key string) {
	t.Helper()
	_, err := c.Do(t.Context(), event.Request{Op: event.OpWrite, Template: store, Key: jsonf("%q", key), Data: jsonf(`{"origin":%q}`, key)})
	rig.Must(t, err)
}

func addOne(store, key string) event.Request {
	return event.Request{ID: client.NewID(), Op: event.OpUpdate, Template: store, Key: jsonf("%q", key), Inc: jsonf(`{"t0":1}`)}
}

func allOK(t *testing.T, replies ...event.Reply) {
	t.Helper()
	for _, reply := range replies {
		if !reply.OK {
			t.Fatalf("request %s: %v", reply.ID, reply.Err())
		}
	}
}

func rowsOf(t *testing.T, settings *config.Config, store string) []row {
	if store == rel {
		return relRows(t, settings)
	}
	return recRows(t, settings)
}

// storedOnce checks that a store holds one record for each of the creates, and no other.
func storedOnce(t *testing.T, settings *config.Config, store string, requests ...[]event.Request) {
	t.Helper()
	var got, want []string
	for _, r := range rowsOf(t, settings, store) {
		got = append(got, r.origin)
	}
	for _, request := range slices.Concat(requests...) {
		want = append(want, request.ID)
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("%s holds\n%v\nwant\n%v", store, got, want)
	}
}

func countersHold(t *testing.T, settings *config.Config, store string, want int64, keys ...string) {
	t.Helper()
	got := map[string]int64{}
	for _, r := range rowsOf(t, settings, store) {
		got[r.key] = r.tally[0]
	}
	for _, key := range keys {
		if got[key] != want {
			t.Errorf("the %s counter %s holds %d; want %d", store, key, got[key], want)
		}
	}
}

// finish works off the write queues, and checks that no request became a dead letter.
func finish(t *testing.T, settings *config.Config, nodes ...*rig.Node) {
	t.Helper()
	rig.Finish(t, settings, writeKeys, nodes...)
	plain := nodetest.Plain(t, settings)
	for _, key := range writeKeys {
		if queue := settings.Broker.QueueTag + key + ".dlq"; plain.Depth(queue) > 0 {
			t.Errorf("%s holds a dead letter: %v", queue, plain.Take(queue).Headers)
		}
	}
}

func awaitLog(t *testing.T, node *rig.Node, parts ...string) {
	t.Helper()
	rig.Await(t, fmt.Sprintf("a log line with %q", parts), func() bool {
		return slices.ContainsFunc(strings.Split(node.Log(), "\n"), func(line string) bool {
			return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) })
		})
	})
}

func failedWith(t *testing.T, reply event.Reply, code event.Code, words string) {
	t.Helper()
	if reply.Error == nil || reply.Error.Code != code || !strings.Contains(reply.Error.Message, words) {
		t.Errorf("request %s ended with %v; want %s, saying %q", reply.ID, reply.Err(), code, words)
	}
}
