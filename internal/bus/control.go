package bus

import (
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/pkg/event"
)

// A node that has stopped reading gathers few commands, and none that it would obey much later.
const (
	controlTTL      = 10 * time.Second
	controlLength   = 1000
	controlBytes    = 16 << 20
	controlPrefetch = 8

	firstRelisten = 100 * time.Millisecond
	maxRelisten   = 2 * time.Second
)

// Listen serves this node's control queue until ctx ends, and declares it anew whenever it is lost.
// bound is called each time that it is in place. Messages are handled side by side.
func (b *Bus) Listen(ctx context.Context, bound func(), handle func(*Delivery)) {
	var handlers sync.WaitGroup
	defer handlers.Wait()
	queue, told := b.Queue(event.KeyNodePrefix+b.node), false
	for failures := 1; ctx.Err() == nil; failures++ {
		deliveries, release, err := queue.bindControl(ctx)
		if errors.Is(err, ErrMismatch) && !told {
			told = true
			b.log.Error().Err(err).Msg("the control queue cannot be declared, so this node is not ready")
		}
		if err == nil {
			failures, told = 1, false
			bound()
			released := context.AfterFunc(ctx, release)
			for raw := range deliveries {
				handlers.Go(func() {
					delivery := &Delivery{queue: queue, raw: raw, received: time.Now()}
					defer delivery.Ack()
					handle(delivery)
				})
			}
			if released() {
				release()
			}
		}
		retry.Sleep(ctx, retry.Backoff(firstRelisten, maxRelisten, failures))
	}
}

// bindControl takes a new name each time: RabbitMQ may not yet know that the last connection is dead.
func (q Queue) bindControl(ctx context.Context) (<-chan amqp.Delivery, func(), error) {
	b, name := q.bus, q.Name()+"."+rand.Text()[:6]
	consuming := make(chan (<-chan amqp.Delivery), 1)
	_, release, err := b.consuming.Channel(ctx, func(ch *amqp.Channel) error {
		if err := b.declareExchanges(ch); err != nil {
			return err
		}
		_, err := ch.QueueDeclare(name, false, true, true, false, amqp.Table{
			"x-queue-type": amqp.QueueTypeClassic, "x-message-ttl": controlTTL.Milliseconds(),
			"x-max-length": int64(controlLength), maxBytesArgument: int64(controlBytes),
		})
		for _, key := range []string{q.key, event.KeyAllNodes} {
			if err == nil {
				err = ch.QueueBind(name, key, b.exchange(event.Exchange), false, nil)
			}
		}
		if err == nil {
			err = ch.Qos(controlPrefetch, 0, false)
		}
		if err != nil {
			return classify(err)
		}
		deliveries, err := ch.Consume(name, "", false, true, false, false, nil)
		consuming <- deliveries
		return classify(err)
	})
	if err != nil {
		return nil, nil, err
	}
	return <-consuming, release, nil
}
