package rec

import (
	"context"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/template"
)

// readRanges reads a page when an index serves only the first sorts of its order. That is usual in an
// adopted collection: every order ends with _id, and a MongoDB index does not hold _id unless it names it.
// One search would sort the whole collection, so the page is read in parts:
//
//  1. The documents that tie with the cursor in the indexed sorts.
//  2. Those from there up to a boundary, which the index finds. They are fewer than a page.
//  3. Those that tie with the boundary.
func (p *page) readRanges(ctx context.Context) error {
	q, d := p.query, p.dialect
	indexed, others := p.plan.sorts[:p.plan.indexed], p.plan.sorts[p.plan.indexed:]
	where := d.live(q.Where)

	start := q.After
	if start != nil {
		tied := allOf(where, tiesWith(indexed, start), d.after(others, start))
		if err := p.search(ctx, tied, others); err != nil {
			return err
		}
	}
	// One turn fills the page, unless documents are deleted between its searches.
	for p.wanted > 0 {
		rest := where
		if start != nil {
			rest = allOf(where, d.after(indexed, start))
		}
		boundary, err := p.findBoundary(ctx, rest, indexed)
		if err != nil {
			return err
		}
		if boundary == nil {
			return p.search(ctx, rest, p.plan.sorts)
		}
		if err := p.search(ctx, allOf(where, d.between(indexed, start, boundary)), p.plan.sorts); err != nil {
			return err
		}
		if err := p.search(ctx, allOf(where, tiesWith(indexed, boundary)), others); err != nil {
			return err
		}
		start = boundary
	}
	return nil
}

// findBoundary returns the sort values at which the page will be full, or nil if too few documents match.
func (p *page) findBoundary(ctx context.Context, filter bson.D, sorts []template.Sort) (template.Record, error) {
	how := options.Find().
		SetSort(order(sorts)).
		SetSkip(int64(p.wanted - 1)).
		SetLimit(1).
		SetProjection(p.projection).
		SetCollation(p.dialect.collationOverride)
	var boundary template.Record
	err := p.source.Each(ctx, filter, how, func(document bson.Raw) (err error) {
		boundary, err = p.decode(document)
		return err
	})
	return boundary, err
}
