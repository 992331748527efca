package client

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/pkg/event"
)

const (
	firstRewatch = 100 * time.Millisecond
	maxRewatch   = 3 * time.Second
)

// Watch says which changes to follow, and how.
type Watch struct {
	// Templates and Ops narrow the feed. Empty is all.
	Templates []string
	Ops       []event.Op
	// Subscription names a durable queue, which gathers changes from its first Watch until
	// [Client.Unsubscribe]. Those who watch one name share its changes, and each Watch adds its
	// templates and ops to it. Without a name the watch is live, and keeps nothing for later.
	Subscription string

	// OnReady, if set, is called once: every change that commits after it will be delivered.
	OnReady func()
	// OnMissed, if set, is told when a live watch may have missed changes, because it lost its
	// connection or fell far behind. The watch goes on.
	OnMissed func(why string)
}

// Watch gives handle each change, one at a time, and reconnects by itself. It returns the error of
// ctx or of handle, or an [*event.Error] if it cannot start or go on. A subscription keeps a change
// until handle has returned nil for it. With Config.Tenant it gives only the changes that were made for
// that tenant, and a subscription's name is that tenant's own.
func (c *Client) Watch(ctx context.Context, w Watch, handle func(event.Change) error) error {
	if c.life.Err() != nil {
		return errClosed()
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(c.life, func() { cancel(errClosed()) })()
	if tenant := c.config.Tenant; tenant != "" {
		all := handle
		handle = func(change event.Change) error {
			if change.Tenant != tenant {
				return nil
			}
			return all(change)
		}
	}
	s, err := c.subscribe(ctx, w)
	if err != nil {
		return err
	}
	// A watch has its own connection. When RabbitMQ blocks a connection that publishes, it stops reading its acks
	// too.
	config := c.conn.Config()
	config.Name += " watching"
	if s.conn, err = link.Open(config); err != nil {
		return event.Errorf(event.CodeInvalid, "", "%v", err)
	}
	defer s.conn.Close()

	for failures := 0; ctx.Err() == nil; retry.Sleep(ctx, retry.Backoff(firstRewatch, maxRewatch, failures)) {
		opening, cancel := c.bound(ctx)
		f, err := s.open(opening)
		cancel()
		if err != nil {
			if cause := s.explain(err); ctx.Err() == nil && (!s.resumed || !cause.Retryable) {
				return cause
			}
			failures++
			continue
		}
		if !s.resumed && w.OnReady != nil {
			w.OnReady()
		} else if s.resumed && w.Subscription == "" {
			w.missed("the connection to RabbitMQ was lost")
		}
		s.resumed = true
		failures = 0
		if err := w.follow(ctx, f, handle); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

func errClosed() error { return event.Errorf(event.CodeUnavailable, "", "the client was closed") }

func (w Watch) missed(why string) {
	if w.OnMissed != nil {
		w.OnMissed(why)
	}
}

// follow passes changes to handle until it fails. It returns nil when the feed is lost or ctx ends. Errors
// from acks are ignored, because an ack fails only once the feed is lost.
func (w Watch) follow(ctx context.Context, f feed, handle func(event.Change) error) error {
	defer f.release()
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case dropped, open := <-f.dropped:
			if !open {
				return nil
			}
			w.missed("the watcher fell too far behind")
			_ = dropped.Ack(false)
		case delivery, open := <-f.changes:
			if !open {
				return nil
			}
			// Anyone may publish on these keys. A message that is not a change is acked, or it would block a subscription.
			var change event.Change
			if json.Unmarshal(delivery.Body, &change) != nil || change.ID == "" {
				w.missed("a message on the feed was not a change")
			} else if err := handle(change); err != nil {
				return err
			}
			_ = delivery.Ack(false)
		}
	}
	return nil
}

// Unsubscribe removes a subscription, with the changes that wait in it, and counts those.
func (c *Client) Unsubscribe(ctx context.Context, name string) (dropped int, err error) {
	ctx, cancel := c.bound(ctx)
	defer cancel()
	s := &subscription{name: name}
	if s.queue, err = c.subscriptionQueue(ctx, name); err != nil {
		return 0, err
	}
	counted := make(chan int, 1)
	if err := c.conn.Use(ctx, func(ch *amqp.Channel) error {
		state, err := ch.QueueDeclarePassive(s.queue, true, false, false, false, nil)
		counted <- state.Messages
		if err == nil {
			_, err = ch.QueueDelete(s.queue, false, false, false)
		}
		return err
	}); err != nil {
		return 0, s.explain(err)
	}
	return <-counted, nil
}

func (s *subscription) explain(err error) *event.Error {
	refusal, _ := errors.AsType[*amqp.Error](err)
	switch {
	case errors.Is(err, link.ErrDenied) || refusal != nil && refusal.Code == amqp.AccessRefused:
		return event.Errorf(event.CodeForbidden, "", "RabbitMQ does not let this account watch: %v", err)
	case refusal != nil && refusal.Code == amqp.PreconditionFailed:
		return event.Errorf(event.CodeConflict, "subscription", "the queue %s is not one that Watch made: %v", s.queue, err)
	case refusal != nil && refusal.Code == amqp.NotFound && s.name != "" && strings.Contains(refusal.Reason, "no queue"):
		return event.Errorf(event.CodeNotFound, "subscription", "there is no subscription %q", s.name)
	}
	return event.Errorf(event.CodeUnavailable, "", "the change feed cannot be reached: %v", err)
}
