package relay

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	amqp "github.com/rabbitmq/amqp091-go"
	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// refusalMemory is how long after a refusal the next is taken for the same full queue's.
	refusalMemory = time.Minute
	// bundleBytes is where a bundle of audit entries stops growing.
	bundleBytes = 1 << 20
)

type feed struct {
	bus       *bus.Bus
	publisher *bus.BatchPublisher
	refusals  prometheus.Counter
	log       zerolog.Logger

	lastRefusal, lastWarning time.Time
}

// send cannot tell which queue has refused a change, and a repeat reaches them all. So it repeats
// once, in case the fault was passing, and not again while refusals go on.
func (f *feed) send(ctx context.Context, events []store.Event) (int, error) {
	messages := make([]link.Message, len(events))
	for at, e := range events {
		messages[at] = f.bus.KeyAddress(e.Route).With(amqp.Publishing{ContentType: "application/json", MessageId: e.ID, Body: e.AppendJSON(nil)})
	}
	answered, refused, err := f.publisher.Broadcast(ctx, messages)
	if len(refused) > 0 && time.Since(f.lastRefusal) > refusalMemory {
		retry.Sleep(ctx, firstPause)
		var again error
		if _, refused, again = f.publisher.Broadcast(ctx, refused); again != nil {
			return 0, again
		}
	}
	if len(refused) == 0 {
		return answered, err
	}
	f.refusals.Add(float64(len(refused)))
	if f.lastRefusal = time.Now(); time.Since(f.lastWarning) > refusalMemory {
		f.lastWarning = f.lastRefusal
		f.log.Warn().Str("key", refused[0].Key).Msg("a subscriber's queue is full or failing, and misses changes; the others get them")
	}
	return answered, err
}

type trail struct{ bus *bus.Bus }

// send counts only the entries that admin's queue has taken.
func (t trail) send(ctx context.Context, events []store.Event) (confirmed int, err error) {
	for confirmed < len(events) {
		bundle, end := []byte{'['}, confirmed
		for ; end < len(events) && (end == confirmed || len(bundle)+len(events[end].Body) < bundleBytes); end++ {
			bundle = append(rawjson.AppendComma(bundle), `{"op":"`+protocol.OpAuditRecord+`","id":`...)
			bundle = append(rawjson.AppendString(bundle, events[end].ID), `,"args":`...)
			bundle = append(events[end].AppendJSON(bundle), '}')
		}
		if err := t.bus.Post(ctx, event.KeyAdmin, append(bundle, ']')); errors.Is(err, link.ErrUnroutable) {
			return confirmed, errors.New(link.NoQueue(event.KeyAdmin))
		} else if err != nil {
			return confirmed, err
		}
		confirmed = end
	}
	return confirmed, nil
}
