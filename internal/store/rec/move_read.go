package rec

import (
	"bytes"
	"context"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// revised reports whether the template's documents have BEDS's own fields. A DBA's have them only when cool.
func revised(t *template.Template) bool { return t.Managed || t.Cool }

func idOf(t *template.Template, key string) bsoncore.Value {
	f := t.Keys[0]
	return encodeValue(f, t.KeyRecord(key)[f.Index])
}

func byKeys(t *template.Template, keys []string) bson.D {
	ids := make([]bsoncore.Value, len(keys))
	for at, key := range keys {
		ids[at] = idOf(t, key)
	}
	return mongodb.Doc(idField, mongodb.Doc("$in", operand(bsoncore.Value{Type: bsoncore.TypeArray, Data: bsoncore.BuildArray(nil, ids...)})))
}

// newItem keeps the whole document as the item's State.
func newItem(t *template.Template, raw bson.Raw) (item store.Item, err error) {
	d := document{raw: bytes.Clone(raw)}
	if revised(t) {
		d, err = decodeDocument(t, raw)
	} else {
		d.record, err = decodeRecord(t, raw)
	}
	if err != nil {
		return item, err
	}
	if item.Record, item.State = d.record, d; d.record == nil {
		item.Key = raw.Lookup(tombField).StringValue()
		return item, nil
	}
	for element := range mongodb.Elements(d.raw) {
		if !revised(t) || !slices.Contains(ownFields, element.Key()) {
			item.Document = append(item.Document, element...)
		}
	}
	item.Key, item.Undeclared = t.KeyOf(d.record), hasUndeclared(t.Top(), documentOf(item.Document))
	return item, nil
}

func documentOf(elements []byte) bsoncore.Document { return bsoncore.BuildDocument(nil, elements) }

func hasUndeclared(fields []*template.Field, document []byte) bool {
	for element := range mongodb.Elements(document) {
		f, value := fieldNamed(fields, element.KeyBytes()), element.Value()
		if f == nil || f.Type == template.Object && value.Type == bsoncore.TypeEmbeddedDocument && hasUndeclared(f.Children, value.Data) {
			return true
		}
	}
	return false
}

func stateOf(item store.Item) document {
	d, _ := item.State.(document)
	return d
}

func (s *Store) walk(q *template.Query) *options.FindOptionsBuilder {
	o := options.Find().SetSort(order(q.Order)).SetCollation(s.collations[q.Template])
	if q.Template.Managed {
		o.SetHint(mongodb.Doc(idField, 1))
	}
	return o
}

// Ahead implements [store.Mover].
func (s *Store) Ahead(ctx context.Context, q *template.Query) (key string, err error) {
	o := s.walk(q).SetSkip(int64(q.Limit)).SetLimit(1)
	err = s.read(ctx, q.Template, false, live(q.Template, q.Page), o, func(r template.Record) bool { key = q.Template.KeyOf(r); return true })
	return key, err
}

// Scan implements [store.Mover].
func (s *Store) Scan(ctx context.Context, q *template.Query) (items []store.Item, more bool, err error) {
	t, size := q.Template, 0
	err = s.collection(t).Each(ctx, live(t, q.Page), s.walk(q).SetLimit(int64(q.Limit)).SetBatchSize(int32(q.Limit+1)), func(raw bson.Raw) error {
		item, err := newItem(t, raw)
		if items, size = append(items, item), size+len(raw); err == nil && size >= store.ItemBytes {
			return mongodb.ErrStop
		}
		return err
	})
	return items, len(items) == q.Limit || size >= store.ItemBytes, s.db.Classify(ctx, err)
}

// places returns the documents that have the keys, tombstones too.
func (s *Store) places(ctx context.Context, t *template.Template, keys []string) (map[string]store.Item, error) {
	found := make(map[string]store.Item, len(keys))
	if len(keys) == 0 {
		return found, nil
	}
	err := s.collection(t).Each(ctx, byKeys(t, keys), options.Find().SetBatchSize(int32(len(keys)+1)), func(raw bson.Raw) error {
		item, err := newItem(t, raw)
		found[item.Key] = item
		return err
	})
	return found, s.db.Classify(ctx, err)
}

// Load implements [store.Mover].
func (s *Store) Load(ctx context.Context, t *template.Template, keys []string) (items []store.Item, err error) {
	found, err := s.places(ctx, t, keys)
	for _, key := range keys {
		if found[key].Record != nil {
			items = append(items, found[key])
		}
	}
	return items, err
}

// Reserve implements [store.Mover]. An insert cannot be fenced, so it puts a tombstone in each empty
// place, which is harmless whenever it comes. Put then replaces that.
func (s *Store) Reserve(ctx context.Context, t *template.Template, items []store.Item) (map[string]store.Item, error) {
	if revised(t) {
		tombstones, revision, now := make([]bson.Raw, len(items)), newRevision(), time.Now()
		for at, item := range items {
			tombstones[at] = moved(t, store.Item{Key: item.Key}, document{revision: revision}, now)
		}
		if _, err := s.collection(t).Insert(ctx, tombstones...); err != nil {
			return nil, s.db.Classify(ctx, err)
		}
	}
	return s.places(ctx, t, store.KeysOf(items))
}

// Held implements [store.Mover]. MongoDB has no foreign keys.
func (s *Store) Held(context.Context, *template.Template, []store.Item) (store.Left, error) {
	return store.Left{}, nil
}

// Movable implements [store.Mover]. It also sweeps old journals, and the cool places that were never filled.
func (s *Store) Movable(ctx context.Context, t *template.Template) error {
	if !revised(t) {
		return s.journals().Sweep(ctx, mongodb.Doc("made", mongodb.Doc("$lt", time.Now().Add(-journalLife))))
	}
	if !t.Cool {
		return nil
	}
	_, err := s.collection(t).Sweep(ctx, mongodb.Doc(buriedField, mongodb.Doc("$lt", time.Now().Add(-24*time.Hour))))
	return s.db.Classify(ctx, err)
}
