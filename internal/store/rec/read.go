package rec

import (
	"context"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// Get implements [store.Reader].
func (s *Store) Get(ctx context.Context, t *template.Template, keys []string, replica bool, yield func(template.Record) bool) error {
	how := oneBatch(len(keys)).SetProjection(projection(t, t.Top()))
	err := s.source(t, replica).Each(ctx, byKeys(t, keys), how, decoding(t, yield))
	return s.db.Classify(ctx, err)
}

// Find implements [store.Reader].
func (s *Store) Find(ctx context.Context, q *template.Query, yield func(template.Record) bool) error {
	p, err := s.newPage(ctx, q, yield)
	if err == nil {
		err = p.read(ctx)
	}
	return s.db.ClassifySearch(ctx, err)
}

// Count implements [store.Reader].
func (s *Store) Count(ctx context.Context, q *template.Query) (int64, error) {
	d, err := s.dialectFor(ctx, q.Template, q.Where)
	if err != nil {
		return 0, s.db.Classify(ctx, err)
	}
	count, err := s.source(q.Template, q.Replica).Count(ctx, d.live(q.Where), d.collationOverride)
	return count, s.db.ClassifySearch(ctx, err)
}

// eachMatch passes visit each document whose record matches a filter, in any order.
func (s *Store) eachMatch(ctx context.Context, t *template.Template, where *template.Filter, how *options.FindOptionsBuilder, visit func(bson.Raw) error) error {
	d, err := s.dialectFor(ctx, t, where)
	if err != nil {
		return err
	}
	return s.collection(t).Each(ctx, d.live(where), how.SetCollation(d.collationOverride), visit)
}

func (s *Store) source(t *template.Template, replica bool) mongodb.RawCollection {
	if replica {
		return s.collection(t).Replica()
	}
	return s.collection(t)
}

// decoding returns the visitor that yields each document's record, and passes over tombstones.
func decoding(t *template.Template, yield func(template.Record) bool) func(bson.Raw) error {
	return func(document bson.Raw) error {
		if revised(t) && isTombstone(document) {
			return nil
		}
		record, err := decodeRecord(t, document)
		if err == nil && !yield(record) {
			return mongodb.ErrStop
		}
		return err
	}
}

// projection asks for the fields alone, and so leaves out the receipts and events that a document
// carries. A sub-field brings its whole top-level object.
func projection(t *template.Template, fields []*template.Field) bson.D {
	columns := []string{idField}
	if revised(t) {
		columns = append(columns, tombField)
	}
	for _, f := range fields {
		for f.Parent != nil {
			f = f.Parent
		}
		if !slices.Contains(columns, f.Column) {
			columns = append(columns, f.Column)
		}
	}
	included := make(bson.D, len(columns))
	for at, column := range columns {
		included[at] = bson.E{Key: column, Value: 1}
	}
	return included
}
