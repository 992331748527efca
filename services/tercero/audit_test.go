package tercero_test

import (
	"fmt"
	"testing"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// Nothing takes adm at first, so tercero stops with its changes committed and their entries unsent,
// as a crash would leave it. The requests then come again, as RabbitMQ would deliver them.
func TestAudit_RepeatedRequestRestoresALostEntry(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	first, c := nodetest.Start(t, tercero.Run, settings), nodetest.Client(t, settings)
	const key = `"ada@example.com"`
	requests := []event.Request{
		{Op: event.OpUserRegister, Args: []byte(`{"email":` + key + `,"password":"long enough"}`)},
		{Op: event.OpUserRoles, Key: []byte(key), Args: []byte(`{"roles":["operator"]}`)},
		{Op: event.OpSessionRevokeAll, Key: []byte(key)},
		{Op: event.OpUserErase, Key: []byte(key)},
	}
	send := func(r event.Request, id string) event.Reply {
		t.Helper()
		r.ID, r.Actor = id+string(r.Op), &event.Actor{ID: "root", Source: event.SourceCLI}
		reply, err := c.Do(t.Context(), r)
		if err != nil {
			t.Fatal(r.Op, err)
		}
		return reply
	}
	for _, r := range requests {
		send(r, "lost ")
	}
	first.Stop()

	nodetest.Start(t, tercero.Run, settings)
	plain := nodetest.Plain(t, settings)
	queue, err := plain.QueueDeclare("", false, false, true, false, nil)
	if err == nil {
		err = plain.QueueBind(queue.Name, event.KeyAdmin, event.Exchange, false, nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	// entryOf does not wait: the entry must be queued by the time that its request is answered.
	entryOf := func(r event.Request, id string) string {
		t.Helper()
		send(r, id)
		message, found, err := plain.Get(queue.Name, true)
		entry := rawjson.Member(message.Body, "args")
		if !found || string(rawjson.Member(entry, "op")) != fmt.Sprintf("%q", r.Op) {
			t.Fatalf("after %s%s, adm has %q (%v)", id, r.Op, message.Body, err)
		}
		return string(rawjson.Member(entry, "id"))
	}
	entries := map[string]bool{}
	for _, id := range []string{"lost ", "new "} {
		for _, r := range requests {
			entry := entryOf(r, id)
			if again := entryOf(r, id); again != entry || entries[entry] {
				t.Errorf("%s%s has the entry %s, and its repeat %s; the others have %v", id, r.Op, entry, again, entries)
			}
			entries[entry] = true
		}
	}
}
