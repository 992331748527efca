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
	t, u := c.live.Template, c.rollup.Template.Rollup
	within, cause := t.Sweeping(c.Tenant, nil)
	if cause != nil {
		return cause
	}
	if c.Total = c.at.Base.Total + c.live.Estimate(ctx, within); c.cool != nil {
		c.Total += c.cool.Estimate(ctx, within)
	}
	size, saved := c.at.Summary.Size(), time.Time{}
	for {
		records, next, err := c.nextChunk(ctx, within)
		if err != nil {
			return err
		}
		for _, r := range records {
			size += u.Summarize(c.at.Summary, r)
		}
		if size > maxGroupBytes {
			return event.Errorf(event.CodeTooLarge, "", "%s has over %d groups, which is more than a run can hold; group by fewer fields, or longer periods", c.Template, len(c.at.Summary))
		}
		c.at.After, c.at.Read = next, c.at.Read+int64(len(records))
		if c.Read = c.at.Base.Read + c.at.Read; next == "" {
			return nil
		}
		if time.Since(saved) > saveInterval {
			stored := c.at
			if saved = time.Now(); size > savedBytes {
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
// A move writes a record's new tier before it clears the old. So a record on its way to cool is met
// by reading live and then cool, and one on its way back by reading cool and then live. One job moves
// a template's records at a time, and in one direction; if another starts, the span is read again.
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

// readSpan reads the same span from each table in turn. The span ends where the fullest one's page does.
func (c *consolidation) readSpan(ctx context.Context, order []*tiers.Table, within *template.Filter) (records []template.Record, through string, _ error) {
	t, limit := c.live.Template, c.Chunk(maxChunk)
	span, found := template.Span{After: c.at.After}, map[string]template.Record{}
	for at := 0; at < len(order); at++ {
		table := order[at]
		page, next, err := table.Page(ctx, table.Template.Walk(span, within, limit))
		if err != nil {
			return nil, "", err
		}
		if next != "" {
			// Only a server knows how its keys sort, so what was read past the new end is read again.
			if span.Through = t.KeyOf(page[len(page)-1]); len(found) > 0 {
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
