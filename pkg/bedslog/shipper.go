// Package bedslog ships log events to BEDS, from zerolog, slog or anything that writes lines.
//
// Logging never waits on the network or the disk. Events wait in a bounded buffer and, while they
// cannot be delivered, in a bounded spool on disk, which is drained later, also after a restart.
// What fits in neither is dropped, counted and reported. The one exception is an event of level
// fatal or panic: the program is about to end, so Write waits up to 3 s to deliver or spool it.
package bedslog

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/spool"
)

const (
	defaultSpoolBytes   = 256 << 20
	defaultBufferEvents = 10_000

	closeDelivery = 5 * time.Second // how long Close tries to deliver
	closeCleanUp  = 5 * time.Second // and then waits for the disk and OnTrouble
	fatalDelivery = 2 * time.Second
	fatalSpooling = time.Second
)

// ErrClosed is returned by Write after Close.
var ErrClosed = errors.New("bedslog: the shipper is closed")

// ErrNoAdmin is passed to OnTrouble while no queue takes log events, as before admin's first start.
var ErrNoAdmin = errors.New("log events wait until beds-admin has started")

// Config says where events go. Only URLs is required.
type Config struct {
	// URLs are those of one RabbitMQ node or of a cluster, each ending in the environment's vhost.
	URLs []string
	// TLS is used for amqps URLs. Nil trusts the system's authorities.
	TLS *tls.Config
	// ExchangePrefix is the environment's exchange_prefix, if it has one.
	ExchangePrefix string

	// Service, Node and Env are added to each event that lacks them.
	Service, Node, Env string

	// SpoolDir keeps events that cannot be delivered; without it they wait in the buffer only.
	// Processes may share it. When one ends, its events are shipped by another process, running or
	// started later, that has the same vhost and ExchangePrefix.
	SpoolDir string
	// SpoolBytes bounds this process's files. The default is 256 MiB.
	SpoolBytes int64
	// BufferEvents bounds the events in memory, which also stay under 32 MiB. The default is 10,000.
	BufferEvents int

	// OnTrouble is called when events cannot be delivered or spooled, or were lost, at most every
	// 30 s for each kind of trouble. It runs on a goroutine of the shipper, and should not log to it.
	// The default prints to standard error.
	OnTrouble func(error)
}

// Stats counts what became of events.
type Stats struct {
	// Shipped is the number of events that RabbitMQ has confirmed.
	Shipped int64
	// Buffered is the number of events now in memory.
	Buffered int
	// SpooledBytes is the size of the events now on disk.
	SpooledBytes int64
	// Dropped is the number of events lost, for lack of room or to damage in the spool.
	Dropped int64
}

// Shipper sends log events on the routing key "log". It is safe for concurrent use.
type Shipper struct {
	config    Config
	conn      *link.Conn
	publisher *link.Publisher
	buffer    *buffer
	spool     *spool.Spool // nil without a SpoolDir
	trouble   *reporter

	shipped, dropped atomic.Int64
	summarized       atomic.Int64 // how many dropped events a summary event has reported
	failing          atomic.Bool  // the last attempt to deliver failed

	hasWork, retryNow, mustSpill signal

	closing     chan struct{}
	stopSending context.CancelFunc
	senderEnded chan struct{}
	ended       chan struct{}
	closeOnce   sync.Once
	closeErr    error
}

// New returns a shipper that connects in the background. It fails only for a malformed Config: a
// broker or folder that cannot be used is reported to OnTrouble, and tried again.
func New(config Config) (*Shipper, error) {
	if config.SpoolBytes < 0 || config.BufferEvents < 0 {
		return nil, errors.New("bedslog: SpoolBytes and BufferEvents cannot be negative")
	}
	s := &Shipper{
		config:      config,
		buffer:      newBuffer(cmp.Or(config.BufferEvents, defaultBufferEvents)),
		hasWork:     newSignal(),
		retryNow:    newSignal(),
		mustSpill:   newSignal(),
		closing:     make(chan struct{}),
		senderEnded: make(chan struct{}),
		ended:       make(chan struct{}),
	}
	conn, err := link.Open(link.Config{
		URLs: config.URLs, TLS: config.TLS, Name: strings.TrimSpace(cmp.Or(config.Node, config.Service) + " logs"), Channels: 1,
		OnChange: func(err error) {
			if err == nil {
				s.retryNow.raise()
			}
		},
	})
	if err != nil {
		return nil, fmt.Errorf("bedslog: %w", err)
	}
	s.conn = conn
	s.publisher = link.NewPublisher(conn, nil)
	s.trouble = newReporter(config.OnTrouble)
	if config.SpoolDir != "" {
		s.spool = spool.New(spoolFolder(config), cmp.Or(config.SpoolBytes, defaultSpoolBytes))
	}
	ctx, stop := context.WithCancel(context.Background())
	s.stopSending = stop
	go (&sender{Shipper: s}).run(ctx)
	go s.spillUntilClosed()
	return s, nil
}

// spoolFolder returns a subfolder for each environment, so that none ships another's events.
func spoolFolder(config Config) string {
	uri, _ := amqp.ParseURI(config.URLs[0])
	sum := sha256.Sum256([]byte(uri.Vhost + "\x00" + config.ExchangePrefix))
	dir, err := filepath.Abs(config.SpoolDir)
	if err != nil {
		dir = config.SpoolDir
	}
	return filepath.Join(dir, fmt.Sprintf("%x", sum[:8]))
}

// Write takes one event: a JSON object, or any other text, which becomes the message. It fails
// only after Close; an event that finds no room is counted in Stats and reported to OnTrouble.
func (s *Shipper) Write(line []byte) (int, error) {
	text, fatal := s.config.prepare(line, time.Now())
	if text == nil {
		return len(line), nil
	}
	err := s.accept(text, fatal)
	switch {
	case errors.Is(err, ErrClosed):
		s.dropped.Add(1)
		return 0, err
	case err != nil:
		s.lose(1, overflowed, err)
	case fatal:
		s.secure()
	}
	return len(line), nil
}

func (s *Shipper) accept(text []byte, vital bool) error {
	crowded, err := s.buffer.add(text, vital)
	s.hasWork.raise()
	if crowded || s.failing.Load() {
		s.mustSpill.raise()
	}
	return err
}

// Stats returns the counts so far.
func (s *Shipper) Stats() Stats {
	stats := Stats{Shipped: s.shipped.Load(), Buffered: s.buffer.count(), Dropped: s.dropped.Load()}
	if s.spool != nil {
		stats.SpooledBytes = s.spool.Bytes()
	}
	return stats
}

// Flush waits until each event that was in the buffer is confirmed by RabbitMQ or synced to the spool.
func (s *Shipper) Flush(ctx context.Context) error {
	s.retryNow.raise()
	if err := s.buffer.waitSettled(ctx); err != nil {
		return fmt.Errorf("bedslog: events are still in memory: %w", err)
	}
	return nil
}

// Close delivers what it can, spool included, until ctx ends and for 5 s at most, and writes the
// rest to the spool. Its error counts the lost events that no summary event has reported.
func (s *Shipper) Close(ctx context.Context) error {
	s.closeOnce.Do(func() {
		ctx, cancel := context.WithTimeout(ctx, closeDelivery)
		defer cancel()
		s.buffer.close()
		close(s.closing)
		select {
		case <-s.senderEnded:
		case <-ctx.Done():
		}
		s.stopSending()

		select {
		case <-s.ended:
		case <-time.After(closeCleanUp):
			s.closeErr = errors.New("bedslog: gave up waiting for the spool's disk or for OnTrouble")
		}
		if untold := s.dropped.Load() - s.summarized.Load(); untold > 0 {
			s.closeErr = errors.Join(s.closeErr, fmt.Errorf("bedslog: %d log events were lost", untold))
		}
	})
	return s.closeErr
}

// signal wakes one goroutine, and never blocks the one that raises it.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}
