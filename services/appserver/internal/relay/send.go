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
	// Refusals that are less than refusalWindow apart are assumed to come from the same full queue.
	refusalWindow = time.Minute
	// bundleBytes limits the size of a bundle of audit entries.
	bundleBytes = 1 << 20
)

// feed publishes changes to their subscribers.
type feed struct {
	bus       *bus.Bus
	publisher *bus.BatchPublisher
	refusals  prometheus.Counter
	log       zerolog.Logger

	lastRefusal, lastWarning time.Time
}

// send publishes changes, and returns how many can leave the outbox. RabbitMQ does not say which queue
// refused a change, and a resend reaches every subscriber. So a refused change is resent once, in case
// the failure was transient, and not at all while refusals keep coming.
func (f *feed) send(ctx context.Context, events []store.Event) (int, error) {
	messages := make([]link.Message, len(events))
	for at, e := range events {
		messages[at] = f.bus.KeyAddress(e.Route).With(amqp.Publishing{ContentType: "application/json", MessageId: e.ID, Body: e.AppendJSON(nil)})
	}
	answered, refused, err := f.publisher.Broadcast(ctx, messages)
	if len(refused) > 0 && time.Since(f.lastRefusal) > refusalWindow {
		retry.Sleep(ctx, firstPause)
		var resendErr error
		_, refused, resendErr = f.publisher.Broadcast(ctx, refused)
		if resendErr != nil {
			return 0, resendErr
		}
	}
	if len(refused) == 0 {
		return answered, err
	}
	f.refusals.Add(float64(len(refused)))
	f.lastRefusal = time.Now()
	if time.Since(f.lastWarning) > refusalWindow {
		f.lastWarning = f.lastRefusal
		f.log.Warn().Str("key", refused[0].Key).Msg("a subscriber's queue is full or failing, and misses changes; the others get them")
	}
	return answered, err
}

// trail sends audit entries to admin.
type trail struct{ bus *bus.Bus }

// send posts the entries in bundles, and returns how many admin's queue has confirmed.
func (t trail) send(ctx context.Context, events []store.Event) (confirmed int, err error) {
	for confirmed < len(events) {
		bundle := []byte{'['}
		end := confirmed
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
