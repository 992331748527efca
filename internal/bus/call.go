package bus

import (
	"cmp"
	"context"
	"errors"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/pkg/event"
)

// maxCallSends limits a call's requests. The buffer for returned requests is as large, because a full
// one would stall the whole connection.
const maxCallSends = 4096

// Call sends requests and collects the answers of any number of nodes. Its reply address exists only
// while it is open, so no answer is older than the call. It is not safe for concurrent use.
type Call struct {
	bus     *Bus
	ch      *amqp.Channel
	release func()
	replies <-chan amqp.Delivery
	returns chan amqp.Return
	sends   int
}

// Answer holds either a reply's body, or the routing key of a request that reached no queue.
type Answer struct {
	Body       []byte
	Unroutable string
}

// Call opens a call, which the caller must close.
func (b *Bus) Call(ctx context.Context) (*Call, error) {
	c := &Call{bus: b, returns: make(chan amqp.Return, maxCallSends)}
	consuming := make(chan (<-chan amqp.Delivery), 1)
	ch, release, err := b.publishing.Channel(ctx, func(ch *amqp.Channel) error {
		ch.NotifyReturn(c.returns)
		replies, err := ch.Consume(link.DirectReplyTo, "", true, false, false, false, nil)
		consuming <- replies
		return err
	})
	if err != nil {
		return nil, err
	}
	c.ch, c.release = ch, release
	c.replies = <-consuming
	return c, nil
}

// Send publishes a transient request, which RabbitMQ does not store on disk.
func (c *Call) Send(key string, body []byte) error {
	c.sends++
	if c.sends > maxCallSends {
		return errors.New("too many nodes are asked at once")
	}
	return c.ch.Publish(c.bus.exchange(event.Exchange), key, true, false, amqp.Publishing{ContentType: jsonType, ReplyTo: link.DirectReplyTo, Body: body})
}

// Next waits for an answer. If none comes, it returns RabbitMQ's failure if there is one, and otherwise ctx's error.
func (c *Call) Next(ctx context.Context) (Answer, error) {
	select {
	case reply, open := <-c.replies:
		if open {
			return Answer{Body: reply.Body}, nil
		}
	case returned, open := <-c.returns:
		if open {
			return Answer{Unroutable: returned.RoutingKey}, nil
		}
	case <-ctx.Done():
		return Answer{}, cmp.Or(c.bus.publishing.Err(), ctx.Err())
	}
	return Answer{}, cmp.Or(c.bus.publishing.Err(), link.ErrDisconnected)
}

// Close releases the channel in the background, once RabbitMQ is not blocking the connection. RabbitMQ
// does not answer a channel's close on a blocked connection, and package link would take that silence
// for a dead connection and drop it.
func (c *Call) Close() {
	go func() {
		for errors.Is(c.bus.publishing.Err(), link.ErrBlocked) && !c.ch.IsClosed() {
			time.Sleep(firstRelisten)
		}
		c.release()
	}()
}
