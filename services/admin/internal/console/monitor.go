package console

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/pkg/event"
)

const (
	sampleInterval = 3 * time.Second
	historySpan    = time.Hour
	// statusLife is how long a cluster status is reused, so that open overview pages share one roll call.
	statusLife = time.Second
	// countLife is the least time between two counts of the dead letters.
	countLife = 5 * time.Second
)

// measure is something that the plots sum over all nodes.
type measure int

const (
	reads measure = iota
	writes
	others
	readMicros
	writeMicros
	refused
	retried
	deadLettered
	logged
	seconds
	measures
)

// sample holds what was counted between the previous sample and the time at.
type sample struct {
	at   time.Time
	sums [measures]float64
}

// poolID identifies a pool in one run of a node, since a restart resets the pool's counters.
type poolID struct{ run, key string }

// monitor keeps the last hour's figures in memory, from the nodes' own counters.
type monitor struct {
	Options

	mu      sync.Mutex
	history []sample
	rates   map[poolID]float64

	// recount is set when the number of dead letters may have changed. MongoDB is not asked for it
	// otherwise.
	recount atomic.Bool

	statusMu            sync.Mutex
	status              cluster.Status
	statusAt, countedAt time.Time
	storeWarnings       []cluster.Warning
}

func (m *monitor) watch(ctx context.Context) {
	var before map[poolID]cluster.Pool
	var last time.Time
	take := func() {
		now := time.Now()
		nodes, err := m.RollCall(ctx)
		if err != nil {
			before = nil
			return
		}
		pools := map[poolID]cluster.Pool{}
		for _, report := range nodes {
			for _, pool := range report.Pools {
				pools[poolID{report.Run, pool.Key}] = pool
			}
		}
		if before != nil {
			m.add(now, now.Sub(last), before, pools)
		}
		before = pools
		last = now
	}
	take()
	node.Every(ctx, sampleInterval, take)
}

// add stores a sample of how much the pools' counters have grown. It skips a pool that is new since the
// last sample, because the period that its counts cover is unknown.
func (m *monitor) add(now time.Time, elapsed time.Duration, before, pools map[poolID]cluster.Pool) {
	s := sample{at: now}
	rates := map[poolID]float64{}
	s.sums[seconds] = elapsed.Seconds()
	for id, pool := range pools {
		old, known := before[id]
		if !known {
			continue
		}
		grown := func(outcome string) float64 { return float64(max(pool.Outcomes[outcome]-old.Outcomes[outcome], 0)) }
		ended := grown("ok") + grown("replayed") + grown("refused") + grown("dead_lettered")
		micros := float64(max(pool.LatencyMicros-old.LatencyMicros, 0))
		rates[id] = ended / elapsed.Seconds()
		s.sums[refused] += grown("refused")
		s.sums[retried] += grown("retried")
		s.sums[deadLettered] += grown("dead_lettered")
		store, rest, _ := strings.Cut(id.key, ".")
		servesRecords := store == "rel" || store == "rec"
		switch {
		case id.key == event.KeyLog:
			s.sums[logged] += grown("ok")
		case store == event.KeyLog || store == event.KeyAdmin:
		// admin's other pools are not plotted.
		case !servesRecords:
			s.sums[others] += ended
		case strings.HasPrefix(rest, "read"):
			s.sums[reads] += ended
			s.sums[readMicros] += micros
		case servesRecords:
			s.sums[writes] += ended
			s.sums[writeMicros] += micros
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	// The previous sample matters too, because admin stores a dead letter a moment after its pool counts
	// it.
	if s.sums[deadLettered] > 0 || len(m.history) > 0 && m.history[len(m.history)-1].sums[deadLettered] > 0 {
		m.recount.Store(true)
	}
	m.history = append(slices.DeleteFunc(m.history, func(old sample) bool { return now.Sub(old.at) > historySpan }), s)
	m.rates = rates
}

// recent returns the samples from a time on, summed by step, and each pool's latest rate.
func (m *monitor) recent(from time.Time, step time.Duration) (samples []sample, rates map[poolID]float64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range m.history {
		if s.at.Before(from) {
			continue
		}
		if last := len(samples) - 1; last >= 0 && step > sampleInterval && samples[last].at.Truncate(step).Equal(s.at.Truncate(step)) {
			for at, sum := range samples[last].sums {
				s.sums[at] += sum
			}
			samples = samples[:last]
		}
		samples = append(samples, s)
	}
	return samples, m.rates
}

// currentStatus returns what `beds status` would. Unless fresh is set, the result may be up to statusLife
// old.
func (m *monitor) currentStatus(ctx context.Context, fresh bool) (cluster.Status, error) {
	m.statusMu.Lock()
	defer m.statusMu.Unlock()
	if !fresh && time.Since(m.statusAt) < statusLife {
		return m.status, nil
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	survey := m.survey
	if fresh || time.Since(m.countedAt) > countLife && (m.recount.Swap(false) || m.status.DeadLetters == nil) {
		survey = m.surveyAndCount
	}
	status, err := survey(ctx)
	if err == nil {
		m.status = status
		m.statusAt = time.Now()
	}
	return status, err
}

func (m *monitor) surveyAndCount(ctx context.Context) (cluster.Status, error) {
	status, err := one[cluster.Status](m.Status(ctx, &event.Request{Op: event.OpClusterStatus}))
	if err != nil {
		m.recount.Store(true)
		return status, err
	}
	m.countedAt = time.Now()
	m.storeWarnings = slices.DeleteFunc(slices.Clone(status.Warnings), func(w cluster.Warning) bool {
		return w.Kind != "dead_letters" && w.Kind != "admin_store"
	})
	return status, nil
}

func (m *monitor) survey(ctx context.Context) (cluster.Status, error) {
	nodes, err := m.RollCall(ctx)
	if err != nil {
		return cluster.Status{}, err
	}
	var keys []string
	for _, q := range m.status.Queues {
		if q.Role == "" {
			keys = append(keys, q.Key)
		}
	}
	status, err := cluster.Survey(ctx, m.Node.Bus, nodes, keys)
	status.DeadLetters = m.status.DeadLetters
	status.Warnings = append(status.Warnings, m.storeWarnings...)
	return status, err
}
