package chaos

import (
	"encoding/json"
	"fmt"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	feedQueue = "chaos.feed"

	// mispublished is how the change feed can contradict the audit trail.
	mispublished = "published another number of times than audited"
)

// subscribeToFeed makes a durable queue that gathers every change event from now on.
func subscribeToFeed(t *testing.T, settings *config.Config) {
	plain := nodetest.Plain(t, settings)
	_, err := plain.QueueDeclare(feedQueue, true, false, false, false, amqp.Table{"x-queue-type": "quorum"})
	rig.Must(t, err)
	rig.Must(t, plain.QueueBind(feedQueue, "chg.#", settings.Broker.ExchangePrefix+event.Exchange, false, nil))
}

// publishedChanges empties that queue. Delivery is at least once, so it drops exact repeats.
func publishedChanges(t *testing.T, settings *config.Config) (changes []event.Change) {
	plain := nodetest.Plain(t, settings)
	defer plain.Close()
	waiting := plain.Depth(feedQueue)
	rig.Must(t, plain.Qos(1000, 0, false))
	deliveries, err := plain.ConsumeWithContext(t.Context(), feedQueue, "", false, false, false, false, nil)
	rig.Must(t, err)

	seen := map[string]bool{}
	for range waiting {
		delivery := <-deliveries
		rig.Must(t, delivery.Ack(false))
		if seen[string(delivery.Body)] {
			continue
		}
		seen[string(delivery.Body)] = true
		var change event.Change
		rig.Must(t, json.Unmarshal(delivery.Body, &change))
		changes = append(changes, change)
	}
	return changes
}

// checkFeed wants the feed and the audit trail to tell of the same changes. checkTrail holds the
// trail to the records, so together they find an event that is missing or that no record explains,
// such as one from a write that was rolled back.
func checkFeed(e evidence) (violations []string) {
	type change struct {
		request name
		id      string
	}
	type counts struct{ published, audited int }
	changes := map[change]counts{}
	for _, published := range e.feed {
		key := change{name{published.Template, published.RequestID}, published.ID}
		count := changes[key]
		count.published++
		changes[key] = count
	}
	for _, entry := range e.trail {
		key := change{name{entry.Template, entry.RequestID}, entry.ID}
		count := changes[key]
		count.audited++
		changes[key] = count
	}

	for key, count := range changes {
		if count.published != count.audited {
			violations = append(violations, fmt.Sprintf("%s: the change %s of %v, published %d times, audited %d",
				mispublished, key.id, key.request, count.published, count.audited))
		}
	}
	return violations
}
