package bus

import (
	"context"
	"errors"
	"maps"
	"strconv"
	"strings"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/pkg/event"
)

// Part is all or some of a delivery's body. It is republished with the delivery's properties and reply address.
type Part struct {
	Body      []byte
	MessageID string
	// Traceparent, if set, replaces the header.
	Traceparent string
}

// HandOver sends the part to another routing key. Its error is one of package link's.
func (d *Delivery) HandOver(ctx context.Context, part Part, key string) error {
	b := d.queue.bus
	m := d.message(part, b.exchange(event.Exchange), key)
	m.Headers[headerHandOvers] = int64(d.HandOvers() + 1)
	delete(m.Headers, headerAttempts)
	err := b.publisher.Once(ctx, m)
	if errors.Is(err, link.ErrUnroutable) {
		b.NoteUnroutable(key)
	}
	return err
}

// Wait brings the part back to this queue a little later, using no attempt.
func (d *Delivery) Wait(ctx context.Context, part Part, cause *event.Error) error {
	return d.toLane(ctx, part, waitLane, cause, d.Attempts())
}

// Retry uses an attempt, and brings the part back after that attempt's delay. CanRetry must be true.
func (d *Delivery) Retry(ctx context.Context, part Part, cause *event.Error) error {
	return d.toLane(ctx, part, d.queue.bus.retryLanes()[d.Attempts()], cause, d.Attempts()+1)
}

// DeadLetter keeps the part, with the cause, for an operator.
func (d *Delivery) DeadLetter(ctx context.Context, part Part, cause *event.Error) error {
	return d.toLane(ctx, part, deadLane, cause, d.Attempts()+1)
}

// toLane publishes the part to a lane, with the cause in its headers. It retries until the lane has
// confirmed it or ctx ends, because the delivery cannot be acked until then.
func (d *Delivery) toLane(ctx context.Context, part Part, l lane, cause *event.Error, attempts int) error {
	q := d.queue
	b := q.bus
	m := d.message(part, b.exchange(deadExchange), q.spec.Key+l.suffix)
	d.recordHistory(m.Headers)
	maps.Copy(m.Headers, amqp.Table{
		headerReason: clip.Within(cause.Message, maxReasonBytes),
		headerCode:   string(cause.Code), headerField: cause.Field, headerAttempts: int64(attempts),
		headerQueue: q.Name(), headerKey: q.spec.Key, headerNode: b.node, headerFailedAt: time.Now().UTC().Format(time.RFC3339Nano),
	})
	if l.delay > 0 {
		m.Expiration = strconv.FormatInt(l.delay.Milliseconds(), 10)
	}
	for failures := 1; ; failures++ {
		err := b.publisher.Once(ctx, m)
		if errors.Is(err, link.ErrUnroutable) {
			b.log.Error().Str("queue", q.Name()+l.suffix).Msg("the queue is missing, and what it held is gone; declaring it again")
			if err = q.declareLanes(ctx); err == nil {
				err = b.publisher.Once(ctx, m)
			}
		}
		if err == nil || !retry.Sleep(ctx, b.publishing.Config().Pause(failures)) {
			return err
		}
	}
}

// message copies the delivery's properties. It leaves out what RabbitMQ would act on a second
// time: its own x- headers, copies to other keys, the expiration, and the sender's user_id.
func (d *Delivery) message(part Part, exchange, key string) link.Message {
	headers := amqp.Table{}
	for name, value := range d.raw.Headers {
		if !isBrokerHeader(name) {
			headers[name] = value
		}
	}
	fit(headers)
	if part.Traceparent != "" {
		headers[trace.Header] = part.Traceparent
	}
	raw := d.raw
	return link.Message{Exchange: exchange, Key: key, Publishing: amqp.Publishing{
		Headers: headers, ContentType: raw.ContentType, ContentEncoding: raw.ContentEncoding, Priority: raw.Priority,
		CorrelationId: raw.CorrelationId, ReplyTo: raw.ReplyTo, MessageId: part.MessageID, Timestamp: raw.Timestamp,
		Type: raw.Type, AppId: raw.AppId, Body: part.Body,
	}}
}

func isBrokerHeader(name string) bool {
	switch name {
	case "CC", "BCC", "x-death", "x-delivery-count", "x-acquired-count":
		return true
	}
	return strings.HasPrefix(name, "x-first-death-") || strings.HasPrefix(name, "x-last-death-")
}
