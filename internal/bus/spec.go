package bus

import (
	"time"

	"github.com/beds-go/beds/internal/config"
)

// QueueSpec says what a queue is like. A spec with only a Key is an ordinary queue, which refuses
// new messages when it is full. Every program that declares a queue must give the same spec.
type QueueSpec struct {
	// Key is the queue's routing key. The queue's name is the queue tag followed by it.
	Key string
	// MaxBytes picks the setting that limits the queue's size. If nil, broker.max_queue_bytes does.
	MaxBytes func(config.Broker) config.Bytes
	// CopyOf, if set, makes this a side queue, which gets a copy of everything sent on that source's
	// key. It drops its oldest messages when full, so it never holds up the source's own queue. A
	// message sent on its own key, such as a replayed dead letter, reaches only the side queue.
	CopyOf *QueueSpec
	// DelaySteps, shortest first, are the delays that [Queue.DelayQueue] chooses from. RabbitMQ expires
	// a message only at the head of a queue, so each step has its own lane. Any other delay is made
	// of several steps.
	DelaySteps []time.Duration
}

func (s QueueSpec) maxBytes(settings config.Broker) int64 {
	if s.MaxBytes == nil {
		return int64(settings.MaxQueueBytes)
	}
	return int64(s.MaxBytes(settings))
}
