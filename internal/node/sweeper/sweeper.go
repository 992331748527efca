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
	// looksPerWindow is how often the queue is looked at.
	looksPerWindow = 400
	// settlesPerWindow makes the default window's wait 36 minutes, which is longer than RabbitMQ
	// lets any consumer hold a message.
	settlesPerWindow = 40
	minLookInterval  = 100 * time.Millisecond
)

// Sweep removes the receipts that were made before a time, and counts them.
type Sweep func(ctx context.Context, before time.Time) (int64, error)

// Run sweeps the store that a write pool serves, until ctx ends. It rests while the pool does not consume.
// other is the second queue whose requests leave receipts there.
//
// A copy of a request counts as in time if it was published within the window. So a receipt may go
// once every message published up to a window after it has been served. Queues that are empty show
// that, but for the messages that consumers hold. Those are served, or back in the queue, by the
// time of a second look some while later.
func Run(ctx context.Context, sweep Sweep, pool *worker.Pool, other bus.Queue, window time.Duration, log zerolog.Logger) {
	var clearAt time.Time
	var session int64
	node.Every(ctx, max(window/looksPerWindow, minLookInterval), func() {
		now := time.Now()
		if pool.Err() != nil || pool.Sessions() != session {
			clearAt, session = time.Time{}, pool.Sessions()
			return
		}
		if now.Sub(clearAt) < window/settlesPerWindow || !isClear(ctx, pool.Queue()) || !isClear(ctx, other) {
			return
		}
		if !clearAt.IsZero() {
			if pool.HoldsFrom(clearAt) {
				return
			}
			count, err := sweep(ctx, clearAt.Add(-window))
			if err != nil && ctx.Err() == nil {
				log.Warn().Err(err).Str("queue", pool.Queue().Name()).Msg("old receipts could not be swept")
			}
			log.Debug().Int64("receipts", count).Str("queue", pool.Queue().Name()).Msg("swept")
		}
		clearAt = now
	})
}

// isClear takes any doubt for a backlog.
func isClear(ctx context.Context, queue bus.Queue) bool {
	backlog, err := queue.Backlog(ctx)
	return err == nil && backlog == 0
}
