package bus

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
)

// Depth is RabbitMQ's counts for a queue. They leave out the messages that consumers hold.
type Depth struct {
	Messages int `json:"messages"`
	// Consumers, on a quorum queue, includes one that has been cancelled and still holds messages.
	Consumers int `json:"consumers"`
	Delayed   int `json:"delayed"` // in the retry and wait lanes
	Dead      int `json:"dead"`    // in the dead-letter queue
}

// Depth counts the queue and its lanes, and reports whether it exists.
func (q Queue) Depth(ctx context.Context) (depth Depth, exists bool, err error) {
	state, exists, err := q.bus.inspect(ctx, q.Name())
	if !exists {
		return Depth{}, false, err
	}
	depth = Depth{Messages: state.Messages, Consumers: state.Consumers}
	for _, l := range slices.Concat(q.bus.delayLanes(), q.stepLanes(), []lane{deadLane}) {
		var lane amqp.Queue
		if lane, _, err = q.bus.inspect(ctx, q.Name()+l.suffix); err != nil {
			return Depth{}, false, err
		}
		if l == deadLane {
			depth.Dead = lane.Messages
		} else {
			depth.Delayed += lane.Messages
		}
	}
	return depth, true, nil
}

// Unroutable is a routing key on which RabbitMQ has returned this node's publishes.
type Unroutable struct {
	Key        string `json:"key"`
	Count      int64  `json:"count"`
	SecondsAgo int64  `json:"seconds_ago"` // the last one
	last       time.Time
}

// returns counts returned publishes by routing key. It stays small, since a node publishes only on
// the keys of its templates and services.
type returns struct {
	mu    sync.Mutex
	byKey map[string]Unroutable
}

// NoteUnroutable counts a publish that RabbitMQ returned. The node's other connections report theirs here too.
func (b *Bus) NoteUnroutable(key string) {
	r := &b.returns
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.byKey == nil {
		r.byKey = map[string]Unroutable{}
	}
	r.byKey[key] = Unroutable{Key: key, Count: r.byKey[key].Count + 1, last: time.Now()}
}

// Unroutables lists what NoteUnroutable has counted, by key.
func (b *Bus) Unroutables() []Unroutable {
	b.returns.mu.Lock()
	defer b.returns.mu.Unlock()
	list := slices.SortedFunc(maps.Values(b.returns.byKey), func(x, y Unroutable) int { return strings.Compare(x.Key, y.Key) })
	for at := range list {
		list[at].SecondsAgo = int64(time.Since(list[at].last).Seconds())
	}
	return list
}

// Verify checks the exchanges as Claim does, but fails if no node has claimed them. It is for
// programs that must not create anything.
func (b *Bus) Verify(ctx context.Context) error {
	err := b.consuming.Use(ctx, func(ch *amqp.Channel) error {
		if err := ch.ExchangeDeclarePassive(b.exchange(ownerExchange), amqp.ExchangeFanout, true, false, true, false, nil); err != nil {
			return err
		}
		return b.declareExchanges(ch)
	})
	if isNotFound(err) {
		return errors.New("no node has ever started in this vhost")
	}
	return err
}
