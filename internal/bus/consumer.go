package bus

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
)

// Consumer takes a queue's messages over one channel. Its deliveries can only be acked on that
// channel. When it ends, those that were not acked go back to the queue.
type Consumer struct {
	queue         Queue
	from          string // the name of the queue that it reads
	window        window
	subscriptions int
	deliveries    chan *Delivery
	lost          chan struct{}
	cause         error
	closing       chan struct{}
	// calling is a lock that is held during a synchronous AMQP call. A channel allows one at a time.
	calling chan struct{}
	release func()
}

// Consume declares the queue and starts taking its messages.
func (q Queue) Consume(ctx context.Context) (*Consumer, error) {
	if err := q.Declare(ctx); err != nil {
		return nil, err
	}
	if _, unfinished, _ := q.bus.inspect(ctx, q.holdingName()); unfinished {
		q.bus.log.Error().Str("queue", q.holdingName()).Msgf("a rebuild was interrupted, and this queue may hold messages; %s", q.rebuildAdvice())
	}
	return q.consume(ctx)
}

func (q Queue) consume(ctx context.Context) (*Consumer, error) {
	return q.ConsumeUpTo(ctx, q.bus.config.Prefetch, "")
}

func (q Queue) consumeFrom(ctx context.Context, name string, prefetch int, deliveries chan *Delivery) (*Consumer, error) {
	c := &Consumer{
		queue: q, from: name, window: newWindow(prefetch), deliveries: deliveries,
		lost: make(chan struct{}), closing: make(chan struct{}), calling: make(chan struct{}, 1),
	}
	_, release, err := q.bus.consuming.Channel(ctx, func(ch *amqp.Channel) error {
		closed := ch.NotifyClose(make(chan *amqp.Error, 1))
		deliveries, err := c.subscribe(ch)
		if err == nil {
			go c.receive(ch, deliveries, closed)
		}
		return classify(err)
	})
	if err != nil {
		close(c.closing)
		return nil, err
	}
	c.release = release
	return c, nil
}

func (c *Consumer) subscribe(ch *amqp.Channel) (<-chan amqp.Delivery, error) {
	if err := ch.Qos(c.window.prefetch(), 0, false); err != nil {
		return nil, err
	}
	c.subscriptions++
	return ch.Consume(c.from, c.tag(), false, false, false, false, nil)
}

// tag returns the consumer tag. Each subscription needs a new one, because a quorum queue remembers
// a tag until its messages are acked.
func (c *Consumer) tag() string { return c.queue.bus.node + "/" + strconv.Itoa(c.subscriptions) }

// receive passes deliveries on until the consumer ends, and records why it did. When the window
// changes it cancels and subscribes again, which is the only way to change a prefetch.
func (c *Consumer) receive(ch *amqp.Channel, deliveries <-chan amqp.Delivery, closed <-chan *amqp.Error) {
	defer close(c.lost)
	for resubscribe := true; resubscribe; {
		resubscribe = false
		for raw := range deliveries {
			if !resubscribe && c.window.observe(len(raw.Body)) {
				resubscribe = c.call(func() error { return ch.Cancel(c.tag(), false) })
			}
			select {
			case c.deliveries <- &Delivery{queue: c.queue, raw: raw, received: time.Now()}:
			case <-c.closing:
			}
		}
		if resubscribe {
			resubscribe = c.call(func() (err error) {
				deliveries, err = c.subscribe(ch)
				return err
			})
		}
	}
	select {
	case cause := <-closed:
		c.cause = link.ErrDisconnected
		if cause != nil {
			c.cause = fmt.Errorf("the channel was closed: %s", cause.Reason)
		}
	default:
		// Since RabbitMQ 4.3 a consumer timeout also ends up here. Earlier versions close the channel.
		c.cause = errors.New("RabbitMQ cancelled the consumer: a delivery timed out, or the queue's node failed, or the queue was deleted, and what it held is gone")
	}
}

// call runs a synchronous AMQP call unless the consumer is closing, and reports whether it succeeded.
// A call that fails has closed the channel.
func (c *Consumer) call(do func() error) bool {
	select {
	case c.calling <- struct{}{}:
		defer func() { <-c.calling }()
		return do() == nil
	case <-c.closing:
		return false
	}
}

// Deliveries is buffered, so a receiver can take all that is waiting. It is never closed.
func (c *Consumer) Deliveries() <-chan *Delivery { return c.deliveries }

// Lost is closed when the consumer has ended. What Deliveries still holds will be delivered again.
func (c *Consumer) Lost() <-chan struct{} { return c.lost }

// Err says why the consumer ended. It may be called once Lost is closed.
func (c *Consumer) Err() error { return c.cause }

// Close gives every message that was not acked back to the queue.
func (c *Consumer) Close() {
	close(c.closing)
	select {
	case c.calling <- struct{}{}:
	case <-time.After(time.Second):
	}
	c.release()
}

// ConsumeUpTo starts consuming a queue that is already declared, with at most window messages unacked.
// If source is not empty, it also consumes that plain queue. Failed messages of both go to this queue's lanes.
func (q Queue) ConsumeUpTo(ctx context.Context, window int, source string) (*Consumer, error) {
	deliveries := make(chan *Delivery, window)
	c, err := q.consumeFrom(ctx, q.Name(), window, deliveries)
	if err != nil || source == "" {
		return c, err
	}
	second, err := q.consumeFrom(ctx, q.bus.Plain(source).Name(), window, deliveries)
	if err != nil {
		c.Close()
		return nil, err
	}
	release := c.release
	c.release = func() {
		second.Close()
		release()
	}
	// Losing the source's consumer ends this one too, so that the caller starts both again.
	go func() {
		select {
		case <-second.Lost():
			release()
		case <-c.closing:
		}
	}()
	return c, nil
}
