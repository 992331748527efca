package bus

import (
	"context"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/duration"
)

// KeyDue is the queue to which delayed messages return from each rung.
const KeyDue = "routes.due"

// HeaderParcel says where a message in KeyDue or a staging queue is going.
const HeaderParcel = "beds-route-to"

// rungs are the lanes of KeyDue. A message expires only at the head of a queue, so each lane has one
// delay, and any other is made of several.
var rungs = []time.Duration{
	100 * time.Millisecond, 300 * time.Millisecond, time.Second, 3 * time.Second, 10 * time.Second, 30 * time.Second,
	time.Minute, 5 * time.Minute, 15 * time.Minute, time.Hour, 6 * time.Hour, 24 * time.Hour, 7 * 24 * time.Hour,
}

func rungLane(delay time.Duration) lane {
	return lane{".in." + duration.Duration(delay).String(), delay}
}

// rungLanes is empty for every queue but KeyDue.
func (q Queue) rungLanes() (lanes []lane) {
	for _, delay := range rungs {
		if q.key == KeyDue {
			lanes = append(lanes, rungLane(delay))
		}
	}
	return lanes
}

// DelayQueue returns a message to KeyDue after as much of a wait as one lane can take. The lane may
// overshoot by the shortest one's delay, so that a usual wait needs no second.
func (b *Bus) DelayQueue(wait time.Duration) Address {
	chosen := rungs[0]
	for _, delay := range rungs {
		if delay <= wait+rungs[0] {
			chosen = delay
		}
	}
	q := b.Queue(KeyDue)
	return Address{key: q.Name() + rungLane(chosen).suffix, Create: func(ctx context.Context) error {
		d := q.lane(rungLane(chosen))
		d.keys, d.arguments[amqp.QueueMessageTTLArg], d.arguments[maxBytesArgument] = nil, chosen.Milliseconds(), int64(b.config.MaxQueueBytes)
		if err := q.Declare(ctx); err != nil {
			return err
		}
		return b.ensure(ctx, d)
	}}
}
