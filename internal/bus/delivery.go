package bus

import (
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/pkg/event"
)

const jsonType = "application/json"

// The headers of a republished message. Attempts are counted here because RabbitMQ 4 ignores a
// republished x-death.
const (
	headerAttempts  = "beds-attempts"
	headerHandOvers = "beds-hand-overs"
	headerReason    = "beds-reason"
	headerCode      = "beds-code"
	headerField     = "beds-field"
	headerQueue     = "beds-queue"
	headerKey       = "beds-key"
	headerNode      = "beds-node"
	headerFailedAt  = "beds-failed-at"
)

// maxReasonBytes limits a failure's reason, because all of a message's headers must fit in one AMQP frame.
const maxReasonBytes = 2000

// Delivery is a message that a consumer has received.
type Delivery struct {
	queue    Queue
	raw      amqp.Delivery
	received time.Time
}

// Received returns when the message reached this process.
func (d *Delivery) Received() time.Time { return d.received }

// Body returns the message's bytes.
func (d *Delivery) Body() []byte { return d.raw.Body }

// MessageID returns the AMQP message_id.
func (d *Delivery) MessageID() string { return d.raw.MessageId }

// Type returns the AMQP type.
func (d *Delivery) Type() string { return d.raw.Type }

// Traceparent returns the header of that name, which some clients send as bytes.
func (d *Delivery) Traceparent() string { return d.senderText(trace.Header) }

// Tenant returns the header of that name, and whether the message has it in any form.
func (d *Delivery) Tenant() (name string, given bool) {
	return d.senderText(event.HeaderTenant), d.raw.Headers[event.HeaderTenant] != nil
}

func (d *Delivery) senderText(header string) string {
	if raw, ok := d.raw.Headers[header].([]byte); ok {
		return string(raw)
	}
	return d.text(header)
}

// WantsReply reports whether the message has a reply address. A side queue's copy is never answered.
func (d *Delivery) WantsReply() bool { return d.raw.ReplyTo != "" && !d.queue.IsSide() }

// WantsEarlyReplies reports whether the sender wants a bundle's replies as they become ready, and
// not all together after its slowest request.
func (d *Delivery) WantsEarlyReplies() bool { return d.raw.Headers[event.HeaderEarlyReplies] == true }

// Attempts counts the message's failed attempts so far.
func (d *Delivery) Attempts() int { return d.count(headerAttempts) }

// CanRetry reports whether the message has a retry left.
func (d *Delivery) CanRetry() bool { return d.Attempts() < len(d.queue.bus.config.RetryDelays) }

// FirstWait reports whether the message has not come from the wait lane.
func (d *Delivery) FirstWait() bool {
	return d.raw.Headers[headerCode] != string(event.CodeUnavailable)
}

// HandOvers counts the hand-overs that brought the message here.
func (d *Delivery) HandOvers() int { return d.count(headerHandOvers) }

// Hops counts the routes that the message has passed through, including those of the messages that caused it.
func (d *Delivery) Hops() int { return d.count(event.HeaderHops) }

func (d *Delivery) count(header string) int {
	switch n := d.raw.Headers[header].(type) {
	case int64:
		return int(min(max(n, 0), 1<<20))
	case int32:
		return int(min(max(n, 0), 1<<20))
	}
	return 0
}

// Ack removes the message from its queue. If the channel is gone, it will be delivered again.
func (d *Delivery) Ack() { _ = d.raw.Ack(false) }

// Reply sends an answer to the reply address, and reports false if it had to be dropped.
func (d *Delivery) Reply(body []byte) bool {
	return d.queue.bus.replies.send(link.Message{Key: d.raw.ReplyTo, Publishing: amqp.Publishing{
		ContentType: jsonType, CorrelationId: d.raw.CorrelationId, DeliveryMode: d.raw.DeliveryMode, Body: body,
	}})
}
