package rec

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"maps"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

var errAltered = errors.New("a document was not stored exactly as it was given")

// A step of a move writes each document only if it still has the revision that was read. A successor
// can therefore stop the step by changing that revision. What the step writes has a revision that is made
// from the step's name. In live storage it also has an outcome, which the next writer copies to the
// receipts like any other. Those two marks tell a successor what the step has written.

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

// moved returns the document to store for an item, or a tombstone if it has no record. BEDS's own fields
// come from d.
func moved(t *template.Template, item store.Item, d document, now time.Time) bson.Raw {
	start, dst := bsoncore.AppendDocumentStart(make([]byte, 0, 256+len(item.Document)))
	if item.Record == nil {
		dst = bsoncore.AppendValueElement(dst, idField, idOf(t, item.Key))
		dst = bsoncore.AppendStringElement(dst, tombField, item.Key)
		dst = bsoncore.AppendTimeElement(dst, buriedField, now)
	} else {
		for element := range bsonvalue.Elements(documentOf(t, item)) {
			dst = append(dst, element...)
		}
		dst = bsoncore.AppendStringElement(dst, tombField, "")
	}
	return d.finish(dst, start)
}

// replace writes each item in its place. It first copies out the outcomes and events that are there.
func (s *Store) replace(ctx context.Context, step store.Step, items []store.Item, places map[string]store.Item) (store.Skipped, error) {
	t := step.Template
	skipped := store.Skipped{}
	now := time.Now()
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
		outcomes = append(outcomes, old.last...)
		if len(old.events) > 0 {
			loads = append(loads, load{item.Key, old.revision, old.events})
		}
		asRead := bson.D{{Key: idField, Value: operand(idOf(t, item.Key))}, {Key: revisionField, Value: old.revision}}
		keys = append(keys, item.Key)
		models = append(models, mongo.NewReplaceOneModel().SetFilter(asRead).SetReplacement(moved(t, item, next, now)))
	}
	if len(models) == 0 {
		return skipped, nil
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
		return skipped, s.db.Classify(ctx, err)
	}
	written, err := s.written(ctx, step, keys)
	for at, key := range keys {
		if _, refused := duplicates[at]; refused {
			skipped[key] = "another record has its value in a unique index"
		} else if !slices.Contains(written, key) {
			skipped[key] = store.ChangedMeanwhile
		}
	}
	return skipped, err
}

// written returns the keys that a step has written. An outcome moves from its document to the receipts,
// so it is looked for in that order.
func (s *Store) written(ctx context.Context, step store.Step, keys []string) (written []string, err error) {
	t := step.Template
	if t.Cool {
		places, err := s.places(ctx, t, keys)
		return slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return stateOf(places[key]).revision != revisionOf(step) }), err
	}
	ids := make([]string, len(keys))
	for at, key := range keys {
		ids[at] = outcomePrefix + partName(step.Name, key)
	}
	found := map[string]*receipt{}
	err = s.readCarried(ctx, t, keys, found)
	if err == nil {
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
	skipped, err := s.replace(ctx, step, clashing.Without(items), places)
	if err != nil {
		return nil, err
	}
	maps.Copy(skipped, clashing)
	return skipped, s.verify(ctx, step, skipped.Without(items))
}

// verify reads the items back, and fails if one is not stored as it was given. It passes over a live
// record that a writer has changed since.
func (s *Store) verify(ctx context.Context, step store.Step, items []store.Item) error {
	stored, err := s.places(ctx, step.Template, store.KeysOf(items))
	if err != nil {
		return err
	}
	for _, item := range items {
		copied := stored[item.Key]
		untouched := step.Template.Cool || stateOf(copied).revision == revisionOf(step)
		if untouched && !copied.Same(item) {
			return errAltered
		}
	}
	return nil
}

// Remove implements [store.Mover]. A live record leaves a tombstone, as a delete does.
func (s *Store) Remove(ctx context.Context, step store.Step, items []store.Item) (store.Skipped, error) {
	t := step.Template
	if !revised(t) {
		return s.removeAdopted(ctx, step, items)
	}
	places := map[string]store.Item{}
	tombstones := make([]store.Item, len(items))
	revisions := make([]int64, len(items))
	for at, item := range items {
		places[item.Key] = item
		tombstones[at].Key = item.Key
		revisions[at] = stateOf(item).revision
	}
	if !t.Cool || len(items) == 0 {
		return s.replace(ctx, step, tombstones, places)
	}
	count, err := s.collection(t).Delete(ctx, allOf(byKeys(t, store.KeysOf(items)), on(revisionField, "$in", revisions)))
	if err == nil && int(count) < len(items) {
		// Only a job changes the cool tier, so a successor has settled this step.
		return nil, store.ErrSettled
	}
	return store.Skipped{}, s.db.Classify(ctx, err)
}
