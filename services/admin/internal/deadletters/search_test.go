//go:build mongod

package deadletters

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	driverevent "go.mongodb.org/mongo-driver/v2/event"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// emptyRegistry knows of no node.
type emptyRegistry struct{ NodeRegistry }

func (emptyRegistry) Hidden(context.Context) (map[string][]string, error) { return nil, nil }

// serviceWith stores letters, and returns their service and a count of the bytes that MongoDB then sends.
func serviceWith(t *testing.T, letters []letter) (*Service, *atomic.Int64) {
	t.Helper()
	received := new(atomic.Int64)
	counting := options.Client().SetMonitor(&driverevent.CommandMonitor{
		Succeeded: func(_ context.Context, e *driverevent.CommandSucceededEvent) { received.Add(int64(len(e.Reply))) },
	})
	uri, name := testbed.MongoDB(t)
	db, err := mongodb.Open(config.Rec{URI: config.Secret(uri), Database: name}, counting)
	must(t, err)
	t.Cleanup(db.Close)
	svc := &Service{
		registry:  emptyRegistry{},
		letters:   mongodb.NewCollection[letter](db, "letters"),
		summaries: mongodb.NewCollection[groupSummary](db, "letters"),
		database:  db,
	}
	_, err = svc.letters.Insert(t.Context(), letters...)
	must(t, err)
	received.Store(0)
	return svc, received
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newLetter returns a dead letter that failed once, n seconds into 2020, and was stored at once.
func newLetter(n int, field string) letter {
	failed := time.Date(2020, 1, 1, 0, 0, n, 123456789, time.UTC)
	l := letter{ID: fmt.Sprintf("%020x", n), First: failed}
	l.Order = failed.Format("20060102150405.000000") + l.ID
	l.Standing = standing{
		State: dlq.Dead, Touched: failed, Last: failed, Code: event.CodeInvalid, Field: field, Reason: fmt.Sprintf("%s cannot be %d", field, n),
		About: about{Template: "Orders", Folded: "orders", Requests: []string{requestName("", "", "Orders", fmt.Sprint(n))}},
	}
	l.Standing.regroup()
	return l
}

// randomLetters fail again and are touched in no order.
func randomLetters(count, groups int) []letter {
	random := rand.New(rand.NewPCG(1, 2))
	upToAnHour := func() time.Duration { return time.Duration(random.Int64N(int64(time.Hour))) }
	letters := make([]letter, count)
	for n := range letters {
		letters[n] = newLetter(n, fmt.Sprint("field_", random.IntN(groups)))
		s := &letters[n].Standing
		s.State = []dlq.State{dlq.Dead, dlq.Replayed, dlq.Discarded}[random.IntN(3)]
		s.About.Template = []string{"Orders", "orders"}[random.IntN(2)]
		s.Last = s.Last.Add(upToAnHour())
		s.Touched = s.Last.Add(upToAnHour())
	}
	return letters
}

func TestGroups_AggregatedEqualScanned(t *testing.T) {
	for _, c := range []struct {
		name            string
		letters, groups int
		selection       dlq.Selection
	}{
		{"the dead", 300, 5, dlq.Selection{}},
		{"any state", 300, 5, dlq.Selection{State: dlq.Any}},
		{"letters by id", 300, 2, dlq.Selection{Letters: []string{newLetter(1, "").ID, newLetter(2, "").ID, newLetter(3, "").ID}}},
		{"no letter", 10, 5, dlq.Selection{Template: "Notes"}},
		{"more groups than a reply holds", 1200, 20000, dlq.Selection{State: dlq.Any}},
	} {
		t.Run(c.name, func(t *testing.T) {
			svc, _ := serviceWith(t, randomLetters(c.letters, c.groups))
			chosen, cause := choose(c.selection, nil)
			if cause != nil {
				t.Fatal(cause)
			}
			want, wantTotal, err := svc.scanGroups(t.Context(), chosen)
			must(t, err)
			got, total, err := svc.aggregateGroups(t.Context(), chosen)
			must(t, err)
			if diff := cmp.Diff(want, got); diff != "" || total != wantTotal {
				t.Errorf("%d groups; want %d\n%s", total, wantTotal, diff)
			}
		})
	}
}

func TestBrowsing_ReadsLittle(t *testing.T) {
	const reasonBytes = 2000
	letters := make([]letter, 500)
	for n := range letters {
		letters[n] = newLetter(n, "total")
		letters[n].Standing.Failures = slices.Repeat([]failure{{Attempts: []bus.Attempt{{Reason: strings.Repeat("x", reasonBytes)}}}}, 5)
	}
	svc, received := serviceWith(t, letters)

	for _, r := range []event.Request{
		{Op: event.OpDLQGroups},
		{Op: event.OpDLQList, Limit: 3},
		{Op: event.OpDLQFind, Template: "Orders", Key: []byte(`"7"`)},
	} {
		t.Run(string(r.Op), func(t *testing.T) {
			received.Store(0)
			reply, err := svc.Reads()[r.Op](t.Context(), &r)
			must(t, err)
			if reply.Count == 0 || received.Load() >= 5*reasonBytes {
				t.Errorf("%d records took %d bytes from MongoDB; want some, for less than one letter's history", reply.Count, received.Load())
			}
		})
	}
}

func TestCommand_PageHasTheLettersThatItChanged(t *testing.T) {
	svc, _ := serviceWith(t, []letter{newLetter(0, "total"), newLetter(1, "total"), newLetter(2, "total"), newLetter(3, "total"), newLetter(4, "total")})
	replay := &event.Request{Op: event.OpDLQReplay, ID: "repeated", Limit: 3}
	markReplayed := func(r *event.Request, n int) {
		l := newLetter(n, "total")
		must(t, svc.mark(t.Context(), r, []*letter{&l}, dlq.Replayed, "replayed"))
	}
	markReplayed(&event.Request{Op: event.OpDLQReplay, ID: "another"}, 0)
	markReplayed(replay, 2)

	chosen, cause := choose(dlq.Selection{All: true}, replay)
	if cause != nil {
		t.Fatal(cause)
	}
	page, more, err := svc.page(t.Context(), chosen, replay, commandPage, withoutHistory)
	must(t, err)
	want := []string{newLetter(1, "").ID, newLetter(2, "").ID, newLetter(3, "").ID}
	if got := idsOf(page); !slices.Equal(got, want) || !more {
		t.Errorf("the page is %v, and more is %t; want %v, and more", got, more, want)
	}
}
