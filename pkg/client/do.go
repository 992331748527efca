package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

// Option changes how a request travels. [OnKey] and [Priority] make one.
type Option func(address) address

// OnKey sends the request on a routing key, in place of the one the client would choose.
func OnKey(key string) Option {
	return func(a address) address { a.key = key; return a }
}

// Priority lets the request pass waiting ones, on classic queues with max_priority set.
func Priority(priority uint8) Option {
	return func(a address) address { a.priority = priority; return a }
}

// Do sends a request and waits for its reply. A request without an ID is given one, which the
// reply holds even on failure. The error, if any, is the reply's.
func (c *Client) Do(ctx context.Context, request event.Request, options ...Option) (event.Reply, error) {
	reply := c.one(ctx, request, addressOf(false, options))
	return reply, reply.Err()
}

// DoAll is Do for many requests, bundled as far as the limits allow. It returns a reply for each,
// in order. The requests succeed or fail one by one, and are applied in no promised order.
func (c *Client) DoAll(ctx context.Context, requests []event.Request, options ...Option) []event.Reply {
	return c.many(ctx, requests, addressOf(false, options))
}

// Send returns as soon as RabbitMQ has the request on disk, so it works while the database or
// appServer is down. If the request then fails, it becomes a dead letter.
func (c *Client) Send(ctx context.Context, request event.Request, options ...Option) (id string, err error) {
	reply := c.one(ctx, request, addressOf(true, options))
	return reply.ID, reply.Err()
}

// SendAll is Send for many requests. A reply that is OK means accepted, and holds only the ID.
func (c *Client) SendAll(ctx context.Context, requests []event.Request, options ...Option) []event.Reply {
	return c.many(ctx, requests, addressOf(true, options))
}

// Ping asks whichever pool consumes a routing key to answer.
func (c *Client) Ping(ctx context.Context, key string) (event.Pong, error) {
	reply, err := c.Do(ctx, event.Request{Op: event.OpPing}, OnKey(key))
	if err != nil {
		return event.Pong{}, err
	}
	return first[event.Pong](reply)
}

func addressOf(oneWay bool, options []Option) address {
	a := address{oneWay: oneWay}
	for _, option := range options {
		a = option(a)
	}
	return a
}

func (c *Client) one(ctx context.Context, request event.Request, to address) event.Reply {
	ctx, cancel := c.bound(ctx)
	defer cancel()
	call := c.prepare(ctx, &request, to)
	c.submit(call)
	return c.await(ctx, call)
}

func (c *Client) many(ctx context.Context, requests []event.Request, to address) []event.Reply {
	ctx, cancel := c.bound(ctx)
	defer cancel()
	calls := make([]*call, len(requests))
	room := c.config.MaxRecordBytes
	for at, request := range requests {
		calls[at] = c.prepare(ctx, &request, to)
		if room > 0 {
			op := protocol.Lookup(request.Op)
			calls[at].room = &room
			calls[at].reads = op.Expires || op.Fetches
		}
	}
	c.submit(calls...)
	replies := make([]event.Reply, len(calls))
	for at, call := range calls {
		replies[at] = c.await(ctx, call)
	}
	return replies
}

// prepare returns the request's call, already ended if it cannot be sent.
func (c *Client) prepare(ctx context.Context, request *event.Request, to address) *call {
	if request.ID == "" {
		request.ID = ids.New()
	}
	if request.Tenant == "" {
		request.Tenant = c.config.Tenant
	}
	if protocol.Expires(request.Op) && request.Deadline.IsZero() {
		deadline, _ := ctx.Deadline()
		// The margin keeps a node whose clock is a little ahead from dropping the read too early.
		request.Deadline = deadline.Add(2 * time.Second).Truncate(time.Second)
	}
	call := &call{id: request.ID, to: to, ended: make(chan struct{})}
	var err error
	if call.body, err = request.MarshalJSON(); err != nil {
		cause, _ := errors.AsType[*event.Error](err)
		call.end(event.Reply{ID: call.id, Error: cause})
	} else if ctx.Err() != nil {
		call.fail(ctx.Err().Error())
	} else if to.key == "" {
		call.to.key, call.to.fallback = c.route(ctx, request)
	}
	return call
}

func (c *Client) await(ctx context.Context, call *call) event.Reply {
	var cause string
	select {
	case <-call.ended:
		return call.reply
	case <-ctx.Done():
		cause = "no answer on " + call.to.key + " (" + ctx.Err().Error() + ")"
		if err := c.conn.Err(); err != nil {
			cause = err.Error()
		}
	case <-c.life.Done():
		cause = "the client was closed"
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	call.fail(cause)
	return call.reply
}

func first[T any](reply event.Reply) (record T, err error) {
	if len(reply.Records) == 0 {
		return record, event.Errorf(event.CodeInternal, "", "the reply holds no record")
	}
	return decode[T](reply.Records[0])
}

// decode reads a record into a T. Where T has an interface type, a number becomes a json.Number and stays
// exact.
func decode[T any](text json.RawMessage) (record T, err error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&record); err != nil {
		return record, event.Errorf(event.CodeInternal, "", "the request succeeded, but its record does not fit %T: %v", record, err)
	}
	return record, nil
}
