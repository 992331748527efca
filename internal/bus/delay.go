package bus

import (
	"context"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/duration"
)

// HeaderRouteTo holds the final destination of a message that waits in another queue on its way there.
const HeaderRouteTo = "beds-route-to"

func stepLane(delay time.Duration) lane {
	return lane{".in." + duration.Duration(delay).String(), delay}
}

// stepLanes returns a lane for each of the spec's delay steps.
func (q Queue) stepLanes() (lanes []lane) {
	for _, delay := range q.spec.DelaySteps {
		lanes = append(lanes, stepLane(delay))
	}
	return lanes
}

// DelayQueue returns the address of the lane with the longest delay that fits in wait. A message
// sent there reaches this queue after that delay. The lane may exceed wait by the shortest step, so
// that a round wait such as a minute still takes one step when a moment of it has already passed.
// The queue's spec must have DelaySteps.
func (q Queue) DelayQueue(wait time.Duration) Address {
	shortest := q.spec.DelaySteps[0]
	chosen := shortest
	for _, delay := range q.spec.DelaySteps {
		if delay <= wait+shortest {
			chosen = delay
		}
	}
	l := stepLane(chosen)
	return Address{key: q.Name() + l.suffix, Create: func(ctx context.Context) error {
		if err := q.Declare(ctx); err != nil {
			return err
		}
		return q.bus.ensure(ctx, q.step(l))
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
