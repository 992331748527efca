package gateway

import (
	"maps"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/beds-go/beds/pkg/event"
)

const (
	// burstSeconds is how much of its rate a caller can save up.
	burstSeconds = 2
	// firstPurge is the size at which a table of callers is first cleared of idle ones. After that, it is cleared
	// whenever it has doubled.
	firstPurge = 1024
)

// rates has a bucket for each caller that has been heard from lately.
type rates struct {
	mu      sync.Mutex
	buckets map[[2]string]*rate.Limiter
	purgeAt int
}

// take charges requests to a caller's bucket, and reports whether they may proceed. A caller with any
// allowance left may go into debt, or a bundle larger than the bucket could never be sent. If the call is
// already admitted, take only charges.
func (rs *rates) take(c *caller, requests int, admitted bool) bool {
	now := time.Now()
	name := [2]string{c.actor.Source, c.actor.ID}
	rs.mu.Lock()
	defer rs.mu.Unlock()
	bucket := rs.buckets[name]
	if bucket == nil {
		if len(rs.buckets) >= rs.purgeAt {
			maps.DeleteFunc(rs.buckets, func(_ [2]string, b *rate.Limiter) bool { return b.TokensAt(now) >= float64(b.Burst()) })
			rs.purgeAt = max(firstPurge, 2*len(rs.buckets))
		}
		bucket = rate.NewLimiter(rate.Limit(c.rateLimit), burstSeconds*c.rateLimit)
		rs.buckets[name] = bucket
	}
	if !admitted && bucket.TokensAt(now) < 1 {
		return false
	}
	for ; requests > 0; requests -= bucket.Burst() {
		bucket.ReserveN(now, min(requests, bucket.Burst()))
	}
	return true
}

// charge counts requests against a caller's limit.
func (c *call) charge(who *caller, requests int) *problem {
	if who.rateLimit == 0 || c.rates.take(who, requests, false) {
		return nil
	}
	return problemf(event.CodeRateLimited, "", "this caller may send %d requests a second", who.rateLimit)
}

// chargeBundle charges for a bundle's other requests, after the call was admitted as one. Any debt is paid by
// later calls.
func (c *call) chargeBundle(requests int) {
	if c.caller.rateLimit > 0 {
		c.rates.take(c.caller, requests-1, true)
	}
}
