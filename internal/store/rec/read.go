package rec

import (
	"context"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// Get implements [store.Reader].
func (s *Store) Get(ctx context.Context, t *template.Template, keys []string, replica bool, yield func(template.Record) bool) error {
	if t.Adopted {
		return s.read(ctx, t, replica, translate(t.KeyFilter(keys...), false), options.Find(), yield)
	}
	return s.read(ctx, t, replica, byID(keys), options.Find().SetBatchSize(int32(len(keys)+1)), yield)
}

// Find implements [store.Reader].
func (s *Store) Find(ctx context.Context, q *template.Query, yield func(template.Record) bool) error {
	o := options.Find().SetSort(order(q.Order)).SetLimit(int64(q.Limit + 1)).SetBatchSize(int32(q.Limit + 2)).SetCollation(s.collations[q.Template])
	return s.read(ctx, q.Template, q.Replica, live(q.Template, q.Page), o, yield)
}

// Count implements [store.Reader].
func (s *Store) Count(ctx context.Context, q *template.Query) (int64, error) {
	count, err := s.source(q.Template, q.Replica).Count(ctx, live(q.Template, q.Where), s.collations[q.Template])
	return count, s.db.Classify(ctx, err)
}

func (s *Store) source(t *template.Template, replica bool) mongodb.RawCollection {
	if replica {
		return s.collection(t).Replica()
	}
	return s.collection(t)
}

func (s *Store) read(ctx context.Context, t *template.Template, replica bool, filter bson.D, o *options.FindOptionsBuilder, yield func(template.Record) bool) error {
	return s.db.Classify(ctx, s.source(t, replica).Each(ctx, filter, o, func(raw bson.Raw) error {
		if (!t.Adopted || t.Cool) && isTombstone(raw) {
			return nil
		}
		record, err := decodeRecord(t, raw)
		if err == nil && !yield(record) {
			return mongodb.ErrStop
		}
		return err
	}))
}
