package bedslog

import (
	"context"
	"errors"
	"fmt"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/base/spool"
	"github.com/beds-go/beds/pkg/event"
)

const (
	bundleBytes = 1 << 20
	// connectTimeout is how long events wait for a connection before they are spooled.
	connectTimeout = time.Second
	firstRetry     = 100 * time.Millisecond
	maxRetry       = 3 * time.Second
	adoptEvery     = 5 * time.Second
)

// sender is the goroutine that talks to RabbitMQ, one bundle at a time.
type sender struct {
	*Shipper
	batch       *spool.Batch // its Records are those not yet confirmed
	lastSummary time.Time
}

// run sends events until ctx ends. After Close it returns once everything is sent, or at the first
// failure if there is a spool to take the rest.
func (s *sender) run(ctx context.Context) {
	defer close(s.senderEnded)
	adoption := time.NewTicker(adoptEvery)
	defer adoption.Stop()
	s.adopt()
	closing := s.closing // nil once closed
	failures := 0
	for ctx.Err() == nil {
		busy, err := s.round(ctx)
		hasWork := s.hasWork
		var retryDue <-chan time.Time
		switch {
		case err != nil:
			s.failed(err)
			if closing == nil && s.spool != nil {
				return
			}
			failures++
			hasWork = nil
			retryDue = time.After(retry.Backoff(firstRetry, maxRetry, failures))
		case s.summarizeIfDue(closing == nil) || busy:
			failures = 0
			s.hasWork.raise()
		case closing == nil:
			return
		}
		select {
		case <-hasWork:
		case <-retryDue:
		case <-s.retryNow:
		case <-adoption.C:
			s.adopt()
		case <-closing:
			closing = nil
		case <-ctx.Done():
		}
	}
}

func (s *sender) failed(err error) {
	s.failing.Store(true)
	s.mustSpill.raise()
	if errors.Is(err, link.ErrUnroutable) {
		s.trouble.report(noAdmin, func() error { return ErrNoAdmin })
	} else {
		s.trouble.report(undelivered, func() error { return fmt.Errorf("log events wait, and will be sent again: %w", err) })
	}
}

// round sends a bundle from the spool and one from the buffer, so that neither starves the other.
func (s *sender) round(ctx context.Context) (busy bool, err error) {
	if s.batch == nil && s.buffer.count() == 0 && (s.spool == nil || s.spool.Bytes() == 0) {
		return false, nil
	}
	connecting, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := s.conn.Wait(connecting); err != nil {
		return true, err
	}
	if busy, err = s.sendSpooled(ctx); err != nil {
		return true, err
	}
	lent := s.buffer.lend(event.MaxBundle, bundleBytes)
	if lent == nil {
		return busy, nil
	}
	if err := s.publish(ctx, lent.texts()); err != nil {
		s.buffer.settle(lent, 0)
		return true, err
	}
	s.buffer.settle(lent, len(lent.entries))
	return true, nil
}

func (s *sender) sendSpooled(ctx context.Context) (busy bool, err error) {
	if s.spool == nil {
		return false, nil
	}
	if s.batch == nil {
		if s.batch, err = s.spool.Oldest(); s.batch == nil {
			s.reportSpool(unreadable, err)
			return err != nil, nil
		}
		if s.batch.Damaged > 0 {
			s.lose(s.batch.Damaged, damaged, fmt.Errorf("%d lines of %s are torn or damaged", s.batch.Damaged, s.batch.Path))
		}
	}
	records := s.batch.Records
	if n := fitting(records, func(text []byte) int { return len(text) }, event.MaxBundle, bundleBytes); n > 0 {
		if err := s.publish(ctx, records[:n]); err != nil {
			return true, err
		}
		s.batch.Records = records[n:]
	}
	if len(s.batch.Records) == 0 {
		s.reportSpool(unwritable, s.spool.Remove(s.batch))
		s.batch = nil
	}
	return true, nil
}

func (s *sender) publish(ctx context.Context, events [][]byte) error {
	err := s.publisher.Once(ctx, link.Message{
		Exchange: s.config.ExchangePrefix + event.Exchange, Key: event.KeyLog,
		Publishing: amqp.Publishing{ContentType: "application/json", AppId: s.config.Service, Body: rawjson.Join(events)},
	})
	if err == nil {
		s.shipped.Add(int64(len(events)))
		s.failing.Store(false)
	}
	return err
}

// adopt takes over the spool files of processes that have ended.
func (s *sender) adopt() {
	if s.spool != nil {
		s.reportSpool(unwritable, s.spool.Adopt())
	}
}

// summarizeIfDue logs a summary of lost events, and reports whether it did. Unless the shipper is
// closing, it waits until shipping has caught up, and logs at most once per reportEvery.
func (s *sender) summarizeIfDue(closing bool) bool {
	if !closing && (s.buffer.crowded() || time.Since(s.lastSummary) < reportEvery) {
		return false
	}
	if !s.summarize() {
		return false
	}
	s.lastSummary = time.Now()
	return true
}
