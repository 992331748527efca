//go:build upgrade

package upgrade

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/test/internal/rig"
)

const (
	exchange      = "beds.events"
	directReplyTo = "amq.rabbitmq.reply-to"
	// patience bounds the wait for one answer. It is long because tests share a busy machine.
	patience = time.Minute
)

// reply is the part of an answer that the tests act on.
type reply struct {
	OK       bool              `json:"ok"`
	Replayed bool              `json:"replayed"`
	Cursor   string            `json:"cursor"`
	Records  []json.RawMessage `json:"records"`
}

// roundTrip sends a request as a plain AMQP client does, and returns the answer.
func (c *cluster) roundTrip(key, request string) (string, error) {
	channel, err := c.amqp.Channel()
	if err != nil {
		return "", err
	}
	defer channel.Close()
	answers, err := channel.Consume(directReplyTo, "", true, false, false, false, nil)
	if err != nil {
		return "", err
	}
	returned := channel.NotifyReturn(make(chan amqp.Return, 1))
	message := amqp.Publishing{ReplyTo: directReplyTo, MessageId: rand.Text(), DeliveryMode: amqp.Persistent, Body: []byte(request)}
	err = channel.Publish(exchange, key, true, false, message)
	if err != nil {
		return "", err
	}
	select {
	case answer := <-answers:
		return string(answer.Body), nil
	case <-returned:
		return "", errors.New("no queue takes the key " + key)
	case <-time.After(patience):
		return "", fmt.Errorf("no answer on %s to %s", key, request)
	}
}

// ask returns the answer to a request, whether that succeeded or not.
func (c *cluster) ask(t *testing.T, key, request string) string {
	t.Helper()
	answer, err := c.roundTrip(key, request)
	rig.Must(t, err)
	return answer
}

// do returns the answer to a request that must succeed.
func (c *cluster) do(t *testing.T, key, request string) string {
	t.Helper()
	answer := c.ask(t, key, request)
	if !decode[reply](t, answer).OK {
		t.Fatalf("%s was answered with %s", request, answer)
	}
	return answer
}

// first returns the first record in the answer to a request.
func (c *cluster) first(t *testing.T, key, request string) string {
	t.Helper()
	records := decode[reply](t, c.do(t, key, request)).Records
	if len(records) == 0 {
		t.Fatalf("%s was answered with no record", request)
	}
	return string(records[0])
}

// awaitRecords asks until the answer has at least so many records, and returns that answer.
func (c *cluster) awaitRecords(t *testing.T, key, request string, count int) string {
	t.Helper()
	var answer string
	rig.Await(t, fmt.Sprintf("%d records in answer to %s", count, request), func() bool {
		answer = c.do(t, key, request)
		return len(decode[reply](t, answer).Records) >= count
	})
	return answer
}

// send publishes a message with no reply address, and waits until RabbitMQ has it.
func (c *cluster) send(t *testing.T, key, body string) {
	t.Helper()
	c.sendWithID(t, key, rand.Text(), body)
}

func (c *cluster) sendWithID(t *testing.T, key, messageID, body string) {
	t.Helper()
	channel := c.channel(t)
	defer channel.Close()
	rig.Must(t, channel.Confirm(false))
	message := amqp.Publishing{MessageId: messageID, DeliveryMode: amqp.Persistent, Body: []byte(body)}
	confirmation, err := channel.PublishWithDeferredConfirm(exchange, key, false, false, message)
	rig.Must(t, err)
	if !confirmation.Wait() {
		t.Fatalf("RabbitMQ refused %s", body)
	}
}

// take waits for a message in a queue, removes it and returns its body. The name has no tag.
func (c *cluster) take(t *testing.T, queue string) string {
	t.Helper()
	channel := c.channel(t)
	defer channel.Close()
	var body string
	rig.Await(t, "a message in "+queue, func() bool {
		message, found, err := channel.Get(queueTag+queue, true)
		rig.Must(t, err)
		body = string(message.Body)
		return found
	})
	return body
}

// inspect returns the counts of a queue that must exist. The name has no tag.
func (c *cluster) inspect(t *testing.T, queue string) amqp.Queue {
	t.Helper()
	channel := c.channel(t)
	defer channel.Close()
	state, err := channel.QueueDeclarePassive(queueTag+queue, true, false, false, false, nil)
	rig.Must(t, err)
	return state
}

// awaitBacklog waits until a queue holds a message that no consumer has taken.
func (c *cluster) awaitBacklog(t *testing.T, queue string) {
	t.Helper()
	rig.Await(t, "a message in "+queue, func() bool { return c.inspect(t, queue).Messages > 0 })
}

func (c *cluster) channel(t *testing.T) *amqp.Channel {
	t.Helper()
	channel, err := c.amqp.Channel()
	rig.Must(t, err)
	return channel
}

// withMember adds a string member to a request.
func withMember(request, name, value string) string {
	return fmt.Sprintf("{%q:%q,%s", name, value, request[1:])
}
