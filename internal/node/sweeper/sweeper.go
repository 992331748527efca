// Package sweeper removes old receipts, but never one that a queued message may still need.
package sweeper

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/worker"
)

const (
	// checksPerWindow is how many times the queues are checked in one dedup window.
	checksPerWindow = 400
	// settlesPerWindow sets the wait between two findings of empty queues, as a fraction of the window.
	// With the default window that is 36 minutes, longer than RabbitMQ lets a consumer hold a message.
	settlesPerWindow = 40
	minCheckInterval = 100 * time.Millisecond
)

// Sweep removes the receipts that were made before a time, and counts them.
type Sweep func(ctx context.Context, before time.Time) (int64, error)

// Run sweeps the store that a write pool serves, until ctx ends. It does nothing while the pool is
// not consuming. other is the second queue whose requests leave receipts in that store.
//
// A repeat of a request must be recognised if it was published within the window. So a receipt can
// go only when every message published up to one window after it has been served. Empty queues prove
// that, except for the messages that consumers hold. So Run waits and checks again: by then those
// have been served, or are back in the queue.
func Run(ctx context.Context, sweep Sweep, pool *worker.Pool, other bus.Queue, window time.Duration, log zerolog.Logger) {
	var emptyAt time.Time
	var session int64
	node.Every(ctx, max(window/checksPerWindow, minCheckInterval), func() {
		now := time.Now()
		if pool.Err() != nil || pool.Sessions() != session {
			emptyAt = time.Time{}
			session = pool.Sessions()
			return
		}
		if now.Sub(emptyAt) < window/settlesPerWindow || !isEmpty(ctx, pool.Queue()) || !isEmpty(ctx, other) {
			return
		}
		if !emptyAt.IsZero() {
			if pool.HoldsFrom(emptyAt) {
				return
			}
			count, err := sweep(ctx, emptyAt.Add(-window))
			if err != nil && ctx.Err() == nil {
				log.Warn().Err(err).Str("queue", pool.Queue().Name()).Msg("old receipts could not be swept")
			}
			log.Debug().Int64("receipts", count).Str("queue", pool.Queue().Name()).Msg("swept")
		}
		emptyAt = now
	})
}

// isEmpty reports whether the queue has no backlog. It is false if the queue cannot be counted.
func isEmpty(ctx context.Context, queue bus.Queue) bool {
	backlog, err := queue.Backlog(ctx)
	return err == nil && backlog == 0
}
