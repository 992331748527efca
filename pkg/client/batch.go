package client

import (
	"errors"
	"slices"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// slowReply is how long a batch counts towards maxInFlight. After that the next batch may leave, so one slow
	// request does not hold up the calls behind it.
	slowReply = 200 * time.Millisecond
	// firstRepeat is how long to wait before sending a request again, in case its reply was lost. The wait doubles
	// each time.
	firstRepeat = 5 * time.Second
)

// batch is the calls that travel in one message. It lasts, through any repeats, until they have all ended.
// Client.mu guards it.
type batch struct {
	id    string
	to    address
	calls []*call
	byID  map[string]*call
	open  int // calls that have not ended
	ended chan struct{}
}

func (b *batch) callEnded() {
	b.open--
	if b.open == 0 {
		close(b.ended)
	}
}

// send publishes a batch, and publishes it again until every call has ended. It calls makeRoom if the replies
// are slow.
func (c *Client) send(b *batch, makeRoom func()) {
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.batches, b.id)
	}()
	slow := time.AfterFunc(slowReply, makeRoom)
	defer slow.Stop()
	for wait := firstRepeat; ; wait *= 2 {
		lost, err := c.deliver(b)
		if c.config.OnUnroutable != nil && errors.Is(err, link.ErrUnroutable) {
			c.config.OnUnroutable(b.to.key)
		}
		if err != nil || b.to.oneWay {
			c.endAll(b, err)
			return
		}
		select {
		case <-b.ended:
			return
		case <-c.life.Done():
			return
		case <-lost:
		case <-time.After(wait):
		}
	}
}

// deliver publishes the batch's open calls until RabbitMQ confirms them, or the attempts run out. lost is
// closed if the channel that their replies would come on is lost.
func (c *Client) deliver(b *batch) (lost <-chan struct{}, err error) {
	for attempt := 1; ; attempt++ {
		lost, err = c.attempt(b)
		if errors.Is(err, link.ErrUnroutable) && b.to.fallback != "" {
			b.to.key = b.to.fallback
			b.to.fallback = ""
			continue
		}
		select {
		case <-b.ended:
			return nil, nil
		default:
		}
		if err == nil || !c.publisher.Again(c.life, attempt, err) {
			return lost, err
		}
	}
}

// attempt publishes the batch's open calls once. The pool that consumes the routing key takes them from
// there, and its replies come to [Client.receive]. "The path of a write" in docs/architecture.md names each hop.
func (c *Client) attempt(b *batch) (<-chan struct{}, error) {
	lease, err := c.publisher.Acquire(c.life)
	if err != nil {
		return nil, err
	}
	// Count the copy before it is published. A caller who gives up from here on must be told that the outcome is
	// unknown, and not that the request was not accepted.
	c.mu.Lock()
	var bodies [][]byte
	for _, call := range b.calls {
		if !call.over {
			call.copies++
			call.lastFailure = ""
			bodies = append(bodies, call.body)
		}
	}
	c.mu.Unlock()
	if len(bodies) == 0 {
		lease.Release()
		return nil, nil
	}

	m := link.Message{Exchange: c.config.ExchangePrefix + event.Exchange, Key: b.to.key}
	m.ContentType = "application/json"
	m.Priority = b.to.priority
	m.Body = bodies[0]
	if len(bodies) > 1 {
		m.Body = rawjson.Join(bodies)
	}
	if !b.to.oneWay {
		m.ReplyTo = link.DirectReplyTo
		m.CorrelationId = b.id
		if len(bodies) > 1 {
			m.Headers = amqp.Table{event.HeaderEarlyReplies: true}
		}
	}
	if err = lease.Publish(c.life, m); err != nil {
		c.noteFailure(b, err)
	}
	return lease.Lost(), err
}

// noteFailure records a failed attempt in each call. Unless RabbitMQ may have the message, that copy no longer
// counts.
func (c *Client) noteFailure(b *batch, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	lastFailure := explain(b.to.key, err)
	for _, call := range b.calls {
		call.lastFailure = lastFailure
		if !errors.Is(err, link.ErrUnknown) {
			call.copies--
		}
	}
}

// endAll ends the batch's open calls: as accepted if err is nil, and otherwise as failed.
func (c *Client) endAll(b *batch, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, call := range b.calls {
		if err == nil {
			call.end(event.Reply{ID: call.id, OK: true})
		} else {
			call.fail(explain(b.to.key, err))
		}
	}
}

func explain(key string, err error) string {
	if errors.Is(err, link.ErrUnroutable) {
		return link.NoQueue(key)
	}
	return err.Error()
}

// receive hands a message's replies to their calls.
func (c *Client) receive(delivery amqp.Delivery) {
	texts := [][]byte{delivery.Body}
	if rawjson.KindOf(delivery.Body) == rawjson.Array {
		texts = slices.Collect(rawjson.Elements(delivery.Body))
	}
	replies := make([]event.Reply, len(texts))
	for at, text := range texts {
		if err := replies[at].UnmarshalJSON(text); err != nil {
			replies[at].OK = false
			replies[at].Error = unknownOutcome("the reply cannot be read: " + err.Error())
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	b := c.batches[delivery.CorrelationId]
	if b == nil {
		return
	}
	for _, reply := range replies {
		if call := b.byID[reply.ID]; call != nil {
			call.end(reply)
		} else if reply.ID == "" && reply.Error != nil {
			// The message was refused whole.
			for _, call := range b.calls {
				call.end(event.Reply{ID: call.id, Error: reply.Error})
			}
		}
	}
}
