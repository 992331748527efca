package bus

import (
	"context"
	"slices"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/pkg/event"
)

// Address is where a message goes.
type Address struct {
	exchange, key string
	// Create makes the queue, if it is missing. It is nil for a routing key.
	Create func(context.Context) error
}

// String returns the queue's name, or the routing key.
func (a Address) String() string { return a.key }

// With returns a message with this address and the given properties and body.
func (a Address) With(p amqp.Publishing) link.Message {
	return link.Message{Exchange: a.exchange, Key: a.key, Publishing: p}
}

// KeyAddress returns the address of a routing key.
func (b *Bus) KeyAddress(key string) Address {
	return Address{exchange: b.exchange(event.Exchange), key: key}
}

// Address returns an address that reaches this queue only, and no other that shares its routing key.
func (q Queue) Address() Address { return Address{key: q.Name(), Create: q.Declare} }

// Plain is a queue with no lanes, which may be an application's own.
type Plain struct {
	bus *Bus
	key string
}

// Plain returns the plain queue whose name is the queue tag followed by key. It declares nothing.
func (b *Bus) Plain(key string) Plain { return Plain{b, key} }

// Name returns the queue's name, tag included.
func (p Plain) Name() string { return p.bus.config.QueueTag + p.key }

// Address returns the queue's address.
func (p Plain) Address() Address { return Address{key: p.Name(), Create: p.Ensure} }

// Ensure creates the queue if it is missing. An existing queue is accepted whatever its arguments.
func (p Plain) Ensure(ctx context.Context) error {
	d := p.bus.Queue(QueueSpec{Key: p.key}).main()
	for _, argument := range []string{"x-dead-letter-exchange", "x-dead-letter-routing-key", "x-dead-letter-strategy"} {
		delete(d.arguments, argument)
	}
	return p.bus.ensure(ctx, declaration{name: d.name, arguments: d.arguments})
}

func (b *Bus) ensure(ctx context.Context, d declaration) error {
	_, exists, err := b.inspect(ctx, d.name)
	if err == nil && !exists {
		err = b.consuming.Use(ctx, d.declare)
	}
	return classify(err)
}

// Depth counts the queue, and reports whether it exists.
func (p Plain) Depth(ctx context.Context) (depth Depth, exists bool, err error) {
	state, exists, err := p.bus.inspect(ctx, p.Name())
	return Depth{Messages: state.Messages, Consumers: state.Consumers}, exists, err
}

// Rebind binds the queue to keys, and then unbinds it from each key of former that is not in keys.
func (p Plain) Rebind(ctx context.Context, keys, former []string) error {
	exchange := p.bus.exchange(event.Exchange)
	err := p.bus.consuming.Use(ctx, func(ch *amqp.Channel) (err error) {
		for _, key := range keys {
			if err == nil {
				err = ch.QueueBind(p.Name(), key, exchange, false, nil)
			}
		}
		for _, key := range former {
			if err == nil && !slices.Contains(keys, key) {
				err = ch.QueueUnbind(p.Name(), key, exchange, nil)
			}
		}
		return err
	})
	if len(keys) == 0 && isNotFound(err) {
		return nil
	}
	return classify(err)
}

// RemoveIfIdle deletes the queue unless it has a message or a consumer, and reports whether it is gone.
// RabbitMQ cannot check and delete a quorum queue in one step, so its publishers must have stopped.
func (p Plain) RemoveIfIdle(ctx context.Context) (gone bool, err error) {
	state, exists, err := p.bus.inspect(ctx, p.Name())
	if err != nil || !exists || state.Messages+state.Consumers > 0 {
		return err == nil && !exists, err
	}
	err = p.bus.consuming.Use(ctx, func(ch *amqp.Channel) error {
		_, err := ch.QueueDelete(p.Name(), false, false, false)
		return err
	})
	return err == nil, err
}

// RemoveIfIdle deletes the queue and its delay lanes unless any has a message or a consumer, and
// reports whether they are gone. Its dead-letter queue stays.
func (q Queue) RemoveIfIdle(ctx context.Context) (gone bool, err error) {
	depth, _, err := q.Depth(ctx)
	if err != nil || depth.Messages+depth.Delayed+depth.Consumers > 0 {
		return false, err
	}
	for _, l := range append(q.bus.delayLanes(), lane{}) {
		if gone, err = q.bus.Plain(q.spec.Key + l.suffix).RemoveIfIdle(ctx); !gone {
			break
		}
	}
	return gone, err
}
