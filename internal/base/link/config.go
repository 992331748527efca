// Package link keeps a connection to RabbitMQ alive and publishes over it with confirms.
// The client, the log shipper and the nodes all publish through it.
package link

import (
	"cmp"
	"crypto/tls"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
)

// Config says how to connect and publish to RabbitMQ. A zero field takes the default shown beside it.
type Config struct {
	// URLs are tried in turn, so a cluster's nodes stand in for each other.
	URLs []string
	TLS  *tls.Config
	// Name labels the connection in RabbitMQ's own listings.
	Name string

	Heartbeat      time.Duration // 60 s
	DialTimeout    time.Duration // 30 s
	ConfirmTimeout time.Duration // 5 s
	Channels       int           // 10
	Attempts       int           // 3
	FirstPause     time.Duration // 1 s, doubling
	MaxPause       time.Duration // 10 s

	// OnChange is told when the connection's state changes: nil when it is usable, else why not.
	// It must not block.
	OnChange func(error)
}

func (c Config) withDefaults() Config {
	c.Heartbeat = cmp.Or(c.Heartbeat, time.Minute)
	c.DialTimeout = cmp.Or(c.DialTimeout, 30*time.Second)
	c.ConfirmTimeout = cmp.Or(c.ConfirmTimeout, 5*time.Second)
	c.Channels = cmp.Or(c.Channels, 10)
	c.Attempts = cmp.Or(c.Attempts, 3)
	c.FirstPause = cmp.Or(c.FirstPause, time.Second)
	c.MaxPause = cmp.Or(c.MaxPause, 10*time.Second)
	return c
}

// Pause returns the wait after a number of failures in a row.
func (c Config) Pause(failures int) time.Duration {
	return retry.Backoff(c.FirstPause, c.MaxPause, failures)
}
