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
	// After a batch smaller than smallBatch, the worker pauses for linger so that events gather. Without
	// the pause, a trickle would cost two writes for each event, and its tiny batches would quickly push
	// older ones out of the window.
	smallBatch = 32
	linger     = 200 * time.Millisecond
	// An event dated more than maxAhead in the future is counted at its arrival time. Retention would
	// otherwise never remove its count.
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
	// current is true if the window's last batch has been applied and no later batch is known.
	current bool
}

// New returns the series that is stored in counters, and registers its metric.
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
func (s *Series) Handle(ctx context.Context, tasks []*worker.Task) {
	now := time.Now()
	samples := make([]sample, 0, len(tasks))
	counting := make([]*worker.Task, 0, len(tasks))
	for _, task := range tasks {
		record, _, cause := logevent.Receive(task, now)
		if cause != nil {
			task.Drop()
			continue
		}
		at := time.UnixMilli(record[createdAt].Int)
		if at.After(now.Add(maxAhead)) {
			at = now
		}
		counting = append(counting, task)
		samples = append(samples, sample{
			id: digestOf(template.Logger.KeyOf(record)), minute: at.UTC().Truncate(time.Minute),
			service: record[serviceAt].Text, level: record[levelAt].Text,
		})
	}
	err := s.count(ctx, samples)
	for at, task := range counting {
		if err != nil {
			task.Fail(ctx, err, store.ErrUnreachable)
		} else {
			task.Reply(event.Reply{OK: true, Replayed: samples[at].repeated})
		}
	}
	if len(tasks) < smallBatch {
		retry.Sleep(ctx, linger)
	}
}

// count adds the samples that are not repeats to the journal, and then to the counters. If another admin
// adds a batch first, it catches up and tries again.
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

// catchUp reads the batches that other admins have added to the journal. It applies the last one, which is
// the only one that a crash can have left unapplied.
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

// nextBatch marks the repeated samples, and builds the journal's next batch from the others. totals counts
// those by label, for the metric. Unlike the batch's counts, it includes samples that are older than the
// retention.
func (s *Series) nextBatch(samples []sample) (b mongodb.Batch, totals map[string]int) {
	b.Number = s.window.head + 1
	totals = map[string]int{}
	oldest := time.Now().Add(-s.retention).Truncate(time.Minute)
	inBatch := make(map[digest]bool, len(samples))
	counts := map[mongodb.Count]int64{}
	for at := range samples {
		one := &samples[at]
		_, counted := s.window.counted[one.id]
		one.repeated = counted || inBatch[one.id]
		if one.repeated {
			continue
		}
		inBatch[one.id] = true
		b.Members = append(b.Members, one.id[:]...)
		name := label(s.window.place(one.service, b.Number), one.level)
		totals[name]++
		if !one.minute.Before(oldest) {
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
