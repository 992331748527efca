package bus

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
)

const (
	// courierLoad is the room for one load's returns, which must never hold up the connection.
	courierLoad = 1024
	// courierTimeouts is how many confirm timeouts a load may go without any answer.
	courierTimeouts = 3
)

// ErrRejected is a message over which RabbitMQ closes the channel: it is too large, or not allowed.
var ErrRejected = errors.New("RabbitMQ rejects the message")

// Courier publishes many messages in order, without waiting for each confirm, and gives each its own
// outcome. Unlike a Burst's, its messages must reach a queue. One goroutine may use it.
type Courier struct {
	burst   Burst
	returns chan amqp.Return
	closed  chan *amqp.Error
}

// Courier returns one that the caller must close.
func (b *Bus) Courier() *Courier { return &Courier{burst: Burst{bus: b}} }

// Close does not wait.
func (c *Courier) Close() { c.burst.Close() }

// PublishResult is how a publish ended. Err is ErrRejected or one of package link's.
type PublishResult struct {
	Err error
	// Took runs from the publish to its confirm.
	Took time.Duration
}

// Send returns a receipt for each message. It waits for as long as RabbitMQ blocks publishers.
func (c *Courier) Send(ctx context.Context, messages []link.Message) []PublishResult {
	receipts := make([]PublishResult, len(messages))
	for at := 0; at < len(messages); at += courierLoad {
		end := min(at+courierLoad, len(messages))
		c.send(ctx, messages[at:end], receipts[at:end])
	}
	// A closed channel takes the whole load with it, so the message at fault is found by sending each alone.
	for at := range messages {
		if len(messages) > 1 && errors.Is(receipts[at].Err, ErrRejected) {
			c.send(ctx, messages[at:at+1], receipts[at:at+1])
		}
	}
	return receipts
}

func (c *Courier) open(ctx context.Context) (err error) {
	p := &c.burst
	if p.ch != nil && !p.ch.IsClosed() {
		return nil
	}
	p.Close()
	ctx, cancel := context.WithTimeout(ctx, p.bus.config.ConfirmTimeout.Std())
	defer cancel()
	returns, closed := make(chan amqp.Return, courierLoad), make(chan *amqp.Error, 1)
	c.returns, c.closed = returns, closed
	p.ch, p.release, err = p.bus.publishing.Channel(ctx, func(ch *amqp.Channel) error {
		ch.NotifyReturn(returns)
		ch.NotifyClose(closed)
		return ch.Confirm(false)
	})
	return err
}

type pending struct {
	confirm *amqp.DeferredConfirmation
	sent    time.Time
}

func (c *Courier) send(ctx context.Context, messages []link.Message, receipts []PublishResult) {
	answered, err := 0, c.open(ctx)
	if err == nil {
		answered, err = c.await(ctx, publishAside(c.burst.ch, slices.Clone(messages)), receipts)
		c.noteReturns(messages[:answered], receipts)
	}
	if err != nil {
		c.Close()
	}
	for at := answered; at < len(messages); at++ {
		receipts[at] = PublishResult{Err: err}
	}
}

// publishAside is aside because a publish takes no context, and blocks while RabbitMQ does not read.
func publishAside(ch *amqp.Channel, messages []link.Message) <-chan pending {
	published := make(chan pending, len(messages))
	go func() {
		defer close(published)
		for _, m := range messages {
			sent := time.Now()
			m.DeliveryMode = amqp.Persistent
			confirm, err := ch.PublishWithDeferredConfirm(m.Exchange, m.Key, true, false, m.Publishing)
			if err != nil {
				return
			}
			published <- pending{confirm, sent}
		}
	}()
	return published
}

// await fills in the receipts from the first, and returns how many, and why the rest have no answer.
func (c *Courier) await(ctx context.Context, published <-chan pending, receipts []PublishResult) (answered int, err error) {
	b := c.burst.bus
	silence := time.NewTicker(courierTimeouts * b.config.ConfirmTimeout.Std())
	defer silence.Stop()
	var next pending
	var confirmed <-chan struct{}
	for unsent, heard := published, false; answered < len(receipts); {
		select {
		case p, open := <-unsent:
			if !open {
				return answered, c.whyClosed()
			}
			next, confirmed, unsent = p, p.confirm.Done(), nil
		case <-confirmed:
			receipts[answered] = PublishResult{Took: time.Since(next.sent)}
			// Closing makes a pending confirm look like a nack.
			if acked := next.confirm.Acked(); !acked && c.burst.ch.IsClosed() {
				return answered, c.whyClosed()
			} else if !acked {
				receipts[answered].Err = fmt.Errorf("%w: its queue is full or failing", link.ErrRefused)
			}
			answered, heard, confirmed, unsent = answered+1, true, nil, published
		case <-silence.C:
			blocked := errors.Is(b.publishing.Err(), link.ErrBlocked)
			if !heard && !blocked {
				return answered, link.ErrUnknown
			}
			heard = blocked
		case <-ctx.Done():
			return answered, link.ErrUnknown
		}
	}
	return answered, nil
}

func (c *Courier) whyClosed() error {
	select {
	case cause := <-c.closed:
		if cause != nil && (cause.Code == amqp.PreconditionFailed || cause.Code == amqp.AccessRefused) {
			return fmt.Errorf("%w: %s", ErrRejected, cause.Reason)
		}
	case <-time.After(time.Second):
	}
	return link.ErrUnknown
}

// noteReturns relies on a return coming before its confirm. Messages that look alike are all taken
// for returned, which can repeat one but not lose it.
func (c *Courier) noteReturns(messages []link.Message, receipts []PublishResult) {
	for len(c.returns) > 0 {
		returned := <-c.returns
		for at := range messages {
			m := &messages[at]
			if m.Key == returned.RoutingKey && m.Exchange == returned.Exchange && m.MessageId == returned.MessageId && bytes.Equal(m.Body, returned.Body) {
				receipts[at].Err = link.ErrUnroutable
			}
		}
	}
}
