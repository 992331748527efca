package link

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/retry"
)

const (
	firstRedial = 100 * time.Millisecond
	maxRedial   = 3 * time.Second
	// denialsToBelieve is how many refused logins it takes to report that access is denied. One is not
	// enough, because a link that is cut during the handshake looks the same.
	denialsToBelieve = 3
	// loginPenalty is how long RabbitMQ waits before it refuses a wrong password. A refusal that comes
	// after that wait is reported at once.
	loginPenalty      = 3 * time.Second
	loginPenaltySlack = time.Second
)

// Conn is a connection that redials until it is closed. It is safe for concurrent use.
type Conn struct {
	config Config
	stop   context.CancelFunc
	ended  chan struct{}

	mu      sync.Mutex
	current *session // nil while down
	cause   error    // why it is down or blocked
	changed chan struct{}
}

// Open starts connecting, and fails only for a malformed URL.
func Open(config Config) (*Conn, error) {
	if len(config.URLs) == 0 {
		return nil, errors.New("no RabbitMQ URL is given")
	}
	for at, url := range config.URLs {
		// The parser's error would quote the password.
		if _, err := amqp.ParseURI(url); err != nil {
			return nil, fmt.Errorf("RabbitMQ URL %d must look like amqp://user:password@host:5672/vhost", at+1)
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &Conn{config: config.withDefaults(), stop: stop, ended: make(chan struct{}), cause: ErrDisconnected, changed: make(chan struct{})}
	go c.stayConnected(ctx)
	return c, nil
}

// Config returns the settings in effect.
func (c *Conn) Config() Config { return c.config }

// Close ends the connection within a few seconds, whatever state the broker is in.
func (c *Conn) Close() {
	c.stop()
	<-c.ended
}

// stayConnected dials the URLs in turn, and dials again whenever the connection ends.
func (c *Conn) stayConnected(ctx context.Context) {
	defer close(c.ended)
	urls := c.config.URLs
	failures, denials := 0, 0
	for next := 0; ctx.Err() == nil; next++ {
		began := time.Now()
		s, err := dial(ctx, c.config, urls[next%len(urls)])
		if err == nil {
			failures, denials = 0, 0
			err = c.watch(ctx, s)
		}
		if ctx.Err() != nil {
			return
		}
		denied := errors.Is(err, ErrDenied)
		if denied {
			denials++
		}
		if !denied || denials >= denialsToBelieve || wasPenalty(time.Since(began)) {
			c.set(nil, fmt.Errorf("%w: %w", ErrDisconnected, err))
		}
		failures++
		retry.Sleep(ctx, retry.Backoff(firstRedial, maxRedial, failures/len(urls)))
	}
}

func wasPenalty(wait time.Duration) bool {
	return wait >= loginPenalty && wait < loginPenalty+loginPenaltySlack
}

// watch follows a session until it ends, and returns the cause.
func (c *Conn) watch(ctx context.Context, s *session) error {
	closed := s.NotifyClose(make(chan *amqp.Error, 1))
	blockings := s.NotifyBlocked(make(chan amqp.Blocking, 16))
	defer s.close()
	c.set(s, nil)
	for {
		select {
		case blocking, open := <-blockings:
			s.blocked.Store(blocking.Active)
			switch {
			case !open:
				blockings = nil
			case blocking.Active:
				c.set(s, fmt.Errorf("%w: %s", ErrBlocked, blocking.Reason))
			default:
				c.set(s, nil)
			}
		case cause := <-closed:
			if cause == nil {
				return errors.New("the connection was lost")
			}
			return fmt.Errorf("the connection was lost: %s", cause.Reason)
		case <-ctx.Done():
			return nil
		}
	}
}

func (c *Conn) set(s *session, cause error) {
	c.mu.Lock()
	same := fmt.Sprint(cause) == fmt.Sprint(c.cause)
	c.current, c.cause = s, cause
	close(c.changed)
	c.changed = make(chan struct{})
	c.mu.Unlock()
	if !same && c.config.OnChange != nil {
		c.config.OnChange(cause)
	}
}

// Err is nil while the connection is up and not blocked.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cause
}

// Wait returns once the connection is usable. If ctx ends first, or access is denied, it returns
// why it is not.
func (c *Conn) Wait(ctx context.Context) error {
	_, err := c.session(ctx)
	return err
}

func (c *Conn) session(ctx context.Context) (*session, error) {
	for {
		c.mu.Lock()
		s, cause := c.current, c.cause
		changed := c.changed
		c.mu.Unlock()
		switch {
		case cause == nil && !s.IsClosed():
			return s, nil
		case cause == nil:
			cause = ErrDisconnected
		case errors.Is(cause, ErrDenied):
			return nil, cause
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, cause
		case <-c.ended:
			return nil, fmt.Errorf("%w: closed", ErrDisconnected)
		}
	}
}

// Use waits for the connection and runs work on a channel of its own, which it then closes.
// A broker that leaves work unanswered for the dial timeout is taken for dead, and redialled.
func (c *Conn) Use(ctx context.Context, work func(*amqp.Channel) error) error {
	ch, s, err := c.open(ctx, work)
	if err == nil {
		s.closeChannel(ch, c.config.DialTimeout)
	}
	return err
}

// Channel is Use for a channel that stays open after setUp. The caller must call release.
func (c *Conn) Channel(ctx context.Context, setUp func(*amqp.Channel) error) (ch *amqp.Channel, release func(), err error) {
	ch, s, err := c.open(ctx, setUp)
	if err != nil {
		return nil, nil, err
	}
	return ch, func() { s.closeChannel(ch, c.config.ConfirmTimeout) }, nil
}

func (c *Conn) open(ctx context.Context, setUp func(*amqp.Channel) error) (*amqp.Channel, *session, error) {
	s, err := c.session(ctx)
	if err != nil {
		return nil, nil, err
	}
	type result struct {
		ch  *amqp.Channel
		err error
	}
	// The library's calls take no context, so they run in a goroutine, which closes the channel if the
	// caller has stopped waiting.
	opened := make(chan result)
	go func() {
		ch, err := s.openChannel(setUp, c.config.DialTimeout)
		select {
		case opened <- result{ch, err}:
		case <-ctx.Done():
			if err == nil {
				s.closeChannel(ch, c.config.DialTimeout)
			}
		}
	}()
	select {
	case r := <-opened:
		return r.ch, s, r.err
	case <-ctx.Done():
		return nil, nil, fmt.Errorf("%w: it does not answer", ErrDisconnected)
	}
}
