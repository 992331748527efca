package bus

import (
	"context"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/pkg/event"
)

// IsSide reports whether the queue takes copies of another key's messages.
func (q Queue) IsSide() bool { return q.spec.CopyOf != nil }

// side returns a side queue's declaration. It has no dead-letter exchange, since that would keep
// every message that the queue drops.
func (q Queue) side() declaration {
	c := q.bus.config
	arguments := amqp.Table{"x-queue-type": c.QueueType, "x-overflow": "drop-head", maxBytesArgument: q.spec.maxBytes(c)}
	if c.QueueType == amqp.QueueTypeQuorum {
		arguments["x-delivery-limit"] = int64(deliveryLimit)
	}
	return declaration{q.Name(), arguments, q.bus.exchange(event.Exchange), []string{q.returnKey(), q.spec.Key, q.spec.CopyOf.Key}}
}

// declareSource declares the queue that a side queue copies, and must run before the side queue is
// bound. If only the side queue were bound, RabbitMQ would confirm messages that the source never gets.
func (q Queue) declareSource(ctx context.Context) error {
	if !q.IsSide() {
		return nil
	}
	return q.bus.Queue(*q.spec.CopyOf).Declare(ctx)
}

// DeclareWithSides creates the queue if it is missing, and binds its side queues right after it.
// Senders may have been waiting for the queue, and the side queues miss whatever they send between
// the two bindings. Creating the side queues first keeps that gap short.
func (q Queue) DeclareWithSides(ctx context.Context, sides []Queue) error {
	if _, exists, err := q.bus.inspect(ctx, q.Name()); err != nil || exists {
		return err
	}
	declareSides := func(bound bool) error {
		return q.bus.consuming.Use(ctx, func(ch *amqp.Channel) error {
			for _, side := range sides {
				d := side.main()
				if !bound {
					d.keys = nil
				}
				if err := d.declare(ch); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := declareSides(false); err != nil {
		return err
	}
	if err := q.Declare(ctx); err != nil {
		return err
	}
	return declareSides(true)
}

// Retire unbinds a side queue from its source unless it has a consumer, and returns how many
// messages it still holds. Declaring it binds it again. The queue's spec must have CopyOf.
func (q Queue) Retire(ctx context.Context) (left int, err error) {
	state, exists, err := q.bus.inspect(ctx, q.Name())
	if err != nil || !exists || state.Consumers > 0 {
		return 0, err
	}
	return state.Messages, q.bus.consuming.Use(ctx, func(ch *amqp.Channel) error {
		return classify(ch.QueueUnbind(q.Name(), q.spec.CopyOf.Key, q.bus.exchange(event.Exchange), nil))
	})
}
