// Package retry has the pauses between tries.
package retry

import (
	"context"
	"math/rand/v2"
	"time"
)

// Backoff returns the pause after a number of failures. It starts at first and doubles up to limit.
// Up to a quarter is taken off at random, so that those who failed together do not retry together.
func Backoff(first, limit time.Duration, failures int) time.Duration {
	const maxDoublings = 16
	doublings := min(max(failures-1, 0), maxDoublings)
	pause := min(first<<doublings, limit)
	return pause - rand.N(pause/4+1)
}

// Sleep waits, and reports false if ctx ended first.
func Sleep(ctx context.Context, pause time.Duration) bool {
	timer := time.NewTimer(pause)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
