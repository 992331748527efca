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
	// abreast is how many chunks are moved at once, when they are quick and the job has no rate limit.
	abreast = 4
	// window bounds the keys that one search passes over, however few of them match.
	window = 50_000
	// tries is how often a record that keeps changing is copied before it is left.
	tries = 3
)

func (m *mover) count(ctx context.Context) (total int64, _ error) {
	if m.from != nil {
		return m.from.Estimate(ctx, m.filter), nil
	}
	archives, err := m.shelf.Archives()
	for _, archive := range archives {
		manifest, _ := m.shelf.Manifest(archive) // The walk reports one that is damaged.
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
	this, err := m.gather(ctx, m.Span, m.Chunk(abreast*maxChunk))
	for err == nil {
		var next round
		var reading errgroup.Group
		if size := m.Chunk(abreast * maxChunk); !this.last {
			reading.Go(func() (err error) {
				next, err = m.gather(ctx, this.rest, size)
				return err
			})
		}
		if err = cmp.Or(m.moveAll(ctx, this), reading.Wait()); this.last {
			break
		}
		this = next
	}
	return err
}

func (m *mover) moveAll(ctx context.Context, r round) (err error) {
	if err := m.review(ctx); err != nil {
		return err
	}
	left, records := store.Skipped{}, 0
	for _, chunk := range r.chunks {
		records += len(chunk)
	}
	for try, chunks := 1, r.chunks; len(chunks) > 0; try++ {
		if chunks, err = m.moveChunks(ctx, chunks, left, try < tries); err != nil {
			return err
		}
	}
	m.leave(left)
	m.Span, m.Walked = r.rest, r.last
	return m.rest(ctx, records, records > 0 && !m.DryRun && !r.last)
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
			r.chunks, span.After = append(r.chunks, items), items[len(items)-1].Key
		}
		if !more {
			return round{r.chunks, template.Span{After: span.Through}, span.Through == ""}, nil
		}
	}
	r.rest = span
	return r, nil
}

// moveChunks moves chunks, and notes in left what stays. If again is set, it returns as a chunk
// the records that changed under it, as they are now. One that is gone, or no longer matches, is not left.
func (m *mover) moveChunks(ctx context.Context, chunks [][]store.Item, left store.Skipped, again bool) ([][]store.Item, error) {
	stayed, err := m.carry(ctx, chunks)
	if err != nil {
		return nil, err
	}
	var changed []string
	for key, reason := range stayed {
		if reason == store.ChangedMeanwhile {
			changed = append(changed, key)
		} else {
			left[key] = reason
		}
	}
	var next [][]store.Item
	for keys := range slices.Chunk(changed, maxChunk) {
		items, err := m.from.Load(ctx, m.from.Template, keys)
		if err != nil {
			return nil, err
		}
		if items = slices.DeleteFunc(items, func(item store.Item) bool { return !m.filter.Matches(item.Record) }); again && len(items) > 0 {
			next = append(next, items)
			continue
		}
		for _, item := range items {
			left[item.Key] = store.ChangedMeanwhile
		}
	}
	return next, nil
}

func (m *mover) leave(left store.Skipped) {
	for _, key := range slices.Sorted(maps.Keys(left)) {
		m.Read++
		m.Leave(m.label(key), left[key])
	}
}

func (m *mover) label(key string) string {
	t := m.live.Template
	return t.Label(t.KeyRecord(key), m.Tenant)
}
