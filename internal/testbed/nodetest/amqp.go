package nodetest

import (
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

// AMQP is a plain AMQP client, as a user without our library would have. One goroutine may use it.
type AMQP struct {
	*amqp.Channel
	// ReplyTo names the client's own reply queue.
	ReplyTo  string
	t        testing.TB
	conn     *amqp.Connection
	exchange string
	replies  <-chan amqp.Delivery
}

// Plain connects to the environment until the test ends.
func Plain(t testing.TB, settings *config.Config) *AMQP {
	t.Helper()
	a := &AMQP{t: t, exchange: settings.Broker.ExchangePrefix + event.Exchange}
	var err error
	a.conn, err = amqp.Dial(settings.Broker.Addresses()[0])
	a.must(err)
	t.Cleanup(func() { _ = a.conn.Close() })
	a.Channel, err = a.conn.Channel()
	a.must(err)
	a.must(a.Confirm(false))
	queue, err := a.QueueDeclare("", false, true, true, false, nil)
	a.must(err)
	a.ReplyTo = queue.Name
	a.replies, err = a.Consume(queue.Name, "", true, true, false, false, nil)
	a.must(err)
	return a
}

func (a *AMQP) must(err error) {
	a.t.Helper()
	if err != nil {
		a.t.Fatal(err)
	}
}

// Send publishes a message and waits for its confirm.
func (a *AMQP) Send(key string, m amqp.Publishing) {
	a.t.Helper()
	m.DeliveryMode = amqp.Persistent
	confirm, err := a.PublishWithDeferredConfirm(a.exchange, key, false, false, m)
	a.must(err)
	if !confirm.Wait() {
		a.t.Fatal("RabbitMQ refused the message")
	}
}

// Ask sends a body with a reply address, and returns the body of the next reply.
func (a *AMQP) Ask(key, body string) string {
	a.t.Helper()
	a.Send(key, amqp.Publishing{ReplyTo: a.ReplyTo, Body: []byte(body)})
	return string(a.Next().Body)
}

// Next returns the next message on ReplyTo.
func (a *AMQP) Next() amqp.Delivery {
	a.t.Helper()
	select {
	case reply := <-a.replies:
		return reply
	case <-time.After(WaitTimeout):
		a.t.Fatal("no reply came")
		return amqp.Delivery{}
	}
}

// Take waits for a message in a queue, and removes it.
func (a *AMQP) Take(queue string) (taken amqp.Delivery) {
	a.t.Helper()
	testbed.Eventually(a.t, "a message in "+queue, func() bool {
		var found bool
		var err error
		taken, found, err = a.Get(queue, true)
		a.must(err)
		return found
	})
	return taken
}

// Inspect returns a queue's counts, and whether it exists.
func (a *AMQP) Inspect(queue string) (amqp.Queue, bool) {
	a.t.Helper()
	ch, err := a.conn.Channel()
	a.must(err)
	defer ch.Close()
	state, err := ch.QueueDeclarePassive(queue, true, false, false, false, nil)
	return state, err == nil
}

// Depth returns how many messages wait in a queue that must exist.
func (a *AMQP) Depth(queue string) int {
	a.t.Helper()
	state, exists := a.Inspect(queue)
	if !exists {
		a.t.Fatalf("there is no queue %s", queue)
	}
	return state.Messages
}
