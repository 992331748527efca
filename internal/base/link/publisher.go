package link

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/retry"
)

// DirectReplyTo is the reply address that needs no queue.
const DirectReplyTo = "amq.rabbitmq.reply-to"

// timeoutsUntilRedial is how many confirm timeouts may pass before the link is taken for dead.
// Heartbeats would take minutes to notice that.
const timeoutsUntilRedial = 3

// Message is a body and its address. It is always sent mandatory and persistent.
type Message struct {
	Exchange, Key string
	amqp.Publishing
}

// Publisher sends messages over a pool of confirming channels. A channel carries one message at a
// time, so a return always belongs to it. It is safe for concurrent use.
type Publisher struct {
	conn    *Conn
	onReply func(amqp.Delivery)
	idle    chan *Lease // open channels
	spare   chan struct{}
}

// NewPublisher publishes on conn, which should consume no queue: RabbitMQ stops reading from a
// connection that it blocks, acks included. With onReply, messages may use [DirectReplyTo].
func NewPublisher(conn *Conn, onReply func(amqp.Delivery)) *Publisher {
	size := conn.config.Channels
	p := &Publisher{conn: conn, onReply: onReply, idle: make(chan *Lease, size), spare: make(chan struct{}, size)}
	for range size {
		p.spare <- struct{}{}
	}
	return p
}

// Publish tries to send a message up to the configured number of times, with pauses. If all attempts
// fail and the outcome of any is unknown, the error is [ErrUnknown].
func (p *Publisher) Publish(ctx context.Context, m Message) error {
	var unknown error
	for attempt := 1; ; attempt++ {
		err := p.Once(ctx, m)
		if err == nil {
			return nil
		}
		if errors.Is(err, ErrUnknown) {
			unknown = err
		}
		if !p.Again(ctx, attempt, err) {
			return cmp.Or(unknown, err)
		}
	}
}

// Again waits out the pause after a failed attempt, and reports whether to make another.
func (p *Publisher) Again(ctx context.Context, attempt int, err error) bool {
	config := p.conn.config
	hopeless := errors.Is(err, ErrUnroutable) || errors.Is(err, ErrDenied)
	return !hopeless && attempt < config.Attempts && retry.Sleep(ctx, config.Pause(attempt))
}

// Once makes one attempt.
func (p *Publisher) Once(ctx context.Context, m Message) error {
	lease, err := p.Acquire(ctx)
	if err != nil {
		return err
	}
	return lease.Publish(ctx, m)
}

// Acquire waits, no longer than the confirm timeout, for a usable channel. The caller must then
// call Publish or Release.
func (p *Publisher) Acquire(ctx context.Context) (*Lease, error) {
	select {
	case lease := <-p.idle:
		if lease.usable() {
			return lease, nil
		}
		lease.Release()
	default:
	}
	ctx, cancel := context.WithTimeout(ctx, p.conn.config.ConfirmTimeout)
	defer cancel()
	for ctx.Err() == nil {
		if err := p.conn.Wait(ctx); err != nil {
			return nil, err
		}
		select {
		case lease := <-p.idle:
			if lease.usable() {
				return lease, nil
			}
			lease.Release()
		case <-p.spare:
			lease, err := p.open(ctx)
			if err != nil {
				p.spare <- struct{}{}
			}
			return lease, err
		case <-ctx.Done():
		}
	}
	return nil, cmp.Or(p.conn.Err(), fmt.Errorf("%w: earlier messages are still unconfirmed", ErrDisconnected))
}

func (p *Publisher) open(ctx context.Context) (*Lease, error) {
	l := &Lease{publisher: p, lost: make(chan struct{})}
	var err error
	l.ch, l.session, err = p.conn.open(ctx, func(ch *amqp.Channel) error {
		l.returns = ch.NotifyReturn(make(chan amqp.Return, 1))
		l.closed = ch.NotifyClose(make(chan *amqp.Error, 1))
		if err := ch.Confirm(false); err != nil || p.onReply == nil {
			return err
		}
		replies, err := ch.Consume(DirectReplyTo, "", true, false, false, false, nil)
		if err == nil {
			go l.receive(replies)
		}
		return err
	})
	if err != nil && !errors.Is(err, ErrDisconnected) && !errors.Is(err, ErrBlocked) {
		err = fmt.Errorf("%w: %w", ErrDisconnected, err)
	}
	return l, err
}

// Lease is the sole use of a channel, for one message.
type Lease struct {
	publisher *Publisher
	session   *session
	ch        *amqp.Channel
	returns   chan amqp.Return
	closed    chan *amqp.Error
	lost      chan struct{}
}

func (l *Lease) usable() bool { return !l.ch.IsClosed() && !l.session.blocked.Load() }

func (l *Lease) receive(replies <-chan amqp.Delivery) {
	defer close(l.lost)
	for reply := range replies {
		l.publisher.onReply(reply)
	}
}

// Lost is closed once no reply can come to a message that was sent on this channel.
func (l *Lease) Lost() <-chan struct{} { return l.lost }

// Release gives the channel back unused.
func (l *Lease) Release() {
	if l.ch.IsClosed() {
		l.publisher.spare <- struct{}{}
	} else {
		l.publisher.idle <- l
	}
}

// Publish sends the message and waits for its confirm. The channel goes back to the pool only
// when the outcome is known, even if the caller has stopped waiting.
func (l *Lease) Publish(ctx context.Context, m Message) error {
	timeout := l.publisher.conn.config.ConfirmTimeout
	outcome := make(chan error, 1)
	go func() {
		err := l.send(m, timeout*timeoutsUntilRedial)
		l.Release()
		outcome <- err
	}()
	timer := time.NewTimer(timeout)
	defer timer.Stop()
	select {
	case err := <-outcome:
		return err
	case <-timer.C:
	case <-ctx.Done():
	}
	if cause := l.publisher.conn.Err(); cause != nil {
		return fmt.Errorf("%w (%s)", ErrUnknown, cause.Error())
	}
	return ErrUnknown
}

func (l *Lease) send(m Message, redialAfter time.Duration) error {
	watchdog := time.AfterFunc(redialAfter, func() {
		if !l.session.blocked.Load() {
			l.session.drop()
		}
	})
	defer watchdog.Stop()
	m.DeliveryMode = amqp.Persistent
	confirm, err := l.ch.PublishWithDeferredConfirm(m.Exchange, m.Key, true, false, m.Publishing)
	acked := err == nil && confirm.Wait()
	switch {
	// A return comes before its confirm, on the same goroutine.
	case len(l.returns) > 0:
		<-l.returns
		return ErrUnroutable
	case acked:
		return nil
	case l.ch.IsClosed():
		// Closing makes a pending confirm look like a nack.
		return explainClose(<-l.closed)
	case err != nil:
		return fmt.Errorf("%w (%s)", ErrUnknown, err.Error())
	}
	return fmt.Errorf("%w: its queue is full or failing", ErrRefused)
}

func explainClose(cause *amqp.Error) error {
	switch {
	case cause == nil:
		return ErrUnknown
	case cause.Code == amqp.NotFound:
		return fmt.Errorf("%w: %s", ErrUnroutable, cause.Reason)
	case cause.Code == amqp.AccessRefused:
		return fmt.Errorf("%w: %w: %s", ErrRefused, ErrDenied, cause.Reason)
	case cause.Code == amqp.PreconditionFailed:
		return fmt.Errorf("%w: %s", ErrRefused, cause.Reason)
	}
	return fmt.Errorf("%w (%s)", ErrUnknown, cause.Reason)
}
