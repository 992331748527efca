package bus

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
)

const (
	// chunkMessages is how many messages SendEach publishes at once. The buffer for returned messages
	// is as large, because a full one would stall the whole connection.
	chunkMessages = 1024
	// silentTimeouts is how many confirm timeouts may pass with no confirm before a send gives up.
	silentTimeouts = 3
)

// ErrRejected means that RabbitMQ closed the channel over a message that is too large or not allowed.
var ErrRejected = errors.New("RabbitMQ rejects the message")

var errNacked = fmt.Errorf("%w: its queue is full or failing", link.ErrRefused)

// BatchPublisher publishes persistent messages in order on a channel of its own, without waiting
// for one confirm before the next publish. It is not safe for concurrent use.
//
// Use SendEach for messages that must reach a queue, and Broadcast for an ordered feed that may
// have no subscribers.
type BatchPublisher struct {
	bus *Bus

	// These belong to the current channel. ch is nil before the first send and after Close.
	ch      *amqp.Channel
	release func()
	returns chan amqp.Return
	closed  chan *amqp.Error
}

// BatchPublisher returns a publisher that the caller must close.
func (b *Bus) BatchPublisher() *BatchPublisher { return &BatchPublisher{bus: b} }

// PublishResult is how the publish of one message ended.
type PublishResult struct {
	// Err is nil, ErrRejected, or one of package link's errors.
	Err error
	// Took is the time from the publish to its confirm.
	Took time.Duration
}

// SendEach returns a result for each message, and goes on after one fails. A message that reaches no
// queue fails with link.ErrUnroutable. While RabbitMQ blocks publishers, it waits until ctx ends.
func (p *BatchPublisher) SendEach(ctx context.Context, messages []link.Message) []PublishResult {
	results := make([]PublishResult, len(messages))
	for at := 0; at < len(messages); at += chunkMessages {
		end := min(at+chunkMessages, len(messages))
		p.sendChunk(ctx, messages[at:end], results[at:end])
	}
	// A rejected message closes the channel, which fails every message that was not confirmed yet.
	// Sending each of those alone finds the one at fault.
	for at := range messages {
		if len(messages) > 1 && errors.Is(results[at].Err, ErrRejected) {
			p.sendChunk(ctx, messages[at:at+1], results[at:at+1])
		}
	}
	return results
}

// Broadcast publishes messages that need not reach any queue. It returns how many of them, counted
// from the first, RabbitMQ has answered, and err says why the rest have no answer. It never sends a
// message again, so a caller that resumes from answered keeps the order.
//
// refused lists the answered messages that some queue turned down. Every other bound queue has them.
// The caller must not change messages afterwards: a failed call may still be reading them.
func (p *BatchPublisher) Broadcast(ctx context.Context, messages []link.Message) (answered int, refused []link.Message, err error) {
	if err := p.open(ctx); err != nil {
		return 0, nil, err
	}
	const mandatory = false
	results := make([]PublishResult, len(messages))
	answered, err = p.awaitConfirms(ctx, startPublishing(ctx, p.ch, messages, mandatory), results)
	if err != nil {
		p.Close()
	}
	for at, result := range results[:answered] {
		if result.Err != nil {
			refused = append(refused, messages[at])
		}
	}
	return answered, refused, err
}

// Close releases the channel in the background, and a later send opens a new one. The release waits
// out a blocked connection, which would not answer it and would then be dropped as dead.
func (p *BatchPublisher) Close() {
	if p.ch == nil {
		return
	}
	ch := p.ch
	release := p.release
	p.ch = nil
	go func() {
		for p.bus.publishing.Err() != nil && !ch.IsClosed() {
			time.Sleep(firstRelisten)
		}
		release()
	}()
}

// open opens a channel in confirm mode, unless the current one still works.
func (p *BatchPublisher) open(ctx context.Context) (err error) {
	if p.ch != nil && !p.ch.IsClosed() {
		return nil
	}
	p.Close()
	ctx, cancel := context.WithTimeout(ctx, p.bus.config.ConfirmTimeout.Std())
	defer cancel()
	// The set-up may outlast ctx in another goroutine, so it uses these variables and not p's fields.
	returns := make(chan amqp.Return, chunkMessages)
	closed := make(chan *amqp.Error, 1)
	p.returns = returns
	p.closed = closed
	p.ch, p.release, err = p.bus.publishing.Channel(ctx, func(ch *amqp.Channel) error {
		ch.NotifyReturn(returns)
		ch.NotifyClose(closed)
		return ch.Confirm(false)
	})
	return err
}

// sendChunk publishes at most chunkMessages messages that must reach a queue, and fills in every result.
func (p *BatchPublisher) sendChunk(ctx context.Context, messages []link.Message, results []PublishResult) {
	const mandatory = true
	answered := 0
	err := p.open(ctx)
	if err == nil {
		answered, err = p.awaitConfirms(ctx, startPublishing(ctx, p.ch, slices.Clone(messages), mandatory), results)
		p.markReturned(messages[:answered], results)
	}
	if err != nil {
		p.Close()
	}
	for at := answered; at < len(messages); at++ {
		results[at] = PublishResult{Err: err}
	}
}

// pendingConfirm is a message that has been published and not yet confirmed.
type pendingConfirm struct {
	confirm *amqp.DeferredConfirmation
	sent    time.Time
}

// startPublishing publishes the messages in order, and closes its result after the last one or the
// first failure. It uses a goroutine because a publish blocks, whatever its context, while RabbitMQ
// is not reading.
func startPublishing(ctx context.Context, ch *amqp.Channel, messages []link.Message, mandatory bool) <-chan pendingConfirm {
	published := make(chan pendingConfirm, len(messages))
	go func() {
		defer close(published)
		for _, m := range messages {
			sent := time.Now()
			m.DeliveryMode = amqp.Persistent
			confirm, err := ch.PublishWithDeferredConfirmWithContext(ctx, m.Exchange, m.Key, mandatory, false, m.Publishing)
			if err != nil {
				return
			}
			published <- pendingConfirm{confirm, sent}
		}
	}()
	return published
}

// awaitConfirms fills in results in order. It returns how many it filled, and why the rest have no answer.
func (p *BatchPublisher) awaitConfirms(ctx context.Context, published <-chan pendingConfirm, results []PublishResult) (answered int, err error) {
	silence := time.NewTicker(silentTimeouts * p.bus.config.ConfirmTimeout.Std())
	defer silence.Stop()
	// The loop waits in turn for a publish and for its confirm. The channel whose turn it is not is nil.
	nextPublish := published
	var nextConfirm <-chan struct{}
	var current pendingConfirm
	alive := false // whether RabbitMQ has confirmed anything, or was blocking, since the last tick
	for answered < len(results) {
		select {
		case pending, open := <-nextPublish:
			if !open {
				return answered, p.closeCause(ctx)
			}
			current = pending
			nextPublish, nextConfirm = nil, pending.confirm.Done()
		case <-nextConfirm:
			results[answered] = PublishResult{Took: time.Since(current.sent)}
			if !current.confirm.Acked() {
				// When a channel closes, the library reports its pending confirms as nacks.
				if p.ch.IsClosed() {
					return answered, p.closeCause(ctx)
				}
				results[answered].Err = errNacked
			}
			answered++
			alive = true
			nextPublish, nextConfirm = published, nil
		case <-silence.C:
			blocked := errors.Is(p.bus.publishing.Err(), link.ErrBlocked)
			if !alive && !blocked {
				return answered, link.ErrUnknown
			}
			alive = blocked
		case <-ctx.Done():
			return answered, link.ErrUnknown
		}
	}
	return answered, nil
}

// closeCause returns ErrRejected if RabbitMQ closed the channel over a message, and otherwise link.ErrUnknown.
func (p *BatchPublisher) closeCause(ctx context.Context) error {
	select {
	case cause := <-p.closed:
		if cause != nil && (cause.Code == amqp.PreconditionFailed || cause.Code == amqp.AccessRefused) {
			return fmt.Errorf("%w: %s", ErrRejected, cause.Reason)
		}
	case <-time.After(time.Second):
	case <-ctx.Done():
	}
	return link.ErrUnknown
}

// markReturned marks the confirmed messages that RabbitMQ returned as unroutable. A return always
// arrives before its confirm, so all are in the buffer by now. A return does not say which publish
// it answers, so every identical message is marked. That can repeat a message, but never lose one.
func (p *BatchPublisher) markReturned(messages []link.Message, results []PublishResult) {
	for len(p.returns) > 0 {
		returned := <-p.returns
		for at := range messages {
			m := &messages[at]
			if m.Key == returned.RoutingKey && m.Exchange == returned.Exchange && m.MessageId == returned.MessageId && bytes.Equal(m.Body, returned.Body) {
				results[at].Err = link.ErrUnroutable
			}
		}
	}
}
