// Package bus is a node's side of RabbitMQ: the exchanges, the queues, consuming, republishing and
// replies. It knows nothing of what messages hold, or what a queue is for: callers describe each
// queue with a [QueueSpec].
//
// Each queue has lanes, which are helper queues beside it. The retry and wait lanes hold a message
// for a delay and then return it to the queue. The dead-letter lane keeps it for an operator.
package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	amqp "github.com/rabbitmq/amqp091-go"
	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/pkg/event"
)

const (
	deadExchange  = "beds.dlx"
	ownerExchange = "beds.owner"
)

// ErrMismatch means that RabbitMQ's exchanges, queues or permissions differ from what the node needs.
// Only an operator can fix that.
var ErrMismatch = errors.New("RabbitMQ is set up otherwise")

// Bus holds one connection for consuming and one for publishing. RabbitMQ stops reading from a
// connection that it blocks for publishing, and acks must still get through. It is safe for concurrent use.
type Bus struct {
	config     config.Broker
	node       string
	log        zerolog.Logger
	consuming  *link.Conn
	publishing *link.Conn
	publisher  *link.Publisher
	replies    *replier
	returns    returns
}

// Open starts connecting. node names this process in RabbitMQ's listings and in dead letters.
func Open(settings config.Broker, node string, log zerolog.Logger) (*Bus, error) {
	b := &Bus{config: settings, node: node, log: log}
	var err error
	if b.consuming, err = b.connect("consuming"); err != nil {
		return nil, err
	}
	if b.publishing, err = b.connect("publishing"); err != nil {
		b.consuming.Close()
		return nil, err
	}
	b.publisher = link.NewPublisher(b.publishing, nil)
	b.replies = newReplier(b.publishing)
	return b, nil
}

func (b *Bus) connect(role string) (*link.Conn, error) {
	c := b.config
	tls, err := c.TLS.Client()
	if err != nil {
		return nil, err
	}
	return link.Open(link.Config{
		URLs: c.Addresses(), TLS: tls, Name: b.node + " " + role,
		Heartbeat: c.Heartbeat.Std(), DialTimeout: c.DialTimeout.Std(), ConfirmTimeout: c.ConfirmTimeout.Std(),
		Channels: c.Channels, Attempts: c.PublishAttempts, FirstPause: c.FirstPause.Std(), MaxPause: c.MaxPause.Std(),
		OnChange: func(err error) {
			if err != nil {
				b.log.Warn().Str("connection", role).Err(err).Msg("waiting for RabbitMQ")
			} else {
				b.log.Debug().Str("connection", role).Msg("RabbitMQ is connected")
			}
		},
	})
}

// Close sends the replies that are waiting, for as long as ctx allows, and disconnects.
func (b *Bus) Close(ctx context.Context) {
	b.replies.flush(ctx)
	b.consuming.Close()
	b.publishing.Close()
	b.replies.close()
}

// Err is nil while both connections are up and RabbitMQ takes messages.
func (b *Bus) Err() error { return cmp.Or(b.consuming.Err(), b.publishing.Err()) }

// Claim waits for RabbitMQ and declares the exchanges. It fails if they belong to another queue tag.
func (b *Bus) Claim(ctx context.Context) error {
	for failures := 1; ; failures++ {
		err := b.consuming.Use(ctx, b.declareExchanges)
		if err == nil || Permanent(err) || !retry.Sleep(ctx, b.consuming.Config().Pause(failures)) {
			return err
		}
	}
}

// Permanent reports whether an error will recur until an operator fixes its cause.
func Permanent(err error) bool { return errors.Is(err, ErrMismatch) || errors.Is(err, link.ErrDenied) }

// declareExchanges claims the exchanges for this queue tag, and then declares them. Routing keys carry
// no tag, so two tags on one exchange would each get the other's writes.
//
// The claim is a marker exchange with the tag as an argument. RabbitMQ refuses a declaration whose
// arguments differ, which makes the claim atomic.
func (b *Bus) declareExchanges(ch *amqp.Channel) error {
	owner := b.exchange(ownerExchange)
	err := ch.ExchangeDeclare(owner, amqp.ExchangeFanout, true, false, true, false, amqp.Table{"alternate-exchange": b.config.QueueTag})
	if differs, ok := parseMismatch(err); ok {
		return fmt.Errorf("%w: the exchange %s belongs to the queue_tag %q, and this node's is %q; "+
			"give this environment a vhost of its own in broker.url, or set broker.exchange_prefix to share this one",
			ErrMismatch, b.exchange(event.Exchange), differs.current, b.config.QueueTag)
	}
	for _, name := range []string{event.Exchange, deadExchange} {
		if err == nil {
			err = ch.ExchangeDeclare(b.exchange(name), amqp.ExchangeTopic, true, false, false, false, nil)
		}
	}
	return classify(err)
}

func (b *Bus) exchange(name string) string { return b.config.ExchangePrefix + name }

// Announce publishes a message without waiting for a confirm. The key need have no listener, and the
// message may be lost.
func (b *Bus) Announce(key string, body []byte) {
	b.replies.send(link.Message{Exchange: b.exchange(event.Exchange), Key: key, Publishing: amqp.Publishing{ContentType: jsonType, Body: body}})
}

// Post publishes a one-way message once, and waits for its confirm. Its error is one of package link's.
func (b *Bus) Post(ctx context.Context, key string, body []byte) error {
	return b.publisher.Once(ctx, link.Message{Exchange: b.exchange(event.Exchange), Key: key, Publishing: amqp.Publishing{ContentType: jsonType, Body: body}})
}
