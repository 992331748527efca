package whbroker

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

const (
	maxChunk = 2000
	// parallelChunks is how many chunks are moved at once, when they are quick and the job has no rate limit.
	parallelChunks = 4
	// window limits the keys that one query scans, however few of them match.
	window = 50_000
	// maxAttempts is how often a record that keeps changing is copied before it is skipped.
	maxAttempts = 3
)

// count estimates how many records the leg will move. It returns 0 for cold files with a filter.
func (m *mover) count(ctx context.Context) (total int64, _ error) {
	if m.from != nil {
		return m.from.Estimate(ctx, m.filter), nil
	}
	archives, err := m.archiveDir.Archives()
	for _, archive := range archives {
		manifest, _ := m.archiveDir.Manifest(archive) // The walk reports one that is damaged.
		total += int64(manifest.Records)
	}
	if m.filter != nil {
		total = 0
	}
	return total, err
}

// round is the chunks that are moved together, and the span that follows them.
type round struct {
	chunks [][]store.Item
	rest   template.Span
	last   bool
}

// walk goes through a table in the order of its key. It reads each round while the one before is moved.
func (m *mover) walk(ctx context.Context) error {
	this, err := m.gather(ctx, m.Span, m.Chunk(parallelChunks*maxChunk))
	for err == nil {
		var next round
		var reading errgroup.Group
		size := m.Chunk(parallelChunks * maxChunk)
		if !this.last {
			reading.Go(func() (err error) {
				next, err = m.gather(ctx, this.rest, size)
				return err
			})
		}
		err = cmp.Or(m.moveAll(ctx, this), reading.Wait())
		if this.last {
			break
		}
		this = next
	}
	return err
}

// moveAll moves a round's chunks, and retries the records that changed while they were moved.
func (m *mover) moveAll(ctx context.Context, r round) (err error) {
	if err := m.review(ctx); err != nil {
		return err
	}
	skipped := store.Skipped{}
	records := 0
	for _, chunk := range r.chunks {
		records += len(chunk)
	}
	chunks := r.chunks
	for attempt := 1; len(chunks) > 0; attempt++ {
		if chunks, err = m.moveChunks(ctx, chunks, skipped, attempt < maxAttempts); err != nil {
			return err
		}
	}
	m.reportSkipped(skipped)
	m.Span = r.rest
	m.Walked = r.last
	return m.endRound(ctx, records, records > 0 && !m.DryRun && !r.last)
}

// gather reads the next chunks of a span, within one window.
func (m *mover) gather(ctx context.Context, span template.Span, size int) (r round, err error) {
	t := m.from.Template
	if span.Through == "" {
		if span.Through, err = m.from.Ahead(ctx, t.Walk(span, nil, window)); err != nil {
			return r, err
		}
	}
	for range (size + maxChunk - 1) / maxChunk {
		items, more, err := m.from.Scan(ctx, t.Walk(span, m.filter, min(size, maxChunk)))
		if err != nil {
			return r, err
		}
		if len(items) > 0 {
			r.chunks = append(r.chunks, items)
			span.After = items[len(items)-1].Key
		}
		if !more {
			return round{r.chunks, template.Span{After: span.Through}, span.Through == ""}, nil
		}
	}
	r.rest = span
	return r, nil
}

// moveChunks moves chunks, and adds the records that stay to skipped. If again is set, records that
// changed during the move are instead read again and returned as new chunks. A record that is gone,
// or no longer matches the filter, does not count as skipped.
func (m *mover) moveChunks(ctx context.Context, chunks [][]store.Item, skipped store.Skipped, again bool) ([][]store.Item, error) {
	stayed, err := m.moveTogether(ctx, chunks)
	if err != nil {
		return nil, err
	}
	var changed []string
	for key, reason := range stayed {
		if reason == store.ChangedMeanwhile {
			changed = append(changed, key)
		} else {
			skipped[key] = reason
		}
	}
	var next [][]store.Item
	for keys := range slices.Chunk(changed, maxChunk) {
		items, err := m.from.Load(ctx, m.from.Template, keys)
		if err != nil {
			return nil, err
		}
		items = slices.DeleteFunc(items, func(item store.Item) bool { return !m.filter.Matches(item.Record) })
		if again && len(items) > 0 {
			next = append(next, items)
			continue
		}
		for _, item := range items {
			skipped[item.Key] = store.ChangedMeanwhile
		}
	}
	return next, nil
}

func (m *mover) reportSkipped(skipped store.Skipped) {
	for _, key := range slices.Sorted(maps.Keys(skipped)) {
		m.Read++
		m.Leave(m.label(key), skipped[key])
	}
}

func (m *mover) label(key string) string {
	t := m.live.Template
	return t.Label(t.KeyRecord(key), m.Tenant)
}
