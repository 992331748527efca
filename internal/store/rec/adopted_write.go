package rec

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// writeAdopted is at least once: BEDS puts nothing of its own in these documents, so a crash between
// the change and its receipt lets a copy of the request change them again.
func (s *Store) writeAdopted(ctx context.Context, w *store.Write) error {
	name := receiptName(w.Key)
	// No template is nil, so this is apart from every record's lock.
	unlock, err := s.locks.lock(ctx, nil, []string{name})
	if err != nil {
		return err
	}
	defer unlock()
	found := map[string]*receipt{}
	if err := s.readReceipts(ctx, []string{outcomePrefix + name}, found); err != nil {
		return err
	}
	if earlier := found[outcomePrefix+name]; earlier != nil {
		w.Replay(earlier.Receipt)
		return w.Err
	}
	result, err := s.changeAdopted(ctx, w.Change)
	if err != nil {
		return err
	}
	if _, err = s.receipts.Insert(ctx, newOutcome(name, w.Fingerprint, result.Outcome, 0, time.Now())); err == nil {
		w.Result = result
	}
	return err
}

func (s *Store) changeAdopted(ctx context.Context, c *template.Change) (store.Result, error) {
	t, keys := c.Template, []string{c.Key}
	if c.Where != nil {
		keys = nil
		o := options.Find().SetProjection(mongodb.Doc(idField, 1)).SetLimit(int64(c.MaxAffected + 1)).SetCollation(s.collations[t])
		if err := s.read(ctx, t, false, live(t, c.Where), o, func(r template.Record) bool { keys = append(keys, t.KeyOf(r)); return true }); err != nil {
			return store.Result{}, err
		}
		slices.Sort(keys)
		if refusal := c.CheckMatches(keys); refusal != nil {
			return store.Refusal(refusal), nil
		}
	}
	tally := store.Tally{Change: c}
	for _, key := range slices.Compact(keys) {
		err := s.changeDocument(ctx, c, key, &tally)
		refusal, refused := errors.AsType[*event.Error](err)
		switch {
		case refused && c.Where != nil:
			return tally.Result(event.Errorf(refusal.Code, refusal.Field, "record %s: %s; %d records before it were changed", t.ShowKey(key), refusal.Message, tally.Count())), nil
		case refused:
			return store.Refusal(refusal), nil
		case err != nil:
			return store.Result{}, err
		}
	}
	return tally.Result(nil), nil
}

// changeDocument goes round again while other writers change what the change rests on.
func (s *Store) changeDocument(ctx context.Context, c *template.Change, key string, tally *store.Tally) error {
	t := c.Template
	if key != "" {
		unlock, err := s.locks.lock(ctx, t, []string{key})
		if err != nil {
			return err
		}
		defer unlock()
	}
	for try := range idleRounds {
		old, err := s.readAdopted(ctx, c, key)
		if err != nil || c.Where != nil && (old == nil || !c.Where.Matches(old)) {
			return err
		}
		next, refusal := c.Apply(key, old, time.Time{})
		if refusal == nil && next != nil {
			refusal = checkValues(c, next)
		}
		if refusal != nil {
			return refusal
		}
		if key == "" {
			next[t.Keys[0].Index] = template.TextValue(bson.NewObjectID().Hex())
		}
		done, err := s.putAdopted(ctx, c, old, next)
		switch {
		case errors.Is(err, errDuplicate) && c.Op == event.OpUpsert && old == nil && try == 0:
		case errors.Is(err, errDuplicate):
			return event.Errorf(event.CodeConflict, "", "%s already has a record with the same key, or the same values in a unique index", t.Name)
		case mongodb.IsRefusal(err):
			return event.Errorf(event.CodeInvalid, "", "MongoDB refused the change to %s: %.500v", t.Name, err)
		case err != nil:
			return err
		case done:
			tally.Add(old, next)
			return nil
		}
		link.Sleep(ctx, link.Backoff(firstConflict, maxConflict, try+1))
	}
	return errContended
}

func (s *Store) readAdopted(ctx context.Context, c *template.Change, key string) (found template.Record, err error) {
	if key == "" {
		return nil, nil
	}
	err = s.Get(ctx, c.Template, []string{key}, false, func(r template.Record) bool {
		if c.Template.KeyOf(r) == key {
			found = r
		}
		return true
	})
	return found, err
}

func checkValues(c *template.Change, next template.Record) *event.Error {
	for _, f := range c.Template.Fields {
		scalar, values := f, []template.Value{next[f.Index]}
		if f.Type == template.List {
			scalar, values = f.Element, next[f.Index].List
		}
		for _, v := range values {
			if !v.Present || !c.Names(f) {
				continue
			}
			if _, err := encodeAdopted(scalar, v); err != nil {
				return event.Errorf(event.CodeInvalid, f.Path, "%s cannot be stored: %.200v", f.Path, err)
			}
		}
	}
	return nil
}

// putAdopted reports whether the document was still as the change needs it. Fields that the
// template does not declare stay as they are.
func (s *Store) putAdopted(ctx context.Context, c *template.Change, old, next template.Record) (bool, error) {
	t := c.Template
	if old == nil {
		return s.writeOne(ctx, t, mongo.NewInsertOneModel().SetDocument(bson.Raw(encodeObject(t.Top(), next))))
	}
	asRead := bson.A{translate(t.KeyFilter(t.KeyOf(old)), false)}
	if guard := c.Guard(); guard != nil {
		asRead = append(asRead, translate(guard, false))
	}
	for _, f := range t.Fields {
		if v := old[f.Index]; (c.Increases(f) || f == t.Version) && v.Present {
			asRead = append(asRead, mongodb.Doc(f.StoredPath("."), mongodb.Doc("$eq", operand(encodeValue(f, v)))))
		} else if c.Increases(f) || f == t.Version {
			asRead = append(asRead, adoptedNull(f, false))
		}
	}
	if next == nil {
		return s.writeOne(ctx, t, mongo.NewDeleteOneModel().SetFilter(mongodb.Doc("$and", asRead)))
	}
	var set, unset, update bson.D
	if collectChanges(c, t.Top(), old, next, &set, &unset); len(set) > 0 {
		update = mongodb.Doc("$set", set)
	}
	if len(unset) > 0 {
		update = append(update, mongodb.Doc("$unset", unset)...)
	}
	if update == nil {
		return true, nil
	}
	return s.writeOne(ctx, t, mongo.NewUpdateOneModel().SetFilter(mongodb.Doc("$and", asRead)).SetUpdate(update))
}

var errDuplicate = errors.New("a unique index refused the write")

// writeOne reports whether the write found its document.
func (s *Store) writeOne(ctx context.Context, t *template.Template, write mongo.WriteModel) (bool, error) {
	count, duplicates, err := s.collection(t).Write(ctx, write)
	if len(duplicates) > 0 {
		return false, errDuplicate
	}
	return count > 0, err
}

func collectChanges(c *template.Change, fields []*template.Field, old, next template.Record, set, unset *bson.D) {
	for _, f := range fields {
		before, after, path := old[f.Index], next[f.Index], f.StoredPath(".")
		switch {
		case f.Type == template.Object && before.Present && after.Present:
			collectChanges(c, f.Children, old, next, set, unset)
		case f.Keyed, !c.Names(f) && before.Equal(after):
		case !after.Present:
			*unset = append(*unset, mongodb.Doc(path, "")...)
		case f.Type == template.Object:
			*set = append(*set, mongodb.Doc(path, bson.Raw(encodeObject(f.Children, next)))...)
		default:
			*set = append(*set, mongodb.Doc(path, operand(encodeValue(f, after)))...)
		}
	}
}

func encodeObject(fields []*template.Field, record template.Record) []byte {
	start, dst := bsoncore.AppendDocumentStart(nil)
	return endDocument(appendFields(dst, fields, record, nil), start)
}
