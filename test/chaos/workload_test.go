package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/bedslog"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// callTimeout is shorter than many faults, so that callers do meet unknown outcomes.
const callTimeout = 3 * time.Second

// pace is how hard the callers of one store work.
type pace struct {
	store             string
	callers, requests int // the most in one call
	rest              time.Duration
}

// paces returns a pace for each store that suits the MongoDB behind the settings.
func paces(t *testing.T, settings *config.Config) []pace {
	rows := pace{rel, 8, 8, 200 * time.Millisecond}
	documents := pace{rec, 8, 8, 200 * time.Millisecond}
	switch {
	case onReplicaSet(settings):
		// Three members share the machine, and the rows' audit entries would take most of their time.
		rows = pace{rel, 1, 2, time.Second}
	case testbed.IsFerretDB(t):
		// FerretDB scans a collection for every query.
		documents = pace{rec, 3, 4, time.Second}
	}
	return []pace{rows, documents, {logger, 1, 4, time.Second}}
}

// workload is callers that keep a ledger. The seed fixes each one's choices, though not their timing.
type workload struct {
	*ledger
	t       *testing.T
	clients []*client.Client
	shipper *bedslog.Shipper
	// routed means that a route takes each store's writes from the key "app.<store>".
	routed bool
	// paused keeps the callers from starting new calls.
	paused atomic.Bool
	// stop returns once every call has ended.
	stop func()
}

// newWorkload has no callers, for a test that sends each request itself.
func newWorkload(t *testing.T, settings *config.Config) *workload {
	w := &workload{t: t, routed: len(settings.Routes) > 0, ledger: &ledger{freshlyApplied: map[string]int{}}, stop: func() {}}
	w.clients = []*client.Client{nodetest.Client(t, settings), nodetest.Client(t, settings)}
	var err error
	w.shipper, err = bedslog.New(bedslog.Config{URLs: settings.Broker.Addresses(), Service: "workload", SpoolDir: t.TempDir(), OnTrouble: func(error) {}})
	rig.Must(t, err)
	t.Cleanup(func() { _ = w.shipper.Close(context.Background()) })
	return w
}

func startWorkload(t *testing.T, settings *config.Config, seed uint64) *workload {
	w := newWorkload(t, settings)
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	w.stop = func() { cancel(); running.Wait() }
	t.Cleanup(w.stop)
	for group, pace := range paces(t, settings) {
		shared := &records{store: pace.store, versions: map[string]int64{}}
		for number := range pace.callers {
			c := &caller{
				workload: w, records: shared, name: fmt.Sprint(pace.store, number),
				random: rand.New(rand.NewPCG(seed, uint64(group<<8|number))),
			}
			running.Go(func() {
				for {
					if !w.paused.Load() {
						c.call(1 + c.random.IntN(pace.requests))
					}
					select {
					case <-ctx.Done():
						return
					case <-time.After(time.Duration(c.random.Int64N(int64(pace.rest)))):
					}
				}
			})
		}
	}
	return w
}

// manner is how a call travels.
type manner struct {
	client  *client.Client
	oneWay  bool
	options []client.Option
	timeout time.Duration
}

// send makes one call, and enters its replies in the ledger.
func (w *workload) send(entries []*entry, m manner) []event.Reply {
	requests := make([]event.Request, len(entries))
	for at, e := range entries {
		requests[at] = e.request
	}
	do, deadline := m.client.DoAll, time.Now().Add(m.timeout)
	if m.oneWay {
		do = m.client.SendAll
	}
	ctx, cancel := context.WithDeadline(w.t.Context(), deadline)
	defer cancel()
	replies := do(ctx, requests, m.options...)
	w.noteCall(deadline)
	for at, e := range entries {
		w.note(e, replies[at], m.oneWay)
	}
	return replies
}

// repeat sends requests again with their ids, and waits for the replies.
func (w *workload) repeat(entries []*entry) {
	for some := range slices.Chunk(entries, 200) {
		w.send(some, manner{client: w.clients[0], timeout: nodetest.WaitTimeout})
	}
}

// awaitBacklog pauses the callers until a store has worked off its queue. It learns that by repeating the
// latest request that has no outcome yet.
func (w *workload) awaitBacklog(store string) {
	wasPaused := w.paused.Swap(true)
	defer w.paused.Store(wasPaused)
	open := w.where(func(e *entry) bool { return e.request.Template == store && e.open() })
	if len(open) > 0 {
		w.repeat(open[len(open)-1:])
	}
}

// end stops the callers and, as the contract tells them to, repeats what had an unknown outcome.
func (w *workload) end() {
	w.stop()
	w.repeat(w.where((*entry).open))
	rig.Await(w.t, "the workload's logs to be shipped", func() bool {
		stats := w.shipper.Stats()
		return stats.Buffered == 0 && stats.SpooledBytes == 0
	})
}

// caller is one goroutine of the workload.
type caller struct {
	*workload
	*records
	name   string
	random *rand.Rand
	sent   []*entry
	made   int
}

func (c *caller) chance(percent int) bool { return c.random.IntN(100) < percent }

func (c *caller) call(size int) {
	m := manner{client: c.clients[c.random.IntN(2)], oneWay: c.chance(30), timeout: callTimeout}
	if c.chance(5) {
		// The wrong key, for a hand-over.
		m.options = []client.Option{client.OnKey(event.KeyRelRead)}
	} else if c.routed && m.oneWay && c.store != logger && c.chance(50) {
		m.options = []client.Option{client.OnKey("app." + c.store)}
	}
	var entries []*entry
	for range size {
		entries = append(entries, c.choose(m.oneWay)...)
	}
	c.add(entries...)
	if c.store == logger && c.chance(50) {
		c.ship(entries)
		return
	}
	c.sent = append(c.sent, entries...)
	if c.chance(30) {
		// A late copy. One by filter needs its reply, to tell "no match" from a loss.
		if old := c.sent[c.random.IntN(len(c.sent))]; !m.oneWay || old.kind != incByFilter {
			entries = append(entries, old)
		}
	}

	var twin sync.WaitGroup
	defer twin.Wait()
	if c.chance(20) {
		other := m
		other.client = c.clients[1-slices.Index(c.clients, m.client)]
		twin.Go(func() { c.send(entries, other) })
	}
	for at, reply := range c.send(entries, m) {
		if !m.oneWay && reply.OK && reply.Count == 1 {
			c.learn(entries[at], reply, m.client)
		}
	}
}

func (c *caller) ship(entries []*entry) {
	for _, e := range entries {
		if _, err := c.shipper.Write(e.request.Data); err != nil {
			c.breach("%s: %v", e.request.ID, err)
		}
		c.note(e, event.Reply{OK: true}, true)
	}
}

// learn uses the reply of a write that was applied.
func (c *caller) learn(e *entry, reply event.Reply, through *client.Client) {
	switch {
	case e.kind == conditional:
		version := versionOf(reply)
		if version != *e.request.IfVersion+1 {
			c.breach("%s asked for version %d and wrote version %d", e.request.ID, *e.request.IfVersion, version)
		}
		c.sawVersion(e.key, version)
	case e.kind == create && e.key == e.request.ID && !reply.Replayed:
		// Nobody may delete the record until it is offered, so a read must find it.
		deadline := time.Now().Add(callTimeout)
		ctx, cancel := context.WithDeadline(c.t.Context(), deadline)
		defer cancel()
		_, err := through.Do(ctx, event.Request{Op: event.OpFetch, Template: c.store, Key: e.request.Key})
		c.noteCall(deadline)
		if errors.Is(err, event.CodeNotFound) {
			c.breach("%s was answered, and a later fetch did not find its record", e.request.ID)
		}
		c.offer(e.key)
	}
}
