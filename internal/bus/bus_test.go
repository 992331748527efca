package bus_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"
	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
)

func TestMain(m *testing.M) { testbed.Main(m) }

func environment(t *testing.T) *config.Config {
	t.Parallel()
	settings := config.Default()
	settings.Broker.URL, settings.Broker.RetryDelays = config.Secret(testbed.AMQP(t)), nil
	return settings
}

func open(t *testing.T, settings config.Broker) *bus.Bus {
	b, err := bus.Open(settings, "test", zerolog.Nop())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { b.Close(context.Background()) })
	return b
}

func TestAnExchangeBelongsToTheFirstTagThatUsesIt(t *testing.T) {
	dev := environment(t).Broker
	if err := open(t, dev).Claim(t.Context()); err != nil {
		t.Fatal(err)
	}
	qa := dev
	qa.QueueTag = "qa_"
	err := open(t, qa).Claim(t.Context())
	for _, want := range []string{`"dev_"`, `"qa_"`, "vhost", "exchange_prefix"} {
		if !bus.Permanent(err) || !strings.Contains(err.Error(), want) {
			t.Fatalf("%v does not name %s", err, want)
		}
	}
	qa.ExchangePrefix = "qa."
	if err := errors.Join(open(t, qa).Claim(t.Context()), open(t, dev).Claim(t.Context())); err != nil {
		t.Fatal(err)
	}
}

func TestRebuildChangesAQueueOverABacklogAndKeepsIt(t *testing.T) {
	settings := environment(t)
	if err := open(t, settings.Broker).Queue(bus.QueueSpec{Key: "k"}).Declare(t.Context()); err != nil {
		t.Fatal(err)
	}
	plain := nodetest.Plain(t, settings)
	const backlog = 30
	for at := range backlog {
		plain.Send("k", amqp.Publishing{MessageId: fmt.Sprint(at), ReplyTo: "somewhere", Body: []byte("{}")})
	}

	settings.Broker.MaxQueueBytes = 1 << 20
	consumer, err := open(t, settings.Broker).Queue(bus.QueueSpec{Key: "k"}).Consume(t.Context())
	if err != nil {
		t.Fatalf("a changed size stopped the queue from being served: %v", err)
	}
	settings.Broker.QueueType = "classic"
	changed := open(t, settings.Broker).Queue(bus.QueueSpec{Key: "k"})
	if err := changed.Declare(t.Context()); !bus.Permanent(err) || !strings.Contains(err.Error(), "queue_type") || !strings.Contains(err.Error(), "beds queue rebuild k") {
		t.Fatal(err)
	}
	testbed.Eventually(t, "the consumer to show", func() bool { state, _ := plain.Inspect("dev_k"); return state.Consumers > 0 })
	if _, err := changed.Rebuild(t.Context()); err == nil || !strings.Contains(err.Error(), "consumers") {
		t.Fatalf("a queue in use was rebuilt: %v", err)
	}
	consumer.Close()
	testbed.Eventually(t, "the backlog to be back", func() bool { return plain.Depth("dev_k") == backlog })

	if kept, err := changed.Rebuild(t.Context()); kept != backlog || err != nil {
		t.Fatal(kept, err)
	}
	if err := changed.Declare(t.Context()); err != nil {
		t.Fatal(err)
	}
	seen := map[string]bool{}
	for range backlog {
		message := plain.Take("dev_k")
		seen[message.MessageId+message.ReplyTo] = true
	}
	if _, left := plain.Inspect("dev_k.rebuild"); len(seen) != backlog || !seen["0somewhere"] || left {
		t.Fatal(seen, left)
	}
}
