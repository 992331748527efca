package bus

import (
	"context"

	amqp "github.com/rabbitmq/amqp091-go"
)

// Peek returns the queue's first messages, up to limit, and leaves them in it.
func (p Plain) Peek(ctx context.Context, limit int) (messages []amqp.Publishing, _ error) {
	ch, release, err := p.bus.consuming.Channel(ctx, func(*amqp.Channel) error { return nil })
	if err != nil {
		return nil, err
	}
	defer release()
	for len(messages) < limit && ctx.Err() == nil {
		raw, found, err := ch.Get(p.Name(), false)
		if err != nil || !found {
			return messages, err
		}
		messages = append(messages, (&Delivery{raw: raw}).Properties())
	}
	return messages, ctx.Err()
}

// MoveTo moves up to limit messages to another queue, in no particular order. Each is removed only
// once the other queue has confirmed it.
func (p Plain) MoveTo(ctx context.Context, to Queue, limit int) (moved int, _ error) {
	return to.move(ctx, p.Name(), to.Name(), limit)
}

// Purge deletes the messages that no consumer holds, and counts them.
func (p Plain) Purge(ctx context.Context) (int, error) {
	ch, release, err := p.bus.consuming.Channel(ctx, func(*amqp.Channel) error { return nil })
	if err != nil {
		return 0, err
	}
	defer release()
	return ch.QueuePurge(p.Name(), false)
}
