// Package nodetest runs nodes inside a test, each environment on a vhost and databases of its own.
package nodetest

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/client"
)

// WaitTimeout is how long a test waits for anything that should happen.
const WaitTimeout = 2 * time.Minute

// Config returns the settings of a fresh environment, with the example templates and free ports.
func Config(t testing.TB) *config.Config {
	c := config.Default()
	c.Broker.URL = config.Secret(testbed.AMQP(t))
	c.Broker.RetryDelays = []config.Duration{config.Duration(100 * time.Millisecond)}
	c.Broker.FirstPause = config.Duration(50 * time.Millisecond)
	// The timeouts are long because tests share two cores, and a slow answer must not look like a failure.
	c.Broker.ConfirmTimeout = config.Duration(30 * time.Second)
	c.AppServer.RequestTimeout = config.Duration(WaitTimeout)
	c.Rel.DSN = config.Secret(testbed.MariaDB(t))
	c.Rec = recSettings(t)
	c.Admin.Rec = recSettings(t)
	c.Segundo.Rec = recSettings(t)
	c.Tercero.Rec = recSettings(t)
	// Tests look for dead letters in their queues, which admin would empty.
	c.Admin.CollectDeadLetters = false
	c.Log.SpoolDir = t.TempDir()
	c.Log.Format = "json"
	c.Segundo.Warehouse.ColdDir = t.TempDir()
	c.AppServer.Listen = "127.0.0.1:0"
	c.AppServer.OpsListen = "127.0.0.1:0"
	c.Admin.OpsListen = "127.0.0.1:0"
	c.Segundo.OpsListen = "127.0.0.1:0"
	c.Tercero.OpsListen = "127.0.0.1:0"
	return c
}

// AddWarehouse gives an environment a cool tier on each store, and leases that suit a test.
func AddWarehouse(t testing.TB, c *config.Config) {
	c.Segundo.Warehouse.Rel.DSN = config.Secret(testbed.MariaDB(t))
	c.Segundo.Warehouse.Rec = recSettings(t)
	c.Segundo.Lease = config.Duration(2 * time.Second)
}

func recSettings(t testing.TB) config.Rec {
	uri, database := testbed.MongoDB(t)
	return config.Rec{URI: config.Secret(uri), Database: database}
}

// Templates writes template files, given as their text, and returns their folder.
func Templates(t testing.TB, texts ...string) string {
	dir := t.TempDir()
	for at, text := range texts {
		if err := os.WriteFile(filepath.Join(dir, string(rune('a'+at))+".toml"), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// Run is the entry point of a service, such as appserver.Run.
type Run func(context.Context, *config.Config, node.Options) error

// Node is a node that runs until Stop or the end of the test.
type Node struct {
	// Addresses is set once the node is ready.
	node.Addresses
	t      testing.TB
	cancel context.CancelFunc
	ready  chan struct{}
	ended  chan struct{}
	err    error

	mu  sync.Mutex
	log bytes.Buffer
}

// Start returns a node once it is ready.
func Start(t testing.TB, run Run, settings *config.Config) *Node {
	t.Helper()
	n := Launch(t, run, settings)
	n.AwaitReady()
	return n
}

// Launch returns a node that is starting. Its log is shown if the test fails.
func Launch(t testing.TB, run Run, settings *config.Config) *Node {
	ctx, cancel := context.WithCancel(context.Background())
	n := &Node{t: t, cancel: cancel, ready: make(chan struct{}), ended: make(chan struct{})}
	own := *settings
	go func() {
		defer close(n.ended)
		n.err = run(ctx, &own, node.Options{Stderr: logWriter{n}, Ready: func(a node.Addresses) { n.Addresses = a; close(n.ready) }})
	}()
	t.Cleanup(func() {
		cancel()
		<-n.ended
		if t.Failed() {
			log := n.Log()
			t.Logf("the end of a node's log:\n%s", log[max(len(log)-6000, 0):])
		}
	})
	return n
}

// AwaitReady fails the test if the node ends first.
func (n *Node) AwaitReady() {
	n.t.Helper()
	select {
	case <-n.ready:
	case <-n.ended:
		n.t.Fatalf("the node ended before it was ready: %v", n.err)
	case <-time.After(WaitTimeout):
		n.t.Fatal("the node did not become ready")
	}
}

// Refusal returns the error that stops the node from starting, and fails the test if it starts.
func (n *Node) Refusal() error {
	n.t.Helper()
	select {
	case <-n.ready:
		n.t.Fatal("the node started")
	case <-n.ended:
	case <-time.After(WaitTimeout):
		n.t.Fatal("the node neither started nor stopped")
	}
	if n.err == nil {
		n.t.Fatal("the node ended without an error")
	}
	return n.err
}

// Stop drains the node, and fails the test unless that ends cleanly.
func (n *Node) Stop() {
	n.t.Helper()
	n.cancel()
	<-n.ended
	if n.err != nil {
		n.t.Fatalf("the node ended with %v", n.err)
	}
}

// Log returns what the node has written to stderr.
func (n *Node) Log() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.String()
}

type logWriter struct{ *Node }

func (w logWriter) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(line)
}

// Client returns a client of the environment, which is closed after the test.
func Client(t testing.TB, settings *config.Config) *client.Client {
	t.Helper()
	c, err := settings.Broker.Client(t.Name())
	if err != nil {
		t.Fatal(err)
	}
	c.Timeout = WaitTimeout
	connected, err := client.Dial(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(connected.Close)
	return connected
}
