package bus

import (
	"context"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/duration"
)

// KeyDue is the queue to which a delayed message returns after each step of its delay.
const KeyDue = "routes.due"

// HeaderParcel holds the destination of a message that is in KeyDue or in a staging queue.
const HeaderParcel = "beds-route-to"

// delaySteps are the delays of KeyDue's lanes. RabbitMQ expires a message only at the head of a queue,
// so each lane has one fixed delay. Any other delay is made of several steps.
var delaySteps = []time.Duration{
	100 * time.Millisecond, 300 * time.Millisecond, time.Second, 3 * time.Second, 10 * time.Second, 30 * time.Second,
	time.Minute, 5 * time.Minute, 15 * time.Minute, time.Hour, 6 * time.Hour, 24 * time.Hour, 7 * 24 * time.Hour,
}

func dueLane(delay time.Duration) lane {
	return lane{".in." + duration.Duration(delay).String(), delay}
}

// dueLanes returns a lane for each delay step. Only KeyDue has them.
func (q Queue) dueLanes() (lanes []lane) {
	if q.key != KeyDue {
		return nil
	}
	for _, delay := range delaySteps {
		lanes = append(lanes, dueLane(delay))
	}
	return lanes
}

// DelayQueue returns the address of the lane with the longest delay that fits in wait. A message
// sent there reaches KeyDue after that delay. The lane may exceed wait by the shortest step, so that
// a round wait such as a minute still takes one step when a moment of it has already passed.
func (b *Bus) DelayQueue(wait time.Duration) Address {
	chosen := delaySteps[0]
	for _, delay := range delaySteps {
		if delay <= wait+delaySteps[0] {
			chosen = delay
		}
	}
	q := b.Queue(KeyDue)
	return Address{key: q.Name() + dueLane(chosen).suffix, Create: func(ctx context.Context) error {
		if err := q.Declare(ctx); err != nil {
			return err
		}
		return b.ensure(ctx, q.step(dueLane(chosen)))
	}}
}

// step returns the declaration of a delay step's lane. It has no binding, since messages are sent to it by name.
func (q Queue) step(l lane) declaration {
	d := q.lane(l)
	d.keys = nil
	d.arguments[amqp.QueueMessageTTLArg] = l.delay.Milliseconds()
	d.arguments[maxBytesArgument] = int64(q.bus.config.MaxQueueBytes)
	return d
}
