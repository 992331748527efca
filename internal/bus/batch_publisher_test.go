package bus_test

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
)

// publisherRig is a publisher behind a proxy, and two queues. The queue "open" takes the keys "open"
// and "both". The queue "full" refuses everything on the keys "full" and "both".
type publisherRig struct {
	*bus.BatchPublisher
	t     *testing.T
	bus   *bus.Bus
	plain *nodetest.AMQP
	proxy *testbed.Proxy
}

func newPublisherRig(t *testing.T) *publisherRig {
	settings := environment(t)
	proxied := settings.Broker
	url, proxy := testbed.ProxyAMQP(t, string(settings.Broker.URL))
	proxied.URL = config.Secret(url)
	b := open(t, proxied)
	if err := b.Claim(t.Context()); err != nil {
		t.Fatal(err)
	}
	plain := nodetest.Plain(t, settings)
	for name, arguments := range map[string]amqp.Table{"open": nil, "full": {"x-max-length": int64(0), "x-overflow": "reject-publish"}} {
		_, err := plain.QueueDeclare(name, true, false, false, false, arguments)
		err = errors.Join(err, plain.QueueBind(name, name, event.Exchange, false, nil), plain.QueueBind(name, "both", event.Exchange, false, nil))
		if err != nil {
			t.Fatal(err)
		}
	}
	publisher := b.BatchPublisher()
	t.Cleanup(publisher.Close)
	return &publisherRig{publisher, t, b, plain, proxy}
}

// messages returns a message for each key, with its position as its id.
func (r *publisherRig) messages(keys ...string) (messages []link.Message) {
	for at, key := range keys {
		messages = append(messages, r.bus.KeyAddress(key).With(amqp.Publishing{MessageId: strconv.Itoa(at), Body: []byte("{}")}))
	}
	return messages
}

// withRejected returns three messages for "open". RabbitMQ closes the channel over the second.
func (r *publisherRig) withRejected() []link.Message {
	messages := r.messages("open", "open", "open")
	messages[1].Expiration = "not a number"
	return messages
}

func (r *publisherRig) expectResults(results []bus.PublishResult, want ...error) {
	r.t.Helper()
	if len(results) != len(want) {
		r.t.Fatalf("%d results; want %d", len(results), len(want))
	}
	for at, result := range results {
		if !errors.Is(result.Err, want[at]) {
			r.t.Errorf("message %d ended with %v; want %v", at, result.Err, want[at])
		}
	}
}

// expectQueued checks that "open" starts with persistent messages of these ids.
func (r *publisherRig) expectQueued(ids ...string) {
	r.t.Helper()
	for _, id := range ids {
		if got := r.plain.Take("open"); got.MessageId != id || got.DeliveryMode != amqp.Persistent {
			r.t.Fatalf("the next message is %s, in delivery mode %d; want %s, persistent", got.MessageId, got.DeliveryMode, id)
		}
	}
}

// stall opens the publisher's channel and then stops its traffic. It returns a context that soon ends.
func (r *publisherRig) stall() context.Context {
	r.expectResults(r.SendEach(r.t.Context(), r.messages("open")), nil)
	r.proxy.Stall()
	r.t.Cleanup(r.proxy.Restore)
	ctx, cancel := context.WithTimeout(r.t.Context(), 200*time.Millisecond)
	r.t.Cleanup(cancel)
	return ctx
}

func TestBatchPublisherSendEach(t *testing.T) {
	t.Parallel()
	t.Run("gives each message its own result", func(t *testing.T) {
		r := newPublisherRig(t)
		results := r.SendEach(t.Context(), r.messages("open", "unbound", "full", "open"))
		r.expectResults(results, nil, link.ErrUnroutable, link.ErrRefused, nil)
		r.expectQueued("0", "3")
	})
	t.Run("keeps order and returns across chunks", func(t *testing.T) {
		r := newPublisherRig(t)
		keys := make([]string, 2500)
		want := make([]error, len(keys))
		for at := range keys {
			keys[at], want[at] = "unbound", link.ErrUnroutable
		}
		for _, at := range []int{0, 1023, 1024, 2499} {
			keys[at], want[at] = "open", nil
		}
		r.expectResults(r.SendEach(t.Context(), r.messages(keys...)), want...)
		r.expectQueued("0", "1023", "1024", "2499")
	})
	t.Run("blames only the message that closes the channel", func(t *testing.T) {
		r := newPublisherRig(t)
		r.expectResults(r.SendEach(t.Context(), r.withRejected()), nil, bus.ErrRejected, nil)
	})
	t.Run("reports a missing confirm as unknown", func(t *testing.T) {
		r := newPublisherRig(t)
		r.expectResults(r.SendEach(r.stall(), r.messages("open", "open")), link.ErrUnknown, link.ErrUnknown)
	})
}

func TestBatchPublisherBroadcast(t *testing.T) {
	t.Parallel()
	t.Run("needs no subscriber and lists refusals", func(t *testing.T) {
		r := newPublisherRig(t)
		answered, refused, err := r.Broadcast(t.Context(), r.messages("open", "unbound", "both", "open"))
		if answered != 4 || len(refused) != 1 || refused[0].MessageId != "2" || err != nil {
			t.Fatalf("answered %d, refused %v, error %v", answered, refused, err)
		}
		r.expectQueued("0", "2", "3")
	})
	t.Run("stops where the channel closes and can resume", func(t *testing.T) {
		r := newPublisherRig(t)
		messages := r.withRejected()[1:]
		answered, refused, err := r.Broadcast(t.Context(), messages)
		if answered != 0 || len(refused) != 0 || !errors.Is(err, bus.ErrRejected) {
			t.Fatalf("answered %d, refused %v, error %v", answered, refused, err)
		}
		answered, _, err = r.Broadcast(t.Context(), r.messages("open"))
		if answered != 1 || err != nil {
			t.Fatalf("on a new channel: answered %d, error %v", answered, err)
		}
		r.expectQueued("0")
	})
	t.Run("does not count a message with no confirm", func(t *testing.T) {
		r := newPublisherRig(t)
		answered, refused, err := r.Broadcast(r.stall(), r.messages("open", "open"))
		if answered != 0 || len(refused) != 0 || !errors.Is(err, link.ErrUnknown) {
			t.Fatalf("answered %d, refused %v, error %v", answered, refused, err)
		}
	})
}
