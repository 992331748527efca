package graphbroker

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/testbed"
)

func TestMain(m *testing.M) { testbed.Main(m) }

var thisMinute = time.Now().UTC().Truncate(time.Minute)

// cluster is admins that share a database.
type cluster struct {
	t        *testing.T
	counters *mongodb.Counters
}

func newCluster(t *testing.T) cluster {
	t.Parallel()
	uri, database := testbed.MongoDB(t)
	s, err := rec.Open(config.Rec{URI: config.Secret(uri), Database: database}, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return cluster{t, mongodb.NewCounters(s.Database(), "series")}
}

func (c cluster) admin(batches int) *Series {
	s := New(c.counters, config.Series{Retention: config.Duration(time.Hour), MaxServices: 2}, prometheus.NewRegistry())
	s.window.maxBatches = batches
	return s
}

func (c cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

func (c cluster) holds(want map[string]int64) {
	c.t.Helper()
	got := map[string]int64{}
	c.must(c.counters.Read(c.t.Context(), time.Time{}, thisMinute, func(count mongodb.Count) bool { got[count.Label] += count.N; return true }))
	if !maps.Equal(got, want) {
		c.t.Errorf("the counts are %v, want %v", got, want)
	}
}

func samplesOf(service string, ids ...int) (samples []sample) {
	for _, id := range ids {
		samples = append(samples, sample{id: digestOf(fmt.Sprint(id)), minute: thisMinute.Add(-time.Duration(id%3) * time.Minute), service: service, level: "info"})
	}
	return samples
}

func TestSeries_CountsEachEventOnceAcrossAdminsAndCrashes(t *testing.T) {
	c := newCluster(t)
	random := rand.New(rand.NewPCG(1, 2))
	admins, sent := []*Series{c.admin(1000), c.admin(1000), c.admin(1000)}, map[int]bool{}
	for range 40 {
		ids := []int{random.IntN(100), random.IntN(100), random.IntN(100)}
		for _, id := range ids {
			sent[id] = true
		}
		// An admin dies after adding its batch, or after applying it, and the message is delivered again.
		at := random.IntN(len(admins))
		if random.IntN(3) == 0 {
			c.must(admins[at].catchUp(t.Context()))
			batch, _ := admins[at].nextBatch(samplesOf("shop", ids...))
			added, err := c.counters.Add(t.Context(), batch)
			c.must(err)
			if added && random.IntN(2) == 0 {
				c.must(c.counters.Apply(t.Context(), batch))
			}
			admins[at] = c.admin(1000)
		}
		c.must(admins[random.IntN(len(admins))].count(t.Context(), samplesOf("shop", ids...)))
	}
	c.holds(map[string]int64{"info:shop": int64(len(sent))})
}

func TestSeries_LosesNoCountsWhenAnAdminSleepsPastTheWindow(t *testing.T) {
	c := newCluster(t)
	asleep, busy := c.admin(2), c.admin(2)
	c.must(asleep.count(t.Context(), samplesOf("shop", 0)))
	for id := 1; id <= 5; id++ {
		c.must(busy.count(t.Context(), samplesOf("shop", id)))
	}
	c.must(busy.trim(t.Context(), thisMinute))
	c.must(asleep.count(t.Context(), samplesOf("shop", 5, 6)))
	c.holds(map[string]int64{"info:shop": 7})
	if batches, floor, err := c.counters.After(t.Context(), 0); err != nil || floor != 4 || len(batches) != 3 {
		t.Errorf("the journal has %d batches after %d, %v", len(batches), floor, err)
	}
}

func TestSeries_DropsQuietServicesAndOldMinutes(t *testing.T) {
	c := newCluster(t)
	admin := c.admin(2)
	for id, service := range []string{"a", "b", "c", "c"} {
		c.must(admin.count(t.Context(), samplesOf(service, id)))
	}
	c.holds(map[string]int64{"info:a": 1, "info:b": 1, "info:(other)": 1, "info:c": 1})
	c.must(admin.trim(t.Context(), thisMinute.Add(time.Hour)))
	c.holds(map[string]int64{"info:a": 1, "info:c": 1})
}
