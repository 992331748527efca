package bus

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// headerHistory holds the attempts before the latest, as JSON.
	headerHistory = "beds-history"
	// headerReplay names the dead letter that a message replays. It is a header so that callers of
	// the HTTP gateway cannot set it.
	headerReplay = "beds-replay"

	maxHistory      = 20
	maxHistoryBytes = 300 // of each reason
)

// CodeBroker is the code of an attempt that RabbitMQ itself ended.
const CodeBroker event.Code = "broker"

// Attempt is one failure of a message.
type Attempt struct {
	At     time.Time  `json:"at"`
	Node   string     `json:"node,omitempty"`
	Queue  string     `json:"queue"`
	Code   event.Code `json:"code"`
	Field  string     `json:"field,omitempty"`
	Reason string     `json:"reason"`
}

// Envelope is what a replay needs of a message besides its body. Headers holds those of the sender's
// headers that are strings, numbers or booleans.
type Envelope struct {
	MessageID, Type, ContentType, ContentEncoding, AppID string
	Priority                                             uint8
	HandedOver                                           bool
	Headers                                              map[string]any
	CorrelationID                                        string
}

// Death is what a dead letter's headers say.
type Death struct {
	Envelope
	// Attempts is oldest first, and never empty. The last one's At is zero if its time is unknown.
	Attempts []Attempt
	// ReplayOf is set if the message was a replay that failed again. It names the earlier dead letter.
	ReplayOf    string
	Redelivered bool
}

// IsReplay reports whether an operator sent the message again from the dead letters.
func (d *Delivery) IsReplay() bool { return d.text(headerReplay) != "" }

func (d *Delivery) text(header string) string {
	text, _ := d.raw.Headers[header].(string)
	return text
}

// attempts lists the failures that the headers record.
func (d *Delivery) attempts() (attempts []Attempt) {
	if json.Unmarshal([]byte(d.text(headerHistory)), &attempts) != nil {
		attempts = nil
	}
	if at, err := time.Parse(time.RFC3339Nano, d.text(headerFailedAt)); err == nil {
		latest := Attempt{at, d.text(headerNode), d.text(headerQueue), event.Code(d.text(headerCode)), d.text(headerField), d.text(headerReason)}
		// Waiting for a hand-over uses no attempt.
		if latest.Code != event.CodeUnavailable || strings.HasSuffix(d.queue.spec.Key, deadLane.suffix) {
			attempts = append(attempts, latest)
		}
	}
	return attempts[max(len(attempts)-maxHistory, 0):]
}

// recordHistory writes the delivery's failures so far into headers, since the next failure is about
// to overwrite the headers of the latest.
func (d *Delivery) recordHistory(headers amqp.Table) {
	attempts := d.attempts()
	for at, attempt := range attempts {
		attempts[at].Reason = clip.Within(attempt.Reason, maxHistoryBytes)
	}
	if text, err := json.Marshal(attempts); err == nil && len(attempts) > 0 {
		headers[headerHistory] = string(text)
	}
}

// Death reads the failures and properties of a delivery from a dead-letter queue.
func (d *Delivery) Death() Death {
	raw := d.raw
	death := Death{
		Envelope: Envelope{raw.MessageId, raw.Type, raw.ContentType, raw.ContentEncoding, raw.AppId, raw.Priority, d.HandOvers() > 0, map[string]any{}, raw.CorrelationId},
		Attempts: d.attempts(), ReplayOf: d.text(headerReplay), Redelivered: raw.Redelivered,
	}
	for name, value := range raw.Headers {
		switch value.(type) {
		case string, []byte, bool, int8, uint8, int16, int32, int64, float32, float64:
			if !isBrokerHeader(name) && !isTransientHeader(name) {
				death.Headers[name] = value
			}
		}
	}
	// Only RabbitMQ adds x-death. A message that a node dead-lettered has none.
	queue := strings.TrimSuffix(d.queue.Name(), deadLane.suffix)
	if deaths, _ := raw.Headers["x-death"].([]any); len(deaths) > 0 {
		death.Attempts = append(death.Attempts, brokerAttempt(deaths, queue))
	} else if len(death.Attempts) == 0 {
		death.Attempts = []Attempt{{Queue: queue, Code: CodeBroker, Reason: "it was put in the dead-letter queue with no reason given"}}
	}
	return death
}

// isTransientHeader reports whether a header is one of BEDS's own that a replay drops. Those that
// routes need are kept.
func isTransientHeader(name string) bool {
	return strings.HasPrefix(name, "beds-") && name != event.HeaderHops && !strings.HasPrefix(name, "beds-route-")
}

var brokerReasons = map[string]string{
	"expired":        "its AMQP expiration passed while it was queued",
	"rejected":       "a consumer rejected it",
	"maxlen":         "the queue was full",
	"delivery_limit": "it was delivered too many times",
}

// brokerAttempt describes the x-death entry of the queue, or the latest entry if the queue has none.
func brokerAttempt(deaths []any, queue string) Attempt {
	chosen, _ := deaths[0].(amqp.Table)
	for _, entry := range deaths {
		if death, _ := entry.(amqp.Table); death["queue"] == queue {
			chosen = death
			break
		}
	}
	at, _ := chosen["time"].(time.Time)
	reason, _ := chosen["reason"].(string)
	return Attempt{At: at.UTC(), Queue: queue, Code: CodeBroker, Reason: fmt.Sprintf("RabbitMQ dead-lettered it: %s", cmp.Or(brokerReasons[reason], reason))}
}

// HasDeadLetterQueue reports whether the queue's dead-letter queue exists.
func (q Queue) HasDeadLetterQueue(ctx context.Context) (bool, error) {
	_, exists, err := q.bus.inspect(ctx, q.Name()+deadLane.suffix)
	return exists, err
}

// ConsumeDeadLetters declares only the queue's dead-letter queue, and starts taking its messages.
func (q Queue) ConsumeDeadLetters(ctx context.Context) (*Consumer, error) {
	err := q.bus.consuming.Use(ctx, func(ch *amqp.Channel) error {
		if err := q.bus.declareExchanges(ch); err != nil {
			return err
		}
		return classify(q.lane(deadLane).declare(ch))
	})
	if err != nil {
		return nil, err
	}
	return q.bus.Queue(QueueSpec{Key: q.spec.Key + deadLane.suffix}).consume(ctx)
}

// Replay sends a dead letter to this queue only, with its attempts reset and no reply address.
// Its error is one of package link's.
func (q Queue) Replay(ctx context.Context, letter string, e Envelope, body []byte) error {
	headers := amqp.Table{}
	for name, value := range e.Headers {
		headers[name] = value
	}
	headers[headerReplay] = letter
	if e.HandedOver {
		headers[headerHandOvers] = int64(1)
	}
	return q.bus.publisher.Publish(ctx, link.Message{Exchange: q.bus.exchange(event.Exchange), Key: q.returnKey(), Publishing: amqp.Publishing{
		Headers: headers, MessageId: e.MessageID, Type: e.Type, ContentType: e.ContentType, ContentEncoding: e.ContentEncoding,
		AppId: e.AppID, CorrelationId: e.CorrelationID, Priority: e.Priority, Body: body,
	}})
}
