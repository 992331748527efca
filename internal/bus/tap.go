package bus

import (
	"context"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/pkg/event"
)

// These limits make a stalled reader lose its oldest messages, rather than fill the broker.
const (
	tapMessages = 10_000
	tapBytes    = 64 << 20
	tapPrefetch = 8
)

// Feed reads a temporary queue. Each delivery must be acked. Its channels close when the queue or the connection is lost.
type Feed struct {
	// Dropped has a message when the queue has overflowed.
	Deliveries, Dropped <-chan amqp.Delivery
	Release             func()
}

// Tap is the function [Tap] on the node's own connection.
func (b *Bus) Tap(ctx context.Context, key string) (Feed, error) {
	return Tap(ctx, b.consuming, b.exchange(event.Exchange), key)
}

// Tap binds a temporary queue to a key. The queue lasts until the feed is released.
func Tap(ctx context.Context, conn *link.Conn, exchange, key string) (Feed, error) {
	// The set-up may outlast ctx in another goroutine, so it returns its result through a channel.
	consuming := make(chan Feed, 1)
	_, release, err := conn.Channel(ctx, func(ch *amqp.Channel) error {
		queue, dropped, err := link.DeclareLive(ch, exchange, tapMessages, tapBytes)
		if err != nil {
			return err
		}
		if err := ch.QueueBind(queue.Name, key, exchange, false, nil); err != nil {
			return err
		}
		if err := ch.Qos(tapPrefetch, 0, false); err != nil {
			return err
		}
		deliveries, err := ch.Consume(queue.Name, "", false, true, false, false, nil)
		consuming <- Feed{Deliveries: deliveries, Dropped: dropped}
		return err
	})
	if err != nil {
		return Feed{}, err
	}
	feed := <-consuming
	feed.Release = release
	return feed, nil
}
