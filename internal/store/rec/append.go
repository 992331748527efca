package rec

import (
	"bytes"
	"context"
	"errors"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// markField holds an entry's Mark.
const markField = "_mark"

// Entry is a record of a template that is only ever added to. It needs no receipt: a repeat has the same key.
type Entry struct {
	Record template.Record
	// Mark, if set, tells a repeat of this entry from another entry with its key.
	Mark []byte

	// Append sets these. Repeated means that the key was taken, and Differs that it was with another Mark.
	Repeated, Differs bool
	Err               error
}

// Append stores each entry whose key is new. If the server refuses the batch, only the entries that
// cause that get the error.
func (s *Store) Append(ctx context.Context, t *template.Template, entries []*Entry) {
	// Each entry gets its own error, so the callback returns none.
	_ = store.Split(entries, func(part []*Entry) (failed bool, _ error) {
		err := s.appendAll(ctx, t, part)
		for _, entry := range part {
			entry.Err = err
		}
		return err != nil && !errors.Is(err, store.ErrUnreachable) && ctx.Err() == nil, nil
	})
}

func (s *Store) appendAll(ctx context.Context, t *template.Template, entries []*Entry) error {
	documents := make([]bson.Raw, len(entries))
	for at, entry := range entries {
		start, dst := bsoncore.AppendDocumentStart(make([]byte, 0, 320))
		dst = appendFields(dst, t.Top(), entry.Record, nil)
		if entry.Mark != nil {
			dst = bsoncore.AppendBinaryElement(dst, markField, bson.TypeBinaryGeneric, entry.Mark)
		}
		documents[at] = endDocument(dst, start)
	}
	duplicates, err := s.collection(t).Insert(ctx, documents...)
	var keys []string
	marked := map[string][]*Entry{}
	for at := range duplicates {
		entry := entries[at]
		entry.Repeated = true
		if entry.Mark != nil {
			key := t.KeyOf(entry.Record)
			keys = append(keys, key)
			marked[key] = append(marked[key], entry)
		}
	}
	if len(keys) > 0 {
		err = s.collection(t).Each(ctx, byID(keys), options.Find().SetProjection(mongodb.Doc(markField, 1)), func(raw bson.Raw) error {
			_, mark, _ := raw.Lookup(markField).BinaryOK()
			for _, entry := range marked[textID(raw)] {
				entry.Differs = !bytes.Equal(mark, entry.Mark)
			}
			return nil
		})
	}
	return s.db.Classify(ctx, err)
}

// Trim removes the entries whose time, in a datetime field, is before a limit. If keep is not 0, it
// also removes all but about that many of the newest.
func (s *Store) Trim(ctx context.Context, t *template.Template, field *template.Field, before time.Time, keep int) (count int64, err error) {
	c := s.collection(t)
	path := field.StoredPath(".")
	if keep > 0 {
		o := options.Find().SetSort(mongodb.Doc(path, -1)).SetSkip(int64(keep - 1)).SetLimit(1).SetProjection(mongodb.Doc(path, 1))
		err = c.Each(ctx, bson.D{}, o, func(raw bson.Raw) error {
			if oldestKept, ok := raw.Lookup(path).TimeOK(); ok && oldestKept.After(before) {
				before = oldestKept
			}
			return nil
		})
	}
	if err == nil {
		count, err = c.Sweep(ctx, on(path, "$lt", before))
	}
	return count, s.db.Classify(ctx, err)
}
