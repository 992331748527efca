package rec

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// reservationLife is how long an empty place in the cool tier waits for its record.
const reservationLife = 24 * time.Hour

// revised reports whether the template's documents have BEDS's own fields. Adopted ones have them only in the cool tier.
func revised(t *template.Template) bool { return t.Managed || t.Cool }

func idOf(t *template.Template, key string) bsoncore.Value {
	f := t.Keys[0]
	return encodeValue(f, t.KeyRecord(key)[f.Index])
}

func byKeys(t *template.Template, keys []string) bson.D {
	if !t.Adopted {
		return byID(keys)
	}
	ids := make(bson.A, len(keys))
	for at, key := range keys {
		ids[at] = operand(idOf(t, key))
	}
	if len(ids) == 1 {
		return on(idField, "$eq", ids[0])
	}
	return on(idField, "$in", ids)
}

// newItem returns a document's item, whose State is the whole document.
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
	item.Record = d.record
	item.State = d
	if d.record == nil {
		item.Key = raw.Lookup(tombField).StringValue()
		return item, nil
	}
	if err := checkKey(t, d.raw, d.record); err != nil {
		return item, err
	}
	var elements []byte
	for element := range bsonvalue.Elements(d.raw) {
		if !revised(t) || !slices.Contains(ownFields, element.Key()) {
			elements = append(elements, element...)
		}
	}
	item.Key = t.KeyOf(d.record)
	item.Document = bsoncore.BuildDocument(nil, elements)
	item.Undeclared = hasUndeclared(t.Top(), item.Document)
	return item, nil
}

func hasUndeclared(fields []*template.Field, document []byte) bool {
	for element := range bsonvalue.Elements(document) {
		f := fieldNamed(fields, element.KeyBytes())
		value := element.Value()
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

// walk passes visit the documents of a query that follows the key's order.
func (s *Store) walk(ctx context.Context, q *template.Query, how *options.FindOptionsBuilder, visit func(bson.Raw) error) error {
	d, err := s.dialectOf(ctx, q)
	if err != nil {
		return s.db.Classify(ctx, err)
	}
	how.SetSort(order(q.Order)).SetCollation(d.collationOverride)
	if q.Template.Managed {
		how.SetHint(mongodb.Doc(idField, 1))
	}
	return s.db.Classify(ctx, s.collection(q.Template).Each(ctx, d.live(q.Page), how, visit))
}

// Ahead implements [store.Mover].
func (s *Store) Ahead(ctx context.Context, q *template.Query) (key string, err error) {
	t := q.Template
	how := options.Find().SetSkip(int64(q.Limit)).SetLimit(1).SetProjection(projection(t, t.Keys))
	err = s.walk(ctx, q, how, func(document bson.Raw) error {
		item, err := newItem(t, document)
		key = item.Key
		return err
	})
	return key, err
}

// Scan implements [store.Mover]. It reads one document more than it returns, to see a repeated key.
func (s *Store) Scan(ctx context.Context, q *template.Query) (items []store.Item, more bool, err error) {
	t := q.Template
	size := 0
	how := options.Find().SetLimit(int64(q.Limit + 1)).SetBatchSize(int32(q.Limit + 2))
	err = s.walk(ctx, q, how, func(document bson.Raw) error {
		item, err := newItem(t, document)
		if err != nil {
			return err
		}
		if len(items) > 0 && items[len(items)-1].Key == item.Key {
			return event.Errorf(event.CodeConflict, "key", "%s has two records with the key %s, so its records cannot be moved by key", t.Name, t.ShowKey(item.Key))
		}
		if len(items) == q.Limit || size >= store.ItemBytes {
			more = true
			return mongodb.ErrStop
		}
		items = append(items, item)
		size += len(document)
		return nil
	})
	return items, more, err
}

// places returns the documents that have the keys, tombstones too.
func (s *Store) places(ctx context.Context, t *template.Template, keys []string) (map[string]store.Item, error) {
	found := make(map[string]store.Item, len(keys))
	if len(keys) == 0 {
		return found, nil
	}
	err := s.collection(t).Each(ctx, byKeys(t, keys), oneBatch(len(keys)), func(raw bson.Raw) error {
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

// Reserve implements [store.Mover]. A successor could not stop a late insert, so Put never inserts. Instead
// Reserve puts a tombstone in each empty place, which is harmless whenever it arrives, and Put replaces it.
func (s *Store) Reserve(ctx context.Context, t *template.Template, items []store.Item) (map[string]store.Item, error) {
	if revised(t) {
		tombstones := make([]bson.Raw, len(items))
		revision := newRevision()
		now := time.Now()
		for at, item := range items {
			tombstones[at] = moved(t, store.Item{Key: item.Key}, document{revision: revision}, now)
		}
		if _, err := s.collection(t).Insert(ctx, tombstones...); err != nil {
			return nil, s.db.Classify(ctx, err)
		}
	}
	return s.places(ctx, t, store.KeysOf(items))
}

// Referenced implements [store.Mover]. MongoDB has no foreign keys, so it keeps back only the documents
// that MongoDB would change or refuse when they are copied.
func (s *Store) Referenced(_ context.Context, _ *template.Template, items []store.Item) (store.Skipped, error) {
	held := store.Skipped{}
	for _, item := range items {
		for element := range bsonvalue.Elements(item.Document) {
			seconds, counter, isTimestamp := element.Value().TimestampOK()
			name := element.Key()
			switch {
			case strings.HasPrefix(name, "$"):
				held[item.Key] = fmt.Sprintf("MongoDB will not write a copy of its field %.100q, whose name starts with $", name)
			case isTimestamp && seconds == 0 && counter == 0:
				held[item.Key] = fmt.Sprintf("MongoDB would set the empty timestamp in its field %.100q to the current time", name)
			}
		}
	}
	return held, nil
}

// Movable implements [store.Mover]. It also sweeps old journals, and the cool places that were never filled.
func (s *Store) Movable(ctx context.Context, t *template.Template) error {
	if !revised(t) {
		return s.journals().Sweep(ctx, on("made", "$lt", time.Now().Add(-journalLife)))
	}
	if !t.Cool {
		return nil
	}
	_, err := s.collection(t).Sweep(ctx, on(buriedField, "$lt", time.Now().Add(-reservationLife)))
	return s.db.Classify(ctx, err)
}
