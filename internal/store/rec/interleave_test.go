package rec

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"testing/fstest"

	"go.mongodb.org/mongo-driver/v2/bson"
	mongoevent "go.mongodb.org/mongo-driver/v2/event"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m) }

var seeds = flag.Int("seeds", 25, "how many interleavings to try")

// runner is a node working on one delivery. It sends a command only when the scheduler says.
type runner struct {
	turn     chan bool // false is a crash
	stopped  chan bool // true once it has ended
	requests []string
	writes   []*store.Write
	crashed  bool
}

type runnerKey struct{}

func gate(ctx context.Context, _ *mongoevent.CommandStartedEvent) {
	if r, ok := ctx.Value(runnerKey{}).(*runner); ok {
		r.stopped <- false
		if !<-r.turn {
			r.crashed = true
			runtime.Goexit()
		}
	}
}

// openWatched opens a store on a new database. started is called before each command.
func openWatched(t *testing.T, set *template.Set, started func(context.Context, *mongoevent.CommandStartedEvent)) *Store {
	t.Helper()
	uri, database := testbed.MongoDB(t)
	watched := options.Client().SetMaxPoolSize(0).SetMonitor(&mongoevent.CommandMonitor{Started: started})
	db, err := mongodb.Open(config.Rec{URI: config.Secret(uri), Database: database}, watched)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(db.Close)
	return newStore(db, set.In(template.Rec))
}

// scenario is requests whose effects on two records can be told apart: each adds its own bit.
func scenario() (requests []string) {
	for bit := range 3 {
		requests = append(requests, fmt.Sprintf(`{"id":"inc%d","op":"update","key":"hot","inc":{"n":%d}}`, bit, 1<<bit))
	}
	return append(requests,
		`{"id":"inc3","op":"update","key":"hot","inc":{"n":8},"if_version":2}`,
		`{"id":"inc4","op":"update","where":{"name":"hot"},"inc":{"n":16}}`,
		`{"id":"create","op":"write","key":"brief","data":{"name":"brief"}}`,
		`{"id":"delete","op":"delete","key":"brief"}`,
		`{"id":"rival","op":"write","data":{"name":"brief"}}`,
		`{"id":"keyless","op":"write","data":{"name":"keyless"}}`,
	)
}

// Copies of each request run on three nodes, one command at a time in a seeded order, and nodes
// crash between commands. Every copy must hear the same outcome, and the data must show just those.
func TestInterleavedCopiesAndCrashesApplyEachRequestOnce(t *testing.T) {
	const declaration = "name = \"T\"\nstore = \"rec\"\n[fields]\nn = \"integer\"\nname = { type = \"string\", required = true }\n[[indexes]]\nfields = [\"name\"]\nunique = true\n"
	set, err := template.Load(fstest.MapFS{"t.toml": {Data: []byte(declaration)}}, ".", "ms")
	if err != nil {
		t.Fatal(err)
	}
	base := openWatched(t, set, gate)
	if err := base.Probe(t.Context()); err != nil {
		t.Fatal(err)
	}
	crashes := 0
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { crashes += interleave(t, base, rand.New(rand.NewPCG(uint64(seed), 0))) })
	}
	if crashes == 0 {
		t.Fatal("no node crashed")
	}
}

func interleave(t *testing.T, base *Store, random *rand.Rand) (crashes int) {
	tpl := base.templates[0]
	for _, c := range []mongodb.RawCollection{base.receipts, base.collection(tpl)} {
		if _, err := c.Sweep(t.Context(), bson.D{}); err != nil {
			t.Fatal(err)
		}
	}
	base.Write(t.Context(), newWrites(t, tpl, []string{`{"id":"first","op":"write","key":"hot","data":{"name":"hot","n":0}}`}))

	var deliveries [][]string
	for range 2 {
		requests := scenario()
		random.Shuffle(len(requests), func(i, j int) { requests[i], requests[j] = requests[j], requests[i] })
		deliveries = slices.AppendSeq(deliveries, slices.Chunk(requests, 1+random.IntN(len(requests))))
	}
	random.Shuffle(len(deliveries), func(i, j int) { deliveries[i], deliveries[j] = deliveries[j], deliveries[i] })

	heard := map[string]event.Reply{}
	applied := map[string]int{}
	var running []*runner
	for len(deliveries)+len(running) > 0 {
		if len(running) < 3 && len(deliveries) > 0 {
			running, deliveries = append(running, start(t, base, deliveries[0])), deliveries[1:]
			continue
		}
		at := random.IntN(len(running))
		r := running[at]
		r.turn <- random.IntN(12) > 0
		if !<-r.stopped {
			continue
		}
		running = slices.Delete(running, at, at+1)
		if r.crashed {
			crashes, deliveries = crashes+1, append(deliveries, r.requests)
			continue
		}
		for _, w := range r.writes {
			var outcome event.Reply
			if w.Err != nil || outcome.UnmarshalJSON(w.Outcome) != nil {
				t.Fatalf("%s: %v", w.Key.ID, w.Err)
			}
			if first, again := heard[w.Key.ID]; again && !reflect.DeepEqual(first, outcome) {
				t.Fatalf("copies of %s heard %s and, before, %+v", w.Key.ID, w.Outcome, first)
			}
			heard[w.Key.ID] = outcome
			if !w.Reply.Replayed {
				applied[w.Key.ID]++
			}
		}
	}
	for id, count := range applied {
		if count > 1 {
			t.Errorf("%d copies of %s were told that they were the first", count, id)
		}
	}
	checkData(t, base, heard)
	return crashes
}

func checkData(t *testing.T, s *Store, heard map[string]event.Reply) {
	tpl := s.templates[0]
	wantSum, wantVersion := int64(0), int64(1)
	for bit := range 5 {
		if heard[fmt.Sprint("inc", bit)].Count == 1 {
			wantSum, wantVersion = wantSum+1<<bit, wantVersion+1
		}
	}
	q, _ := tpl.NewQuery(&event.Request{Op: event.OpFetch})
	names := map[string]int{}
	err := s.Find(t.Context(), q, func(r template.Record) bool {
		name, sum, version := r[tpl.Field("name").Index].Text, r[tpl.Field("n").Index].Int, r[tpl.Version.Index].Int
		names[name]++
		if name == "hot" && (sum != wantSum || version != wantVersion || sum|8 != 31) {
			t.Errorf("the hot record has %d at version %d; the replies say %d at %d", sum, version, wantSum, wantVersion)
		}
		return true
	})
	wantBrief := heard["create"].Count + heard["rival"].Count - heard["delete"].Count
	if err != nil || names["hot"] != 1 || names["keyless"] != 1 || !heard["keyless"].OK || names["brief"] != wantBrief {
		t.Errorf("the records are %v (%v); the replies say %d brief", names, err, wantBrief)
	}
}

func newWrites(t *testing.T, tpl *template.Template, requests []string) (writes []*store.Write) {
	for _, text := range requests {
		var r event.Request
		if err := json.Unmarshal([]byte(text), &r); err != nil {
			t.Fatal(err)
		}
		w, cause := store.NewWrite(tpl, &r)
		if cause != nil {
			t.Fatal(cause)
		}
		writes = append(writes, w)
	}
	return writes
}

// start returns a runner that waits before its first command. It shares no locks with the others.
func start(t *testing.T, base *Store, requests []string) *runner {
	r := &runner{turn: make(chan bool), stopped: make(chan bool), requests: requests, writes: newWrites(t, base.templates[0], requests)}
	node := newStore(base.db, base.templates)
	go func() {
		defer func() { r.stopped <- true }()
		node.Write(context.WithValue(t.Context(), runnerKey{}, r), r.writes)
	}()
	<-r.stopped
	return r
}
