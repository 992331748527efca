package system

import (
	"bytes"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// tripwire makes an address lead through a relay, which swallows the packets that hold all the marks.
func tripwire(t *testing.T, address *config.Secret, proxy func(testing.TB, string) (string, *testbed.Proxy), marks ...string) <-chan struct{} {
	proxied, p := proxy(t, address.Reveal())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	*address = config.Secret(strings.Replace(proxied, p.Addr(), listener.Addr().String(), 1))
	tripped := make(chan struct{})
	trip := sync.OnceFunc(func() { close(tripped) })
	carry := func(from net.Conn) {
		defer from.Close()
		to, err := net.Dial("tcp", p.Addr())
		if err != nil {
			return
		}
		defer to.Close()
		go func() { _, _ = io.Copy(from, to) }()
		for buffer := make([]byte, 64<<10); err == nil; {
			var n int
			n, err = from.Read(buffer)
			if slices.ContainsFunc(marks, func(mark string) bool { return !bytes.Contains(buffer[:n], []byte(mark)) }) {
				_, _ = to.Write(buffer[:n]) // A dead server shows in the node.
			} else {
				trip()
			}
		}
	}
	go func() {
		for from, err := listener.Accept(); err == nil; from, err = listener.Accept() {
			go carry(from)
		}
	}()
	return tripped
}

func TestChanges_ArePublishedThoughTheNodeIsKilledAfterTheCommit(t *testing.T) {
	trackedInEachStore(t, func(t *testing.T, store string, settings *config.Config) {
		// Each is the first thing that a node does with an event that has committed.
		doomed := *settings
		var tripped <-chan struct{}
		if store == "rel" {
			tripped = tripwire(t, &doomed.Rel.DSN, testbed.ProxyMariaDB, "SELECT id, route, body")
		} else {
			tripped = tripwire(t, &doomed.Rec.URI, testbed.ProxyMongoDB, "insert\x00", "beds_outbox")
		}
		node := rig.Start(t, rig.AppServer, &doomed)
		rig.Start(t, rig.Admin, settings)
		c, plain := nodetest.Client(t, settings), nodetest.Plain(t, settings)
		live := watch(t, c, client.Watch{})
		_, err := c.Send(t.Context(), event.Request{Op: event.OpWrite, Template: "Items", Key: jsonf(`"a"`), Data: jsonf(`{"n":1}`)})
		rig.Must(t, err)
		<-tripped
		node.Kill()

		// Without the request's redelivery, nothing touches the record again.
		queue := settings.Broker.QueueTag + store + ".write"
		rig.Await(t, "the node's consumers to go", func() bool { state, _ := plain.Inspect(queue); return state.Consumers == 0 })
		_, err = plain.QueueDelete(queue, false, false, false)
		rig.Must(t, err)
		if len(live.changes) > 0 {
			t.Fatal("the change was published before the kill")
		}
		rig.Launch(t, rig.AppServer, settings)
		rig.Launch(t, rig.AppServer, settings)
		sameOutline(t, live.take(1), "a write ->1")
		sameOutline(t, trail(t, c, `{"template":"Items"}`, 1), "a write ->1")
	})
}
