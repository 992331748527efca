package cbroker

import (
	"context"
	"time"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
)

const (
	maxChunk = 5000
	// maxGroupBytes bounds a summary, which is held in memory.
	maxGroupBytes = 256 << 20
	// savedBytes bounds a summary that is stored with the checkpoint. A larger one is made again after a crash.
	savedBytes   = 4 << 20
	saveInterval = 500 * time.Millisecond
)

// summarize reads the source from the checkpoint to its end.
func (c *consolidation) summarize(ctx context.Context) error {
	t := c.live.Template
	rollup := c.rollup.Template.Rollup
	within, cause := t.Sweeping(c.Tenant, nil)
	if cause != nil {
		return cause
	}
	c.Total = c.at.Base.Total + c.live.Estimate(ctx, within)
	if c.cool != nil {
		c.Total += c.cool.Estimate(ctx, within)
	}
	size := c.at.Summary.Size()
	saved := time.Time{}
	for {
		records, next, err := c.nextChunk(ctx, within)
		if err != nil {
			return err
		}
		for _, r := range records {
			size += rollup.Summarize(c.at.Summary, r)
		}
		if size > maxGroupBytes {
			return event.Errorf(event.CodeTooLarge, "", "%s has over %d groups, which is more than a run can hold; group by fewer fields, or longer periods", c.Template, len(c.at.Summary))
		}
		c.at.After = next
		c.at.Read += int64(len(records))
		c.Read = c.at.Base.Read + c.at.Read
		if next == "" {
			return nil
		}
		if time.Since(saved) > saveInterval {
			stored := c.at
			saved = time.Now()
			if size > savedBytes {
				stored = &checkpoint{Site: c.at.Site, Base: c.at.Base}
			}
			if err := c.Save(ctx, stored, false); err != nil {
				return err
			}
		}
		if err := c.Pace(ctx, len(records)); err != nil {
			return err
		}
	}
}

// nextChunk returns each record of a span of keys once, whichever tier it is in, and the span's end.
//
// A move writes a record to its new tier before it removes it from the old one. So reading live and
// then cool finds a record that is moving to cool, and reading cool and then live finds one that is
// moving back. Only one job moves a template's records at a time, and in one direction. If another
// job starts during the read, the span is read again.
func (c *consolidation) nextChunk(ctx context.Context, within *template.Filter) ([]template.Record, string, error) {
	if c.cool == nil {
		return c.live.PageAfter(ctx, c.Tenant, c.at.After, c.Chunk(event.MaxLimit))
	}
	before, err := c.Traffic(ctx, c.live.Template.Name)
	if err != nil {
		return nil, "", err
	}
	for {
		order := []*tiers.Table{c.cool, c.live}
		if before.Running {
			order = append(order, c.cool)
		}
		records, through, err := c.readSpan(ctx, order, within)
		if err != nil {
			return nil, "", err
		}
		after, err := c.Traffic(ctx, c.live.Template.Name)
		if err != nil || !after.BegunSince(before) {
			return records, through, err
		}
		before = after
	}
}

// readSpan reads the same span of keys from each table in turn. If a table has more than a page of
// records in the span, the span is shortened to end with that page.
func (c *consolidation) readSpan(ctx context.Context, order []*tiers.Table, within *template.Filter) (records []template.Record, through string, _ error) {
	t := c.live.Template
	limit := c.Chunk(maxChunk)
	span := template.Span{After: c.at.After}
	found := map[string]template.Record{}
	for at := 0; at < len(order); at++ {
		table := order[at]
		page, next, err := table.Page(ctx, table.Template.Walk(span, within, limit))
		if err != nil {
			return nil, "", err
		}
		if next != "" {
			// Only the server knows how its keys sort, so earlier results cannot be trimmed to the new
			// end here. Drop them and start again from the first table.
			span.Through = t.KeyOf(page[len(page)-1])
			if len(found) > 0 {
				clear(found)
				at = -1
				continue
			}
		}
		for _, r := range page {
			if key := t.KeyOf(r); table == c.live || found[key] == nil {
				found[key] = r
			}
		}
	}
	for _, r := range found {
		records = append(records, r)
	}
	return records, span.Through, nil
}
