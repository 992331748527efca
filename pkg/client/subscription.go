package client

import (
	"context"
	"slices"
	"strings"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

const (
	watchPrefetch = 32
	// A live watcher that falls further behind than this loses its oldest changes, so it cannot fill the broker.
	liveChanges = 100_000
	liveBytes   = 64 << 20
	// A full subscription refuses new changes, which the nodes log and count.
	subscriptionBytes = 1 << 30
	// deliveryLimit is so high that it never applies. By default, RabbitMQ 4 drops a change after 20 failed
	// deliveries.
	deliveryLimit = 1_000_000_000
)

// subscription is a Watch's side of RabbitMQ. A live one has no name or queue.
type subscription struct {
	conn        *link.Conn
	exchange    string
	keys        []string
	name, queue string
	// resumed means that it has been opened before. If its queue is missing now, someone removed it on purpose.
	resumed bool
}

// feed is an open subscription. Its channels close when it is lost.
type feed struct {
	changes <-chan amqp.Delivery
	// dropped has a message when a live queue has overflowed.
	dropped <-chan amqp.Delivery
	release func()
}

func (c *Client) subscribe(ctx context.Context, w Watch) (s *subscription, err error) {
	s = &subscription{exchange: c.config.ExchangePrefix + event.Exchange, name: w.Subscription}
	ops := w.Ops
	for _, op := range ops {
		if !slices.Contains(protocol.ChangeOps, op) {
			return nil, event.Errorf(event.CodeInvalid, "op", "a change's op is one of %v, not %.64q", protocol.ChangeOps, op)
		}
	}
	if len(ops) == 0 {
		ops = []event.Op{"*"}
	}
	templates, err := c.watchable(ctx, w.Templates)
	if err == nil && s.name != "" {
		s.queue, err = c.subscriptionQueue(ctx, s.name)
	}
	for _, template := range templates {
		for _, op := range ops {
			s.keys = append(s.keys, event.ChangeKey(template, op))
		}
	}
	return s, err
}

// watchable returns the templates' exact names, as routing keys spell them. It refuses a template that does
// not exist or has no change feed.
func (c *Client) watchable(ctx context.Context, names []string) (exact []string, err error) {
	if len(names) == 0 {
		return []string{"*"}, nil
	}
	known, err := c.Describe(ctx)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		at := slices.IndexFunc(known, func(d event.Description) bool { return strings.EqualFold(d.Name, name) })
		if at < 0 {
			return nil, event.Errorf(event.CodeNotFound, "template", "there is no template %.64q", name)
		}
		if !known[at].Changes {
			return nil, event.Errorf(event.CodeInvalid, "template", "%s has no change feed; set changes = true in its template", known[at].Name)
		}
		exact = append(exact, known[at].Name)
	}
	return exact, nil
}

// subscriptionQueue returns the name of a subscription's queue. That starts with the environment's queue_tag,
// which it learns from the first pool that answers a ping.
func (c *Client) subscriptionQueue(ctx context.Context, name string) (string, error) {
	if !protocol.ValidName(name) {
		return "", event.Errorf(event.CodeInvalid, "subscription", "a subscription's name is 1 to 64 ASCII letters, digits, _ or -")
	}
	if tenant := c.config.Tenant; tenant != "" {
		// A watch also consumes the changes that it filters out, so two tenants must not share a queue.
		name = event.TenantKey(name, tenant)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type answer struct {
		tag string
		err error
	}
	keys := []string{event.KeyRecRead, event.KeyRelRead, event.KeyAdmin}
	answers := make(chan answer, len(keys))
	for _, key := range keys {
		go func() {
			pong, err := c.Ping(ctx, key)
			answers <- answer{strings.TrimSuffix(pong.Queue, key), err}
		}()
	}
	var a answer
	for range keys {
		if a = <-answers; a.err == nil {
			return a.tag + "watch." + name, nil
		}
	}
	return "", event.Errorf(event.CodeUnavailable, "", "no node tells the queue_tag, which a subscription's name needs: %v", a.err)
}

func (s *subscription) open(ctx context.Context) (feed, error) {
	// If ctx ends first, the set-up continues in the background. It works on a copy, so it shares no variable with
	// this goroutine.
	own := *s
	opened := make(chan feed, 1)
	_, release, err := s.conn.Channel(ctx, func(ch *amqp.Channel) error {
		f, err := own.consume(ch)
		opened <- f
		return err
	})
	if err != nil {
		return feed{}, err
	}
	f := <-opened
	f.release = release
	return f, nil
}

func (s *subscription) consume(ch *amqp.Channel) (f feed, err error) {
	var queue amqp.Queue
	switch {
	case s.name == "":
		queue, f.dropped, err = link.DeclareLive(ch, s.exchange, liveChanges, liveBytes)
	case s.resumed:
		queue, err = ch.QueueDeclarePassive(s.queue, true, false, false, false, nil)
	default:
		queue, err = ch.QueueDeclare(s.queue, true, false, false, false, amqp.Table{
			"x-queue-type": amqp.QueueTypeQuorum, "x-overflow": "reject-publish",
			"x-max-length-bytes": int64(subscriptionBytes), "x-delivery-limit": int64(deliveryLimit),
		})
	}
	for _, key := range s.keys {
		if err == nil {
			err = ch.QueueBind(queue.Name, key, s.exchange, false, nil)
		}
	}
	if err == nil {
		err = ch.Qos(watchPrefetch, 0, false)
	}
	if err == nil {
		f.changes, err = ch.Consume(queue.Name, "", false, false, false, false, nil)
	}
	return f, err
}
