package jobs

import (
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func TestTwoSegundosStartAScheduledRunOnce(t *testing.T) {
	t.Parallel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx := t.Context()
	templates, err := template.Parse(map[string]string{"T.toml": "name = \"T\"\nstore = \"rel\"\n[fields]\nn = \"integer\"\n" +
		"[warehouse]\nolder_than = \"1d\"\nschedule = \"@every 24h\""}, "ms")
	must(err)
	uri, database := testbed.MongoDB(t)
	// Each segundo calls Plan after it has found the start due and the last job ended. It waits there
	// for the other, so that both try to create the job.
	var planning sync.WaitGroup
	kinds := map[event.Op]Kind{event.OpWarehouseRun: {Plan: func(*template.Set, *event.Request) (Order, *event.Error) {
		planning.Done()
		planning.Wait()
		return Order{Template: "T", Writes: "T"}, nil
	}}}
	var managers [2]*Manager
	for at := range managers {
		own, err := rec.Open(config.Rec{URI: config.Secret(uri), Database: database}, nil)
		must(err)
		t.Cleanup(own.Close)
		managers[at] = New(&node.Node{Config: config.Default(), Metrics: prometheus.NewRegistry(), Log: zerolog.Nop()}, own, templates, kinds)
		must(managers[at].Probe(ctx))
	}
	tickBoth := func() {
		var ticking sync.WaitGroup
		for _, m := range managers {
			ticking.Go(func() {
				if err := (&scheduler{Manager: m, next: map[string]time.Time{}, swept: time.Now()}).tick(ctx); err != nil {
					t.Error(err)
				}
			})
		}
		ticking.Wait()
	}
	m := managers[0]
	fallDue := func(due time.Time) {
		_, err := m.schedules.Write(ctx, mongo.NewUpdateOneModel().SetFilter(fields("next", fields("$gt", time.Now()))).SetUpdate(fields("$set", fields("next", due))))
		must(err)
	}
	queued := func() []document {
		found, err := m.jobs.Find(ctx, fields("state", event.JobQueued), brief())
		must(err)
		return found
	}

	tickBoth()
	due := time.Now().Add(-time.Hour)
	rollup := &Run{manager: m}
	for start := range keptScheduled + 1 {
		before, err := rollup.Traffic(ctx, "T")
		must(err)
		due = due.Add(time.Second)
		fallDue(due)
		planning.Add(len(managers))
		tickBoth()
		entered := queued()
		if len(entered) != 1 {
			t.Fatalf("start %d made %d jobs", start, len(entered))
		}
		_, err = m.jobs.set(ctx, fields("_id", entered[0].ID), ending(entered[0].ID, event.JobDone, ""))
		must(err)
		// The last start drops the first job, which must not hide it from a rollup that is reading.
		if after, err := rollup.Traffic(ctx, "T"); err != nil || !after.BegunSince(before) || after.BegunSince(after) {
			t.Fatalf("a rollup would miss start %d: %v", start, err)
		}
	}

	// Segundos that are late still find the last start due, though its job has ended.
	fallDue(due)
	planning.Add(len(managers))
	tickBoth()
	if kept, err := m.jobs.Count(ctx, fields("schedule", "warehouse.run t")); len(queued()) > 0 || kept > keptScheduled || err != nil {
		t.Errorf("%d jobs are kept, and %d queued again: %v", kept, len(queued()), err)
	}
}
