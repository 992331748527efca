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

// The control queue is small and its messages expire soon. So a node that has stopped reading does
// not pile up commands, or obey one long after it was given.
const (
	controlTTL      = 10 * time.Second
	controlLength   = 1000
	controlBytes    = 16 << 20
	controlPrefetch = 8

	firstRelisten = 100 * time.Millisecond
	maxRelisten   = 2 * time.Second
)

// Listen serves this node's control queue until ctx ends, and declares it again whenever it is lost.
// It calls bound each time the queue is ready. Messages are handled concurrently.
func (b *Bus) Listen(ctx context.Context, bound func(), handle func(*Delivery)) {
	var handlers sync.WaitGroup
	defer handlers.Wait()
	queue := b.Queue(QueueSpec{Key: event.KeyNodePrefix + b.node})
	logged := false
	for failures := 1; ctx.Err() == nil; failures++ {
		deliveries, release, err := queue.bindControl(ctx)
		if errors.Is(err, ErrMismatch) && !logged {
			logged = true
			b.log.Error().Err(err).Msg("the control queue cannot be declared, so this node is not ready")
		}
		if err == nil {
			failures = 1
			logged = false
			bound()
			cancelRelease := context.AfterFunc(ctx, release)
			for raw := range deliveries {
				handlers.Go(func() {
					delivery := &Delivery{queue: queue, raw: raw, received: time.Now()}
					defer delivery.Ack()
					handle(delivery)
				})
			}
			if cancelRelease() {
				release()
			}
		}
		retry.Sleep(ctx, retry.Backoff(firstRelisten, maxRelisten, failures))
	}
}

// bindControl declares, binds and consumes an exclusive control queue. The name is new each time,
// because RabbitMQ may not have noticed yet that the connection which owns the last one is dead.
func (q Queue) bindControl(ctx context.Context) (<-chan amqp.Delivery, func(), error) {
	b := q.bus
	name := q.Name() + "." + rand.Text()[:6]
	consuming := make(chan (<-chan amqp.Delivery), 1)
	_, release, err := b.consuming.Channel(ctx, func(ch *amqp.Channel) error {
		if err := b.declareExchanges(ch); err != nil {
			return err
		}
		_, err := ch.QueueDeclare(name, false, true, true, false, amqp.Table{
			"x-queue-type": amqp.QueueTypeClassic, "x-message-ttl": controlTTL.Milliseconds(),
			"x-max-length": int64(controlLength), maxBytesArgument: int64(controlBytes),
		})
		for _, key := range []string{q.spec.Key, event.KeyAllNodes} {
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
