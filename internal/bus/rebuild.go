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
// it carried over. patterns are the queue's bindings besides its own routing key.
//
// RabbitMQ cannot change a queue, so the messages wait in a holding queue while it is recreated.
// Publishers need not stop. Each message is confirmed in one queue before it leaves the other, so
// an interrupted rebuild loses nothing, and a second run finishes it.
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
	holding.name = q.holdingName()
	holding.arguments = q.lane(deadLane).arguments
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

// replace declares the queue to, moves the bindings and messages of the queue from there, and deletes from.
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
	// A publish that was routed just before the unbinding may still arrive, so the queue must be found empty twice.
	for emptyChecks := 0; emptyChecks < 2; {
		count, err := q.move(ctx, from.name, to.name, math.MaxInt)
		moved += count
		if err != nil {
			return moved, fmt.Errorf("%s still holds messages, and nothing is lost; mend the cause and run this again: %w", from.name, err)
		}
		if count > 0 {
			emptyChecks = 0
			continue
		}
		emptyChecks++
		if !retry.Sleep(ctx, settleTime) {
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

// move moves up to limit messages from one queue to another.
func (q Queue) move(ctx context.Context, from, to string, limit int) (moved int, err error) {
	ch, release, err := q.bus.consuming.Channel(ctx, func(*amqp.Channel) error { return nil })
	if err != nil {
		return 0, err
	}
	defer release()
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(q.bus.config.Channels)
	for groupCtx.Err() == nil && moved < limit {
		raw, found, err := ch.Get(from, false)
		if err != nil || !found {
			return moved, cmp.Or(group.Wait(), err)
		}
		moved++
		group.Go(func() error {
			d := &Delivery{queue: q, raw: raw}
			if err := q.bus.publisher.Publish(groupCtx, d.message(Part{Body: raw.Body, MessageID: raw.MessageId}, "", to)); err != nil {
				return err
			}
			return raw.Ack(false)
		})
	}
	return moved, cmp.Or(group.Wait(), ctx.Err())
}
