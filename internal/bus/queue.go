package bus

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/pkg/event"
)

const (
	// waitDelay is how long a request stays in the wait lane before its hand-over is tried again.
	waitDelay = 2 * time.Second
	// deliveryLimit is high enough to mean no limit; -1 is not safe on RabbitMQ 3.x. By default
	// RabbitMQ 4 drops a message after 20 deliveries, and each crash or pause of a node counts as a
	// delivery of every message that it held.
	deliveryLimit = 1_000_000_000

	maxBytesArgument = "x-max-length-bytes"
)

// Queue is the durable queue of a routing key, with its lanes.
type Queue struct {
	bus  *Bus
	spec QueueSpec
}

// Queue returns the queue that spec describes. It declares nothing.
func (b *Bus) Queue(spec QueueSpec) Queue { return Queue{b, spec} }

// Key returns the routing key.
func (q Queue) Key() string { return q.spec.Key }

// Name returns the queue's name, tag included.
func (q Queue) Name() string { return q.bus.config.QueueTag + q.spec.Key }

// returnKey is a routing key that reaches this queue only, even if other queues share its main key.
func (q Queue) returnKey() string { return "requeue." + q.spec.Key }

// lane is a helper queue beside the main one. Its name is the main queue's name plus the suffix. It
// is bound to beds.dlx by the main queue's routing key plus the suffix.
type lane struct {
	suffix string
	// delay is set on each message, so that it can change without redeclaring the lane.
	delay time.Duration
}

var (
	deadLane = lane{suffix: ".dlq"}
	waitLane = lane{suffix: ".wait", delay: waitDelay}
)

// retryLanes returns a lane for each retry delay. They cannot share one, because RabbitMQ expires a
// message only at the head of a queue.
func (b *Bus) retryLanes() []lane {
	lanes := make([]lane, len(b.config.RetryDelays))
	for at, delay := range b.config.RetryDelays {
		lanes[at] = lane{".retry", delay.Std()}
		if at > 0 {
			lanes[at].suffix += "." + delay.String()
		}
	}
	return lanes
}

func (b *Bus) delayLanes() []lane { return append(b.retryLanes(), waitLane) }

// declaration is a durable queue and its bindings.
type declaration struct {
	name      string
	arguments amqp.Table
	exchange  string
	keys      []string
}

func (q Queue) main() declaration {
	if q.IsSide() {
		return q.side()
	}
	c := q.bus.config
	arguments := amqp.Table{
		"x-queue-type": c.QueueType, "x-overflow": "reject-publish", maxBytesArgument: q.spec.maxBytes(c),
		"x-dead-letter-exchange": q.bus.exchange(deadExchange), "x-dead-letter-routing-key": q.spec.Key + deadLane.suffix,
	}
	if c.QueueType == amqp.QueueTypeQuorum {
		arguments["x-dead-letter-strategy"] = "at-least-once"
		arguments["x-delivery-limit"] = int64(deliveryLimit)
	} else if c.MaxPriority > 0 {
		arguments["x-max-priority"] = int64(c.MaxPriority)
	}
	return declaration{q.Name(), arguments, q.bus.exchange(event.Exchange), []string{q.returnKey(), q.spec.Key}}
}

// lane returns a lane's declaration. It is a quorum queue whatever the main one is, because a classic
// queue drops an expired message if the main queue is full or missing.
func (q Queue) lane(l lane) declaration {
	arguments := amqp.Table{"x-queue-type": amqp.QueueTypeQuorum, "x-delivery-limit": int64(deliveryLimit)}
	if l != deadLane {
		maps.Copy(arguments, amqp.Table{
			"x-overflow": "reject-publish", "x-dead-letter-strategy": "at-least-once",
			"x-dead-letter-exchange": q.bus.exchange(event.Exchange), "x-dead-letter-routing-key": q.returnKey(),
		})
	}
	return declaration{q.Name() + l.suffix, arguments, q.bus.exchange(deadExchange), []string{q.spec.Key + l.suffix}}
}

func (d declaration) declare(ch *amqp.Channel) error {
	_, err := ch.QueueDeclare(d.name, true, false, false, false, d.arguments)
	for _, key := range d.keys {
		if err == nil {
			err = ch.QueueBind(d.name, key, d.exchange, false, nil)
		}
	}
	return err
}

// Declare makes the exchanges, the lanes and then the queue, where they are missing.
func (q Queue) Declare(ctx context.Context) error {
	if err := q.declareSource(ctx); err != nil {
		return err
	}
	if err := q.declareLanes(ctx); err != nil {
		return err
	}
	d := q.main()
	err := q.bus.consuming.Use(ctx, d.declare)
	// If only the size limit differs, use the queue as it is, so that its backlog is still served.
	if differs, ok := parseMismatch(err); ok && differs.argument == maxBytesArgument {
		if current, parseErr := strconv.ParseInt(differs.current, 10, 64); parseErr == nil {
			q.bus.log.Warn().Str("queue", d.name).Int64("current_bytes", current).Interface("configured_bytes", d.arguments[maxBytesArgument]).
				Msgf("the queue keeps the size it was made with; %s", q.rebuildAdvice())
			d.arguments[maxBytesArgument] = current
			err = q.bus.consuming.Use(ctx, d.declare)
		}
	}
	if differs, ok := parseMismatch(err); ok && differs.isOfType(d.arguments) {
		return fmt.Errorf("%w: the queue %s exists as another type than broker.queue_type, %q; set that back, or %s",
			ErrMismatch, d.name, q.bus.config.QueueType, q.rebuildAdvice())
	} else if ok {
		return fmt.Errorf("%w: the queue %s exists with %s %q, and the configuration asks for %v; set it back, or %s",
			ErrMismatch, d.name, differs.argument, differs.current, d.arguments[differs.argument], q.rebuildAdvice())
	}
	return classify(err)
}

func (q Queue) rebuildAdvice() string {
	return fmt.Sprintf("stop its consumers and run `beds queue rebuild %s`, which keeps every message", q.spec.Key)
}

func (q Queue) declareLanes(ctx context.Context) error {
	return q.bus.consuming.Use(ctx, func(ch *amqp.Channel) error {
		err := q.bus.declareExchanges(ch)
		for _, l := range append(q.bus.delayLanes(), deadLane) {
			if err == nil {
				err = classify(q.lane(l).declare(ch))
			}
		}
		return err
	})
}

// Backlog counts the messages that wait in the queue and its delay lanes. RabbitMQ leaves out
// those that a consumer holds.
func (q Queue) Backlog(ctx context.Context) (int, error) {
	var names []string
	for _, l := range q.bus.delayLanes() {
		names = append(names, q.Name()+l.suffix)
	}
	total := 0
	for _, name := range slices.Concat(names, []string{q.holdingName(), q.Name()}) {
		state, _, err := q.bus.inspect(ctx, name)
		if err != nil {
			return 0, err
		}
		total += state.Messages
	}
	return total, nil
}

// inspect returns a queue's counts without declaring it. A missing queue is not an error.
func (b *Bus) inspect(ctx context.Context, name string) (state amqp.Queue, exists bool, err error) {
	found := make(chan amqp.Queue, 1)
	err = b.consuming.Use(ctx, func(ch *amqp.Channel) error {
		state, err := ch.QueueDeclarePassive(name, true, false, false, false, nil)
		found <- state
		return err
	})
	if err == nil {
		return <-found, true, nil
	}
	if isNotFound(err) {
		err = nil
	}
	return amqp.Queue{}, false, err
}
