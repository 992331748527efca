package worker_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/client_golang/prometheus"
	amqp "github.com/rabbitmq/amqp091-go"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m, func() error { return goleak.Find() }) }

var errOutage = errors.New("the store is away")

// rig is a broker and pools whose handler does what each request's template says.
type rig struct {
	t        *testing.T
	settings *config.Config
	*nodetest.AMQP
	down atomic.Bool

	mu    sync.Mutex
	tries map[string]int
}

func newRig(t *testing.T, adjust ...func(*config.Broker)) *rig {
	t.Parallel()
	r := &rig{t: t, settings: config.Default(), tries: map[string]int{}}
	r.settings.Broker.URL = config.Secret(testbed.AMQP(t))
	r.settings.Broker.RetryDelays = []config.Duration{config.Duration(20 * time.Millisecond), config.Duration(40 * time.Millisecond)}
	for _, change := range adjust {
		change(&r.settings.Broker)
	}
	r.AMQP = nodetest.Plain(t, r.settings)
	return r
}

func (r *rig) bus() *bus.Bus {
	b, err := bus.Open(r.settings.Broker, "node-1", zerolog.Nop())
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { b.Close(context.Background()) })
	return b
}

func (r *rig) serve(key string) (pool *worker.Pool, stop func()) {
	return r.serveWith(key, func(ctx context.Context, tasks []*worker.Task) {
		for _, task := range tasks {
			r.act(ctx, key, task)
		}
	})
}

func (r *rig) serveWith(key string, handle worker.Handler) (pool *worker.Pool, stop func()) {
	pool = worker.NewPool(worker.Spec{
		Name: "test", Key: key, Workers: 2, IDMember: "id", Log: zerolog.Nop(), Handle: worker.Requests(event.Pong{}, handle),
		Probe: func(context.Context) error {
			if r.down.Load() {
				return errOutage
			}
			return nil
		},
	}, r.bus(), worker.NewMetrics(prometheus.NewRegistry()))
	taking, stopTaking := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := pool.Run(taking, context.Background()); err != nil {
			r.t.Error(err)
		}
	})
	stop = func() { stopTaking(); running.Wait() }
	r.t.Cleanup(stop)
	testbed.Eventually(r.t, "the pool to consume", func() bool { return pool.Err() == nil })
	return pool, stop
}

func (r *rig) act(ctx context.Context, key string, task *worker.Task) {
	r.mu.Lock()
	r.tries[task.ID]++
	tries := r.tries[task.ID]
	r.mu.Unlock()
	switch what := task.Request.Template; {
	case r.down.Load():
		task.Fail(ctx, errOutage, errOutage)
	case what == "panic":
		panic("on purpose")
	case what == "refuse":
		task.Fail(ctx, event.Errorf(event.CodeConflict, "f", "taken"), errOutage)
	case what == "broken", what == "flaky" && tries < 3:
		task.Fail(ctx, errors.New("lock wait"), errOutage)
	case what == "loop":
		task.HandOver(key, nil)
	case what == "far" && key != "far":
		task.HandOver("far", nil)
	default:
		task.Reply(event.Reply{OK: true, Count: tries})
	}
}

// collect reads arrays of replies until it has count, and returns each id's code, or its tries.
func (r *rig) collect(count int) map[string]string {
	r.t.Helper()
	outcomes := map[string]string{}
	for len(outcomes) < count {
		body := r.Next().Body
		if rawjson.KindOf(body) != rawjson.Array {
			r.t.Fatalf("a bundle was answered with %s", body)
		}
		for text := range rawjson.Elements(body) {
			var reply event.Reply
			if err := reply.UnmarshalJSON(text); err != nil {
				r.t.Fatal(err)
			}
			outcomes[reply.ID] = fmt.Sprint("ok ", reply.Count)
			if reply.Error != nil {
				outcomes[reply.ID] = string(reply.Error.Code)
			}
		}
	}
	return outcomes
}

func bundle(templates ...string) []byte {
	return []byte(`[{"template":"` + strings.Join(templates, `"},{"template":"`) + `"}]`)
}

func TestEachRequestOfABundleHasItsOwnOutcome(t *testing.T) {
	r := newRig(t)
	r.serve("k")
	r.serve("far")
	r.Send("k", amqp.Publishing{MessageId: "m", Type: "write", ReplyTo: r.ReplyTo, Body: bundle("fine", "refuse", "flaky", "broken", "far", "panic", "loop", "fine")})
	want := map[string]string{
		"m:0": "ok 1", "m:1": "conflict", "m:2": "ok 3", "m:3": "dead_lettered", "m:4": "ok 2", "m:5": "dead_lettered", "m:6": "dead_lettered", "m:7": "ok 1",
	}
	if diff := cmp.Diff(want, r.collect(8)); diff != "" {
		t.Fatal(diff)
	}
	reasons := map[string]string{"m:3": "lock wait (attempt 3", "m:5": "panicked: on purpose", "m:6": "handed over 4 times"}
	for range 3 {
		dead := r.Take("dev_k.dlq")
		id, _ := rawjson.Text(rawjson.Member(dead.Body, "id"))
		if reason, _ := dead.Headers["beds-reason"].(string); reasons[id] == "" || !strings.Contains(reason, reasons[id]) || dead.Type != "write" || dead.RoutingKey != "k.dlq" {
			t.Errorf("the dead letter %s on %s has %v", dead.Body, dead.RoutingKey, dead.Headers)
		}
		delete(reasons, id)
	}
}

func TestARefusalThatNobodyHearsIsADeadLetter(t *testing.T) {
	r := newRig(t)
	r.serve("k")
	const body = "\ufeff {\"op\":\"write\", \"template\":\"refuse\"}\r\n"
	r.Send("k", amqp.Publishing{MessageId: "m", Headers: amqp.Table{"mine": "kept"}, Body: []byte(body)})
	dead := r.Take("dev_k.dlq")
	if h := dead.Headers; string(dead.Body) != body || dead.MessageId != "m" || h["beds-code"] != "conflict" || h["beds-field"] != "f" || h["mine"] != "kept" || h["beds-node"] != "node-1" {
		t.Fatalf("%q %v", dead.Body, h)
	}
}

func TestMessagesThatCannotBeServed(t *testing.T) {
	r := newRig(t)
	r.serve("k")
	for _, c := range []struct {
		body, reply string
		dead        bool
	}{
		{`{"op":`, `{"ok":false,"error":{"code":"invalid","message":"the body is not JSON`, true},
		{``, `{"ok":false,"error":{"code":"invalid"`, true},
		{`42`, `{"ok":false,"error":{"code":"invalid"`, true},
		{`[{"op":"ping"}`, `[{"ok":false,"error":{"code":"invalid"`, true},
		{strings.Repeat("[", 100_000), `[{"ok":false,"error":{"code":"too_large"`, true},
		{"[" + strings.Repeat("{},", event.MaxBundle) + "{}]", `[{"ok":false,"error":{"code":"too_large"`, false},
		{`{"id":"` + strings.Repeat("x", event.MaxMessageBytes) + `"}`, `{"ok":false,"error":{"code":"too_large"`, false},
		{`[]`, `[]`, false},
		{`{"id":"a"}`, `{"id":"a","ok":false,"error":{"code":"invalid","message":"op is required`, false},
		{`[{"id":"a","op":"write","colour":1},{"id":"b","op":"write"}]`, `[{"id":"a","ok":false,"error":{"code":"invalid","message":"unknown request field \"colour\"`, false},
	} {
		if got := r.Ask("k", c.body); !strings.HasPrefix(got, c.reply) {
			t.Errorf("%.40s was answered with %.200s", c.body, got)
		}
		if c.dead {
			if dead := r.Take("dev_k.dlq"); string(dead.Body) != c.body || dead.Headers["beds-reason"] == "" {
				t.Errorf("%.40s is in the DLQ as %.40s", c.body, dead.Body)
			}
		}
	}
	if depth := r.Depth("dev_k.dlq"); depth != 0 {
		t.Fatalf("%d answered refusals were dead-lettered too", depth)
	}
}

func TestALateReadIsDroppedAndALateWriteIsNot(t *testing.T) {
	r := newRig(t)
	r.serve("k")
	got := r.Ask("k", `[{"id":"r","op":"fetch","deadline":"2001-01-01T00:00:00Z"},{"id":"w","op":"write","deadline":"2001-01-01T00:00:00Z"}]`)
	if got != `[{"id":"w","ok":true,"count":1,"records":[]}]` {
		t.Fatal(got)
	}
}

func TestAHandOverWithNoQueueTurnsAReadAwayAndKeepsAWrite(t *testing.T) {
	r := newRig(t)
	r.serve("k")
	r.Send("k", amqp.Publishing{ReplyTo: r.ReplyTo, Body: []byte(`[{"id":"r","op":"fetch","template":"far"},{"id":"w","op":"write","template":"far"}]`)})
	if got := r.collect(1); got["r"] != "unavailable" {
		t.Fatal(got)
	}
	r.serve("far")
	if got := r.collect(1); !strings.HasPrefix(got["w"], "ok") || r.Depth("dev_k.dlq") != 0 {
		t.Fatal(got)
	}
}

func TestAnOutagePausesThePoolAndUsesNoAttempt(t *testing.T) {
	r := newRig(t, func(b *config.Broker) { b.RetryDelays = nil })
	pool, _ := r.serve("k")
	r.down.Store(true)
	r.Send("k", amqp.Publishing{MessageId: "m", Type: "write", ReplyTo: r.ReplyTo, Body: bundle("fine")})
	testbed.Eventually(t, "the message to be back in its queue", func() bool {
		state, _ := r.Inspect("dev_k")
		return errors.Is(pool.Err(), errOutage) && state.Messages == 1 && state.Consumers == 0
	})
	r.down.Store(false)
	if got := r.collect(1); got["m:0"] != "ok 2" {
		t.Fatal(got)
	}
}

func TestADeletedQueueOrLaneIsDeclaredAgain(t *testing.T) {
	r := newRig(t)
	pool, _ := r.serve("k")
	for _, name := range []string{"dev_k.retry", "dev_k"} {
		if _, err := r.QueueDelete(name, false, false, false); err != nil {
			t.Fatal(err)
		}
		testbed.Eventually(t, "the pool to resume", func() bool { return name != "dev_k" || pool.Sessions() > 1 })
		if got := r.Ask("k", `{"op":"write","template":"flaky"}`); !strings.Contains(got, `"count":3`) {
			t.Fatal(name, got)
		}
	}
}

// blocker holds the workers, so that messages gather behind them.
type blocker struct {
	release chan struct{}
	held    atomic.Int32

	mu      sync.Mutex
	batches [][]string
}

func (b *blocker) handle(_ context.Context, tasks []*worker.Task) {
	var ids []string
	for _, task := range tasks {
		ids = append(ids, task.ID)
		if task.Request.Template == "hold" {
			b.held.Add(1)
			<-b.release
		}
		task.Reply(event.Reply{OK: true})
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.batches = append(b.batches, ids)
}

func (r *rig) block() (b *blocker, stop func()) {
	b = &blocker{release: make(chan struct{})}
	_, stop = r.serveWith("k", b.handle)
	return b, stop
}

func (r *rig) holdBothWorkers(b *blocker) {
	for worker := range int32(2) {
		r.Send("k", amqp.Publishing{Type: "write", ReplyTo: r.ReplyTo, Body: bundle("hold")})
		testbed.Eventually(r.t, "a worker to be held", func() bool { return b.held.Load() > worker })
	}
}

func TestWaitingMessagesShareABatchAndLargeOnesStayInTheQueue(t *testing.T) {
	r := newRig(t)
	b, _ := r.block()
	for range 30 {
		r.Ask("k", `{"op":"ping"}`)
	}
	r.holdBothWorkers(b)
	for range 40 {
		r.Send("k", amqp.Publishing{Type: "write", ReplyTo: r.ReplyTo, Body: bundle("small")})
	}
	testbed.Eventually(t, "small messages to be prefetched", func() bool { return r.Depth("dev_k") == 0 })
	for range 30 {
		r.Send("k", amqp.Publishing{Type: "write", ReplyTo: r.ReplyTo, Body: bundle(strings.Repeat("x", 1<<20))})
	}
	testbed.Eventually(t, "large messages to be left in the queue", func() bool { return r.Depth("dev_k") >= 15 })
	close(b.release)
	r.collect(72)
	b.mu.Lock()
	defer b.mu.Unlock()
	if largest := slices.MaxFunc(b.batches, func(a, b []string) int { return len(a) - len(b) }); len(largest) < 10 {
		t.Fatalf("the largest batch had %d requests", len(largest))
	}
}

func TestADrainFinishesWhatIsInHandAndGivesBackTheRest(t *testing.T) {
	r := newRig(t)
	b, stop := r.block()
	r.holdBothWorkers(b)
	r.Send("k", amqp.Publishing{Type: "write", ReplyTo: r.ReplyTo, Body: bundle("later")})
	time.AfterFunc(50*time.Millisecond, func() { close(b.release) })
	stop()
	r.collect(2)
	testbed.Eventually(t, "only the untouched message to be left", func() bool { return r.Depth("dev_k") == 1 })
}

func TestReadyRepliesDoNotWaitForASlowNeighbourIfTheSenderAsks(t *testing.T) {
	r := newRig(t)
	b, _ := r.block()
	defer close(b.release)
	r.Send("k", amqp.Publishing{MessageId: "m", Type: "write", ReplyTo: r.ReplyTo, Headers: amqp.Table{event.HeaderEarlyReplies: true}, Body: bundle("fine", "hold")})
	if got := r.collect(1); got["m:0"] == "" {
		t.Fatal(got)
	}
}

func TestClassicQueuesServeHigherPrioritiesFirst(t *testing.T) {
	r := newRig(t, func(b *config.Broker) { b.QueueType, b.MaxPriority, b.Prefetch = "classic", 5, 1 })
	if err := r.bus().Queue(bus.QueueSpec{Key: "k"}).Declare(t.Context()); err != nil {
		t.Fatal(err)
	}
	r.Send("k", amqp.Publishing{MessageId: "flaky", Type: "write", ReplyTo: r.ReplyTo, Body: bundle("flaky")})
	r.Send("k", amqp.Publishing{MessageId: "low", Type: "write", ReplyTo: r.ReplyTo, Body: bundle("fine")})
	r.Send("k", amqp.Publishing{MessageId: "high", Type: "write", ReplyTo: r.ReplyTo, Body: bundle("fine"), Priority: 5})
	r.serve("k")
	first := r.collect(1)
	rest := r.collect(2)
	if first["high:0"] != "ok 1" || rest["flaky:0"] != "ok 3" {
		t.Fatal(first, rest)
	}
}

func TestHeadersThatFillTheirFrameDoNotStopARepublish(t *testing.T) {
	r := newRig(t)
	r.serve("near")
	r.serve("far")
	for _, what := range []string{"far", "flaky", "refuse"} {
		headers := amqp.Table{"baggage": strings.Repeat("x", 128<<10-200), "kept": "yes"}
		r.Send("near", amqp.Publishing{Headers: headers, Body: []byte(`{"id":"` + what + `","op":"write","template":"` + what + `"}`)})
	}
	if letter := r.Take("dev_near.dlq"); letter.Headers["kept"] != "yes" || letter.Headers["beds-code"] != "conflict" {
		t.Errorf("the dead letter's headers are %.200v", letter.Headers)
	}
	testbed.Eventually(t, "the hand-over and the retries", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.tries["far"] >= 2 && r.tries["flaky"] >= 3
	})
}
