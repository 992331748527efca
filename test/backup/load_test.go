//go:build mongod

package backup

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	itemsTemplate = `name = "Items"
store = "rec"
table = "items"
[fields]
origin = { type = "string", required = true, max_length = 64 }
count = { type = "integer", default = 0 }
[[indexes]]
fields = ["origin"]
unique = true
`
	counterKey = "counter"

	// A round is this many creates and as many incs of the counter.
	pairsPerRound = 4
	roundRest     = 50 * time.Millisecond
)

// environment returns settings whose records are in a database of the test's own server.
func environment(t *testing.T, uri string) *config.Config {
	settings := nodetest.Config(t)
	settings.Templates.Dir = nodetest.Templates(t, itemsTemplate)
	settings.Rec = config.Rec{URI: config.Secret(uri), Database: database}
	return settings
}

// load sends async writes without a break, and remembers them.
type load struct {
	t      *testing.T
	client *client.Client
	rounds atomic.Int64
	// stop returns once the last write has been accepted. sent may be read after it.
	stop func()
	sent []event.Request
}

func startLoad(t *testing.T, settings *config.Config) *load {
	l := &load{t: t, client: nodetest.Client(t, settings)}
	counter := create(counterKey)
	counter.Key = fmt.Appendf(nil, "%q", counterKey)
	_, err := l.client.Do(t.Context(), counter)
	rig.Must(t, err)

	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			l.sendRound()
			time.Sleep(roundRest)
		}
	})
	l.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(l.stop)
	return l
}

func create(id string) event.Request {
	return event.Request{ID: id, Op: event.OpWrite, Template: "Items", Data: fmt.Appendf(nil, `{"origin":%q}`, id)}
}

func increment(id string) event.Request {
	return event.Request{ID: id, Op: event.OpUpdate, Template: "Items", Key: fmt.Appendf(nil, "%q", counterKey), Inc: []byte(`{"count":1}`)}
}

func (l *load) sendRound() {
	var round []event.Request
	for range pairsPerRound {
		round = append(round, create(client.NewID()), increment(client.NewID()))
	}
	for _, reply := range l.client.SendAll(l.t.Context(), round) {
		if !reply.OK && l.t.Context().Err() == nil {
			l.t.Errorf("a write was not accepted: %v", reply.Err())
		}
	}
	l.sent = append(l.sent, round...)
	l.rounds.Add(1)
}

// awaitMoreApplied returns once ten rounds that are not sent yet have been applied.
func (l *load) awaitMoreApplied(settings *config.Config) {
	goal := (l.rounds.Load() + 10) * pairsPerRound
	items := rig.Mongo(l.t, settings.Rec).Collection("items")
	rig.Await(l.t, "more writes to be applied", func() bool {
		count, err := items.CountDocuments(l.t.Context(), bson.M{})
		rig.Must(l.t, err)
		return count > goal
	})
}

// resend sends every write again with its first id, as an application would after a restore. It
// returns each way in which they were not applied once. A record without its receipt is doubled or
// refused, and a receipt without its record leaves the write out.
func (l *load) resend(t *testing.T, settings *config.Config) (faults []string) {
	replayed := 0
	var refusals []error
	for some := range slices.Chunk(l.sent, 500) {
		for _, reply := range l.client.DoAll(t.Context(), some) {
			if !reply.OK {
				refusals = append(refusals, reply.Err())
			}
			if reply.Replayed {
				replayed++
			}
		}
	}
	if len(refusals) > 0 {
		faults = append(faults, fmt.Sprintf("%d writes were refused, the first with %v", len(refusals), refusals[0]))
	}
	t.Logf("the backup held %d of %d writes", replayed, len(l.sent))
	if replayed == 0 || replayed == len(l.sent) {
		t.Error("the restore should bring back some of the writes, and not all")
	}

	type item struct {
		Key   string `bson:"_id"`
		Count int
	}
	var creates, incs int
	for _, found := range rig.Documents[item](t, rig.Mongo(t, settings.Rec).Collection("items")) {
		if found.Key == counterKey {
			incs = found.Count
		} else {
			creates++
		}
	}
	want := len(l.sent) / 2
	if creates != want || incs != want {
		faults = append(faults, fmt.Sprintf("%d creates and %d incs were applied, want %d of each", creates, incs, want))
	}
	return faults
}
