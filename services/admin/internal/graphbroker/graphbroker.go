// Package graphbroker is adminGraphBroker, which counts log events by minute, service and level.
//
// Each batch goes into a journal with the ids that it counted, and a writer must have read the
// journal to its end to add to it. So an event is counted once, however many admins receive it.
package graphbroker

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/logs/logevent"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// After a small batch the worker lingers, so that a trickle neither costs two writes an event
	// nor hurries through the window's batches.
	smallBatch = 32
	linger     = 200 * time.Millisecond
	// An event dated further ahead than this counts on arrival, or retention would never reach it.
	maxAhead = time.Hour

	firstTrim    = time.Second
	trimInterval = time.Minute
)

var (
	createdAt = template.Logger.Field("created").Index
	serviceAt = template.Logger.Field("service").Index
	levelAt   = template.Logger.Field("level").Index
)

// Series is the counts of one environment. It is safe for concurrent use.
type Series struct {
	counters  *mongodb.Counters
	retention time.Duration
	events    *prometheus.CounterVec

	mu     sync.Mutex
	window window
	// current means that the window's last batch is applied, and that no later one is known of.
	current bool
}

// New returns the series that a counters holds, and registers its metric.
func New(counters *mongodb.Counters, settings config.Series, registry prometheus.Registerer) *Series {
	events := promauto.With(registry).NewCounterVec(prometheus.CounterOpts{
		Name: "beds_log_events_total", Help: "Log events that this admin counted, by their service and level.",
	}, []string{"service", "level"})
	return &Series{counters: counters, retention: settings.Retention.Std(), events: events, window: window{
		maxEvents: windowEvents, maxBatches: windowBatches, maxServices: settings.MaxServices,
		counted: map[digest]struct{}{}, services: map[string]int64{},
		evicted: func(service string) { events.DeletePartialMatch(prometheus.Labels{"service": service}) },
	}}
}

// sample is what the series needs of an event.
type sample struct {
	id             digest
	minute         time.Time
	service, level string
	repeated       bool // set by count
}

// Handle counts a batch of log events.
func (s *Series) Handle(ctx context.Context, jobs []*worker.Task) {
	now := time.Now()
	samples, counting := make([]sample, 0, len(jobs)), make([]*worker.Task, 0, len(jobs))
	for _, job := range jobs {
		record, _, cause := logevent.Receive(job, now)
		if cause != nil {
			job.Skip()
			continue
		}
		at := time.UnixMilli(record[createdAt].Int)
		if at.After(now.Add(maxAhead)) {
			at = now
		}
		counting, samples = append(counting, job), append(samples, sample{
			id: digestOf(template.Logger.KeyOf(record)), minute: at.UTC().Truncate(time.Minute),
			service: record[serviceAt].Text, level: record[levelAt].Text,
		})
	}
	err := s.count(ctx, samples)
	for at, job := range counting {
		if err != nil {
			job.Fail(ctx, err, store.ErrUnreachable)
		} else {
			job.Reply(event.Reply{OK: true, Replayed: samples[at].repeated})
		}
	}
	if len(jobs) < smallBatch {
		retry.Sleep(ctx, linger)
	}
}

func (s *Series) count(ctx context.Context, samples []sample) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for {
		if err := s.catchUp(ctx); err != nil {
			return err
		}
		batch, totals := s.nextBatch(samples)
		if len(batch.Members) == 0 {
			return nil
		}
		s.current = false
		if added, err := s.counters.Add(ctx, batch); err != nil {
			return err
		} else if !added {
			continue
		}
		// From here on the batch counts: if it is not applied now, the next catch-up applies it.
		for name, total := range totals {
			s.events.WithLabelValues(splitLabel(name)).Add(float64(total))
		}
		if err := s.counters.Apply(ctx, batch); err != nil {
			return err
		}
		s.window.take(batch)
		s.current = true
		return nil
	}
}

// catchUp reads what others have added. Only the last batch can be unapplied.
func (s *Series) catchUp(ctx context.Context) error {
	if s.current {
		return nil
	}
	batches, floor, err := s.counters.After(ctx, s.window.head)
	if err == nil && len(batches) > 0 {
		err = s.counters.Apply(ctx, batches[len(batches)-1])
	}
	if err != nil {
		return err
	}
	s.window.dropThrough(floor)
	for _, b := range batches {
		s.window.take(b)
	}
	s.current = true
	return nil
}

// nextBatch holds the samples that are not repeats. totals, by label, has those too that are past retention.
func (s *Series) nextBatch(samples []sample) (b mongodb.Batch, totals map[string]int) {
	b.Number, totals = s.window.head+1, map[string]int{}
	oldest := time.Now().Add(-s.retention).Truncate(time.Minute)
	inBatch, counts := make(map[digest]bool, len(samples)), map[mongodb.Count]int64{}
	for at := range samples {
		one := &samples[at]
		_, counted := s.window.counted[one.id]
		if one.repeated = counted || inBatch[one.id]; one.repeated {
			continue
		}
		inBatch[one.id], b.Members = true, append(b.Members, one.id[:]...)
		name := label(s.window.place(one.service, b.Number), one.level)
		if totals[name]++; !one.minute.Before(oldest) {
			counts[mongodb.Count{Minute: one.minute, Label: name}]++
		}
	}
	for count, n := range counts {
		count.N = n
		b.Counts = append(b.Counts, count)
	}
	return b, totals
}

// Retain removes old minutes, and the batches that have left the window, until ctx ends.
func (s *Series) Retain(ctx context.Context, pool *worker.Pool, log zerolog.Logger) {
	for pause := firstTrim; retry.Sleep(ctx, pause); {
		if pool.Err() != nil {
			continue
		}
		pause = trimInterval
		if err := s.trim(ctx, time.Now()); err != nil && ctx.Err() == nil {
			log.Warn().Err(err).Msg("old counts of log events could not be removed")
		}
	}
}

func (s *Series) trim(ctx context.Context, now time.Time) error {
	s.mu.Lock()
	floor := s.window.floor
	s.mu.Unlock()
	if floor > 0 {
		if err := s.counters.Forget(ctx, floor); err != nil {
			return err
		}
	}
	return s.counters.Trim(ctx, now.Add(-s.retention))
}
