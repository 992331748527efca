package rec

import (
	"context"
	"errors"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// page reads the records of one query. A first page takes one search if an index serves the whole order or none
// of it. page_ranges.go handles an index that serves a part, and page_ties.go a source that repeats its _id.
type page struct {
	query      *template.Query
	source     mongodb.RawCollection
	dialect    dialect
	plan       sortPlan
	projection bson.D

	yield func(template.Record) bool
	// wanted is how many more records the page may yield.
	wanted int
	// pending is the last record read from an adopted source. It is yielded once the next is known not to tie with it.
	pending template.Record
}

func (s *Store) newPage(ctx context.Context, q *template.Query, yield func(template.Record) bool) (*page, error) {
	d, err := s.dialectOf(ctx, q)
	if err != nil {
		return nil, err
	}
	plan, err := s.planSort(ctx, q, d)
	if err != nil {
		return nil, err
	}
	return &page{
		query:      q,
		source:     s.source(q.Template, q.Replica),
		dialect:    d,
		plan:       plan,
		projection: projection(q.Template, neededFields(q)),
		yield:      yield,
		wanted:     q.Limit + 1,
	}, nil
}

// neededFields returns the fields that a query selects, and those that its cursor and errors name.
func neededFields(q *template.Query) []*template.Field {
	t := q.Template
	if q.Select == nil {
		return t.Top()
	}
	var fields []*template.Field
	for _, f := range t.Fields {
		if q.Select[f.Index] {
			fields = append(fields, f)
		}
	}
	for _, sort := range q.Order {
		fields = append(fields, sort.Field)
	}
	return fields
}

func (p *page) read(ctx context.Context) error {
	q := p.query
	if q.TiesSeen > 0 {
		return p.readTies(ctx, q.After, q.TiesSeen)
	}
	var err error
	switch {
	case p.plan.indexed > 0:
		err = p.readRanges(ctx)
	case p.plan.served && q.After != nil:
		err = p.readAfterCursor(ctx)
	default:
		err = p.search(ctx, p.filter(), p.plan.sorts)
	}
	if errors.Is(err, errTie) {
		return p.readTies(ctx, p.pending, 0)
	}
	if err == nil && p.pending != nil {
		p.yield(p.pending)
	}
	return err
}

// readAfterCursor reads a later page with one search for each sort: first the records that tie with the
// cursor in all but the last sort, and so on. Each search is one range of the index. Given them as one
// $or, MongoDB may read the index from its start, or sort all that follows the cursor.
func (p *page) readAfterCursor(ctx context.Context) error {
	where := p.dialect.live(p.query.Where)
	ranges := p.dialect.rangesAfter(p.plan.sorts, p.query.After)
	for _, indexRange := range slices.Backward(ranges) {
		if err := p.search(ctx, allOf(where, indexRange), p.plan.sorts); err != nil {
			return err
		}
	}
	return nil
}

// filter matches the records from the cursor on.
func (p *page) filter() bson.D {
	q := p.query
	if q.Template.Adopted && q.After != nil {
		return allOf(p.dialect.live(q.Where), p.dialect.after(q.Order, q.After))
	}
	return allOf(p.dialect.live(q.Page), p.plan.bound)
}

// search reads the documents that match, in an order, until the page is full.
func (p *page) search(ctx context.Context, filter bson.D, sorts []template.Sort) error {
	if p.wanted == 0 {
		return nil
	}
	how := options.Find().
		SetSort(order(sorts)).
		SetLimit(int64(p.wanted)).
		SetBatchSize(int32(p.wanted + 1)).
		SetProjection(p.projection).
		SetCollation(p.dialect.collationOverride)
	return p.source.Each(ctx, filter, how, p.take)
}

// take adds a document's record to the page.
func (p *page) take(document bson.Raw) error {
	record, err := p.decode(document)
	if err != nil {
		return err
	}
	ready := record
	if p.query.Template.Adopted {
		if p.pending != nil && p.query.Tie(p.pending, record) {
			// The pending record was counted, and is read again with the others that tie.
			p.wanted++
			return errTie
		}
		ready = p.pending
		p.pending = record
	}
	p.wanted--
	if ready != nil && !p.yield(ready) {
		p.wanted = 0
		p.pending = nil
		return mongodb.ErrStop
	}
	return nil
}

func (p *page) decode(document bson.Raw) (template.Record, error) {
	t := p.query.Template
	record, err := decodeRecord(t, document)
	if err != nil || !t.Adopted {
		return record, err
	}
	return record, checkPosition(t, p.query.Order, document, record)
}
