package rec

import (
	"context"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/template"
)

// Fill implements [store.Mover].
func (s *Store) Fill(ctx context.Context, t *template.Template, records []template.Record) error {
	documents := make([]bson.Raw, len(records))
	for at, record := range records {
		documents[at] = document{record: record}.encode(t, t.KeyOf(record), nil, time.Time{})
	}
	_, err := s.collection(t).Insert(ctx, documents...)
	return s.db.Classify(ctx, err)
}

// Clear implements [store.Mover].
func (s *Store) Clear(ctx context.Context, t *template.Template, where *template.Filter) error {
	d, err := s.dialectFor(ctx, t, where)
	if err == nil {
		_, err = s.collection(t).Sweep(ctx, d.live(where))
	}
	return s.db.Classify(ctx, err)
}
