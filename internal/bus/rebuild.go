package bus

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/base/retry"
)

const settleTime = 250 * time.Millisecond

func (q Queue) holdingName() string { return q.Name() + ".rebuild" }

// Rebuild gives the queue its configured size, type and priorities, and returns how many messages
// it carried over. RabbitMQ cannot change a queue, so they wait in a holding queue while it is made
// anew. Publishers go on throughout. Each message is confirmed in one queue before it leaves the
// other, so after an interruption a second run finishes the job. patterns are the
// queue's bindings beside its own.
func (q Queue) Rebuild(ctx context.Context, patterns ...string) (kept int, err error) {
	b := q.bus
	state, exists, err := b.inspect(ctx, q.Name())
	if err != nil {
		return 0, err
	}
	_, resumed, err := b.inspect(ctx, q.holdingName())
	switch {
	case err != nil:
		return 0, err
	case !exists && !resumed:
		return 0, fmt.Errorf("there is no queue %s", q.Name())
	case state.Consumers > 0:
		return 0, fmt.Errorf("%s has %d consumers; stop the nodes that serve it first", q.Name(), state.Consumers)
	}
	main := q.main()
	main.keys = append(main.keys, patterns...)
	holding := main
	holding.name, holding.arguments = q.holdingName(), q.lane(deadLane).arguments
	if err := q.declareLanes(ctx); err != nil {
		return 0, err
	}
	if exists {
		if _, err := q.replace(ctx, main, holding); err != nil {
			return 0, err
		}
	}
	return q.replace(ctx, holding, main)
}

// replace declares to, moves from's bindings and messages there, and deletes from.
func (q Queue) replace(ctx context.Context, from, to declaration) (moved int, err error) {
	err = q.bus.consuming.Use(ctx, func(ch *amqp.Channel) error {
		err := to.declare(ch)
		for _, key := range from.keys {
			if err == nil {
				err = ch.QueueUnbind(from.name, key, from.exchange, nil)
			}
		}
		return err
	})
	if err != nil {
		return 0, classify(err)
	}
	// A publish that was routed just before the unbinding may still land, so look twice.
	for emptyLooks := 0; emptyLooks < 2; {
		count, err := q.move(ctx, from.name, to.name, math.MaxInt)
		if moved += count; err != nil {
			return moved, fmt.Errorf("%s still holds messages, and nothing is lost; mend the cause and run this again: %w", from.name, err)
		}
		if emptyLooks++; count > 0 {
			emptyLooks = 0
		} else if !retry.Sleep(ctx, settleTime) {
			return moved, ctx.Err()
		}
	}
	return moved, q.bus.consuming.Use(ctx, func(ch *amqp.Channel) error {
		// Quorum queues cannot be deleted "if empty", so check just before.
		state, err := ch.QueueDeclarePassive(from.name, true, false, false, false, nil)
		if err == nil && state.Messages+state.Consumers > 0 {
			return fmt.Errorf("%s came into use during the rebuild, and nothing is lost; stop its nodes and run this again", from.name)
		}
		if err == nil {
			_, err = ch.QueueDelete(from.name, false, false, false)
		}
		return err
	})
}

// move takes up to most messages from one queue to another.
func (q Queue) move(ctx context.Context, from, to string, most int) (moved int, err error) {
	ch, release, err := q.bus.consuming.Channel(ctx, func(*amqp.Channel) error { return nil })
	if err != nil {
		return 0, err
	}
	defer release()
	group, going := errgroup.WithContext(ctx)
	group.SetLimit(q.bus.config.Channels)
	for going.Err() == nil && moved < most {
		raw, found, err := ch.Get(from, false)
		if err != nil || !found {
			return moved, cmp.Or(group.Wait(), err)
		}
		moved++
		group.Go(func() error {
			d := &Delivery{queue: q, raw: raw}
			if err := q.bus.publisher.Publish(going, d.message(Part{Body: raw.Body, MessageID: raw.MessageId}, "", to)); err != nil {
				return err
			}
			return raw.Ack(false)
		})
	}
	return moved, cmp.Or(group.Wait(), ctx.Err())
}
