package logsbroker

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/worker"
)

const (
	trimInterval    = time.Minute
	minTrimInterval = 100 * time.Millisecond
)

// Retain removes the events that are older than age, and all but the newest keep events, until ctx ends. A
// keep of 0 sets no limit.
func (k Keeper) Retain(ctx context.Context, age time.Duration, keep int, pool *worker.Pool, log zerolog.Logger) {
	// The first trim comes early. Otherwise a node that restarts often would never trim.
	interval := min(trimInterval, max(age/10, minTrimInterval))
	for pause := minTrimInterval; retry.Sleep(ctx, pause); {
		if pool.Err() != nil {
			continue
		}
		pause = interval
		count, err := k.Store.Trim(ctx, k.Logs, k.Logs.Field("stored"), time.Now().Add(-age), keep)
		if err != nil && ctx.Err() == nil {
			log.Warn().Err(err).Msg("old log events could not be removed")
		} else if count > 0 {
			log.Debug().Int64("events", count).Msg("old log events were removed")
		}
	}
}
