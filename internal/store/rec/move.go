package rec

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

var errAltered = errors.New("a document was not stored exactly as it was given")

// A step writes each document on condition of the revision that it read, so changing that revision
// rules the step out. What it writes has a revision made from its name and, in live storage, an
// outcome, which the next writer copies to the receipts like any other. Those tell what it has done.

func revisionOf(step store.Step) int64 {
	sum := sha256.Sum256([]byte(step.Name))
	return int64(binary.BigEndian.Uint64(sum[:])>>1 | 1)
}

// documentOf returns the item's document, or makes one for a record that a file has only as JSON.
func documentOf(t *template.Template, item store.Item) []byte {
	if item.Document != nil {
		return item.Document
	}
	return encodeObject(t.Top(), item.Record)
}

// moved returns the document of an item, or a tombstone if it has no record, with the own fields of d.
func moved(t *template.Template, item store.Item, d document, now time.Time) bson.Raw {
	start, dst := bsoncore.AppendDocumentStart(make([]byte, 0, 256+len(item.Document)))
	if item.Record == nil {
		dst = bsoncore.AppendValueElement(dst, idField, idOf(t, item.Key))
		dst = bsoncore.AppendTimeElement(bsoncore.AppendStringElement(dst, tombField, item.Key), buriedField, now)
	} else {
		for element := range bsonvalue.Elements(documentOf(t, item)) {
			dst = append(dst, element...)
		}
		dst = bsoncore.AppendStringElement(dst, tombField, "")
	}
	return d.finish(dst, start)
}

// replace writes each item in its place, once the outcomes and events that were there are safe.
func (s *Store) replace(ctx context.Context, step store.Step, items []store.Item, places map[string]store.Item) (store.Skipped, error) {
	t, left, now := step.Template, store.Skipped{}, time.Now()
	var keys []string
	var outcomes []bson.Raw
	var loads []load
	var models []mongo.WriteModel
	for _, item := range items {
		old := stateOf(places[item.Key])
		next := document{revision: revisionOf(step), sequence: old.sequence}
		if !t.Cool {
			next.last = []bson.Raw{newOutcome(partName(step.Name, item.Key), store.Digest{}, nil, next.revision, now)}
		}
		if outcomes = append(outcomes, old.last...); len(old.events) > 0 {
			loads = append(loads, load{item.Key, old.revision, old.events})
		}
		asRead := bson.D{{Key: idField, Value: operand(idOf(t, item.Key))}, {Key: revisionField, Value: old.revision}}
		keys, models = append(keys, item.Key), append(models, mongo.NewReplaceOneModel().SetFilter(asRead).SetReplacement(moved(t, item, next, now)))
	}
	if len(models) == 0 {
		return left, nil
	}
	_, err := s.receipts.Insert(ctx, outcomes...)
	if err == nil {
		err = s.unload(ctx, t, loads)
	}
	if err != nil {
		return nil, s.db.Classify(ctx, err)
	}
	matched, duplicates, err := s.collection(t).Write(ctx, models...)
	if err != nil || matched == len(models) && len(duplicates) == 0 {
		return left, s.db.Classify(ctx, err)
	}
	written, err := s.written(ctx, step, keys)
	for at, key := range keys {
		if _, refused := duplicates[at]; refused {
			left[key] = "another record has its value in a unique index"
		} else if !slices.Contains(written, key) {
			left[key] = store.ChangedMeanwhile
		}
	}
	return left, err
}

// written looks for a step's outcomes where they may be, in the order in which they travel.
func (s *Store) written(ctx context.Context, step store.Step, keys []string) (written []string, err error) {
	t, found := step.Template, map[string]*receipt{}
	if t.Cool {
		places, err := s.places(ctx, t, keys)
		return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return stateOf(places[key]).revision != revisionOf(step) }), err
	}
	ids := make([]string, len(keys))
	for at, key := range keys {
		ids[at] = outcomePrefix + partName(step.Name, key)
	}
	if err = s.readCarried(ctx, t, keys, found); err == nil {
		err = s.readReceipts(ctx, ids, found)
	}
	for at, key := range keys {
		if found[ids[at]] != nil {
			written = append(written, key)
		}
	}
	return written, s.db.Classify(ctx, err)
}

// Put implements [store.Mover].
func (s *Store) Put(ctx context.Context, step store.Step, items []store.Item, places map[string]store.Item) (store.Skipped, error) {
	t := step.Template
	if !revised(t) {
		return s.insertAdopted(ctx, step, items)
	}
	clashing := store.Skipped{}
	for _, item := range items {
		for element := range bsonvalue.Elements(item.Document) {
			if slices.Contains(ownFields, element.Key()) {
				clashing[item.Key] = "it has the field " + element.Key() + ", which the cool tier uses for itself"
			}
		}
	}
	left, err := s.replace(ctx, step, clashing.Without(items), places)
	if err != nil {
		return nil, err
	}
	for key, reason := range clashing {
		left[key] = reason
	}
	return left, s.verify(ctx, step, left.Without(items))
}

// verify reads the items back. One that a writer has changed since is that writer's.
func (s *Store) verify(ctx context.Context, step store.Step, items []store.Item) error {
	stored, err := s.places(ctx, step.Template, store.KeysOf(items))
	for _, item := range items {
		copied := stored[item.Key]
		if err == nil && (step.Template.Cool || stateOf(copied).revision == revisionOf(step)) && !copied.Same(item) {
			return errAltered
		}
	}
	return err
}

// Remove implements [store.Mover]. A live record leaves a tombstone, as a delete does.
func (s *Store) Remove(ctx context.Context, step store.Step, items []store.Item) (store.Skipped, error) {
	t := step.Template
	if !revised(t) {
		return s.removeAdopted(ctx, step, items)
	}
	places, tombstones, revisions := map[string]store.Item{}, make([]store.Item, len(items)), make([]int64, len(items))
	for at, item := range items {
		places[item.Key], tombstones[at].Key, revisions[at] = item, item.Key, stateOf(item).revision
	}
	if !t.Cool || len(items) == 0 {
		return s.replace(ctx, step, tombstones, places)
	}
	count, err := s.collection(t).Delete(ctx, append(byKeys(t, store.KeysOf(items)), mongodb.Doc(revisionField, mongodb.Doc("$in", revisions))...))
	if err == nil && int(count) < len(items) {
		// Only a job changes the cool tier.
		return nil, store.ErrSettled
	}
	return store.Skipped{}, s.db.Classify(ctx, err)
}
