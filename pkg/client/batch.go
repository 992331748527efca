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
	// slowReply is how long a flight may hold its place in the lane, so that one slow request
	// does not hold up the calls behind it.
	slowReply = 200 * time.Millisecond
	// firstRepeat is the wait, doubling, before a request is sent again in case its reply was lost.
	firstRepeat = 5 * time.Second
)

// batch is one message, and its repeats, until all its calls have ended. Client.mu guards it.
type batch struct {
	id    string
	to    address
	calls []*call
	byID  map[string]*call
	open  int
	ended chan struct{}
}

func (f *batch) callEnded() {
	if f.open--; f.open == 0 {
		close(f.ended)
	}
}

func (c *Client) fly(f *batch, makeRoom func()) {
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.flights, f.id)
	}()
	slow := time.AfterFunc(slowReply, makeRoom)
	defer slow.Stop()
	for patience := firstRepeat; ; patience *= 2 {
		lost, err := c.deliver(f)
		if c.config.OnUnroutable != nil && errors.Is(err, link.ErrUnroutable) {
			c.config.OnUnroutable(f.to.key)
		}
		if err != nil || f.to.oneWay {
			c.endAll(f, err)
			return
		}
		select {
		case <-f.ended:
			return
		case <-c.life.Done():
			return
		case <-lost:
		case <-time.After(patience):
		}
	}
}

// deliver has the flight's open calls confirmed. lost is closed if their replies cannot come.
func (c *Client) deliver(f *batch) (lost <-chan struct{}, err error) {
	for attempt := 1; ; attempt++ {
		lost, err = c.attempt(f)
		if errors.Is(err, link.ErrUnroutable) && f.to.fallback != "" {
			f.to.key, f.to.fallback = f.to.fallback, ""
			continue
		}
		select {
		case <-f.ended:
			return nil, nil
		default:
		}
		if err == nil || !c.publisher.Again(c.life, attempt, err) {
			return lost, err
		}
	}
}

func (c *Client) attempt(f *batch) (<-chan struct{}, error) {
	lease, err := c.publisher.Acquire(c.life)
	if err != nil {
		return nil, err
	}
	// Counted before it leaves: a caller who gives up from here on must not hear "not accepted".
	c.mu.Lock()
	var bodies [][]byte
	for _, call := range f.calls {
		if !call.over {
			call.copies, call.setback = call.copies+1, ""
			bodies = append(bodies, call.body)
		}
	}
	c.mu.Unlock()
	if len(bodies) == 0 {
		lease.Release()
		return nil, nil
	}

	m := link.Message{Exchange: c.config.ExchangePrefix + event.Exchange, Key: f.to.key}
	m.ContentType, m.Priority, m.Body = "application/json", f.to.priority, bodies[0]
	if len(bodies) > 1 {
		m.Body = rawjson.Join(bodies)
	}
	if !f.to.oneWay {
		m.ReplyTo, m.CorrelationId = link.DirectReplyTo, f.id
		if len(bodies) > 1 {
			m.Headers = amqp.Table{event.HeaderEarlyReplies: true}
		}
	}
	if err = lease.Publish(c.life, m); err != nil {
		c.noteSetback(f, err)
	}
	return lease.Lost(), err
}

func (c *Client) noteSetback(f *batch, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	setback := explain(f.to.key, err)
	for _, call := range f.calls {
		if call.setback = setback; !errors.Is(err, link.ErrUnknown) {
			call.copies--
		}
	}
}

// endAll ends the flight's open calls: as accepted when err is nil.
func (c *Client) endAll(f *batch, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, call := range f.calls {
		if err == nil {
			call.end(event.Reply{ID: call.id, OK: true})
		} else {
			call.fail(explain(f.to.key, err))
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
			replies[at].OK, replies[at].Error = false, unknownOutcome("the reply cannot be read: "+err.Error())
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	f := c.flights[delivery.CorrelationId]
	if f == nil {
		return
	}
	for _, reply := range replies {
		if call := f.byID[reply.ID]; call != nil {
			call.end(reply)
		} else if reply.ID == "" && reply.Error != nil {
			// The message was refused whole.
			for _, call := range f.calls {
				call.end(event.Reply{ID: call.id, Error: reply.Error})
			}
		}
	}
}
