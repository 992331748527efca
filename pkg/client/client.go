// Package client is the Go client of BEDS.
//
// A [Client] is safe for concurrent use, and is meant to be shared: calls that are made at the
// same time travel in one message and commit together. A lone call leaves at once.
//
// Every error from a call is an [*event.Error]; test for a code with errors.Is. Two codes come
// from the client itself. [event.CodeUnavailable] means that the request was not accepted.
// [event.CodeTimeout] means that it may have been: repeat it with the same ID, and it is applied once.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"sync"
	"sync/atomic"
	"time"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/pkg/event"
)

const defaultTimeout = 30 * time.Second

// Config says how to reach BEDS. Only URLs is required.
type Config struct {
	// URLs are those of one RabbitMQ node or of a cluster, each ending in the environment's vhost.
	URLs []string
	// TLS is used for amqps URLs. Nil trusts the system's authorities.
	TLS *tls.Config
	// ExchangePrefix is the environment's exchange_prefix, if it has one.
	ExchangePrefix string
	// Name labels the connection in RabbitMQ's listings.
	Name string
	// Tenant is given to each request that has none, and narrows a Watch.
	Tenant string
	// Timeout, to within 1%, bounds a call whose context has no deadline. The default is 30 s.
	Timeout time.Duration
	// MaxRecordBytes, if set, bounds the records that one DoAll holds. Past it, a further read fails
	// with too_large, and a further write's reply has no records.
	MaxRecordBytes int
	// RoutingKey, if set, gives each request's key. Otherwise, and when it returns "", the client
	// learns the keys from "describe".
	RoutingKey func(*event.Request) string
	// OnUnroutable, if set, is told the key of each message that no queue took. It must not block.
	OnUnroutable func(key string)

	// These tune the link to RabbitMQ. Zero takes the default.
	Heartbeat      time.Duration // 60 s
	DialTimeout    time.Duration // 30 s
	ConfirmTimeout time.Duration // 5 s
	Channels       int           // 10, for publishing
	Attempts       int           // 3, to have a message confirmed
	FirstPause     time.Duration // 1 s between attempts, doubling
	MaxPause       time.Duration // 10 s
}

// Client sends requests over one connection, which it redials when it is lost.
type Client struct {
	config    Config
	conn      *link.Conn
	publisher *link.Publisher
	routes    routes

	deadline atomic.Pointer[sharedDeadline]
	// life is cancelled by Close, which ends every batch.
	life  context.Context
	end   context.CancelFunc
	tasks sync.WaitGroup

	mu          sync.Mutex
	batchers    map[address]*batcher
	batches     map[string]*batch // by correlation id
	lastBatchID uint64
}

// Dial returns a client once it has connected. A refused login fails at once; a broker that is
// not up is waited for until ctx ends, or for Config.Timeout.
func Dial(ctx context.Context, config Config) (*Client, error) {
	c, err := New(config)
	if err != nil {
		return nil, err
	}
	ctx, cancel := c.bound(ctx)
	defer cancel()
	if err := c.conn.Wait(ctx); err != nil {
		c.Close()
		return nil, event.Errorf(event.CodeUnavailable, "", "%v", err)
	}
	return c, nil
}

// New returns a client that connects in the background. It fails only for a malformed URL.
func New(config Config) (*Client, error) {
	conn, err := link.Open(link.Config{
		URLs: config.URLs, TLS: config.TLS, Name: cmp.Or(config.Name, "beds client"),
		Heartbeat: config.Heartbeat, DialTimeout: config.DialTimeout, ConfirmTimeout: config.ConfirmTimeout,
		Channels: config.Channels, Attempts: config.Attempts, FirstPause: config.FirstPause, MaxPause: config.MaxPause,
	})
	if err != nil {
		return nil, event.Errorf(event.CodeInvalid, "", "%v", err)
	}
	c := &Client{config: config, conn: conn, batchers: map[address]*batcher{}, batches: map[string]*batch{}}
	c.life, c.end = context.WithCancel(context.Background())
	c.publisher = link.NewPublisher(conn, c.receive)
	return c, nil
}

// Close ends the connection. Calls that still wait fail, with timeout if they had been sent.
func (c *Client) Close() {
	c.mu.Lock()
	c.end()
	c.mu.Unlock()
	c.conn.Close()
	c.tasks.Wait()
}

// Err is nil while RabbitMQ is connected and takes messages, and otherwise says why not.
func (c *Client) Err() error {
	if err := c.conn.Err(); err != nil {
		return event.Errorf(event.CodeUnavailable, "", "%v", err)
	}
	return nil
}

// sharedDeadline lets calls that start together use one timer. A timer for each costs 10% of a call.
type sharedDeadline struct {
	context.Context
	until time.Time // calls that start later need a new one
}

// bound gives ctx a deadline if it has none.
func (c *Client) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	timeout := cmp.Or(c.config.Timeout, defaultTimeout)
	if ctx.Done() != nil {
		return context.WithTimeout(ctx, timeout)
	}
	p := c.deadline.Load()
	now := time.Now()
	if p == nil || now.After(p.until) {
		shared, cancel := context.WithTimeout(context.Background(), timeout+timeout/100)
		context.AfterFunc(shared, cancel)
		p = &sharedDeadline{shared, now.Add(timeout / 100)}
		c.deadline.Store(p)
	}
	return p, func() {}
}
