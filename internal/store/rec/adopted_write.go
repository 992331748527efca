package rec

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// writeAdopted applies a write at least once. BEDS puts nothing of its own in these documents, so after
// a crash between the change and its receipt, a copy of the request changes them again.
func (s *Store) writeAdopted(ctx context.Context, w *store.Write) error {
	name := receiptName(w.Key)
	// A nil template keeps the locks of receipts separate from those of records.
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
	_, err = s.receipts.Insert(ctx, newOutcome(name, w.Fingerprint, result.Outcome, 0, time.Now()))
	if err == nil {
		w.Result = result
	}
	return err
}

func (s *Store) changeAdopted(ctx context.Context, c *template.Change) (store.Result, error) {
	t := c.Template
	keys := []string{c.Key}
	if c.Where != nil {
		var err error
		keys, err = s.matchingKeys(ctx, c)
		if err != nil {
			return store.Result{}, err
		}
		if refusal := c.CheckMatches(keys); refusal != nil {
			return store.Refusal(refusal), nil
		}
	}
	results := store.ResultBuilder{Change: c}
	for _, key := range slices.Compact(keys) {
		err := s.changeDocument(ctx, c, key, &results)
		refusal, refused := errors.AsType[*event.Error](err)
		switch {
		case refused && c.Where != nil:
			return results.Result(event.Errorf(refusal.Code, refusal.Field, "record %s: %s; %d records before it were changed", t.ShowKey(key), refusal.Message, results.Count())), nil
		case refused:
			return store.Refusal(refusal), nil
		case err != nil:
			return store.Result{}, err
		}
	}
	return results.Result(nil), nil
}

// matchingKeys returns, sorted, up to one more key than a write by filter may change.
func (s *Store) matchingKeys(ctx context.Context, c *template.Change) ([]string, error) {
	t := c.Template
	var keys []string
	how := options.Find().SetProjection(projection(t, t.Keys)).SetLimit(int64(c.MaxAffected + 1))
	err := s.eachMatch(ctx, t, c.Where, how, func(document bson.Raw) error {
		record, err := decodeRecord(t, document)
		if err != nil {
			return err
		}
		keys = append(keys, t.KeyOf(record))
		return checkKey(t, document, record)
	})
	slices.Sort(keys)
	return keys, err
}

// changeDocument tries again while other writers change the values that the change depends on.
func (s *Store) changeDocument(ctx context.Context, c *template.Change, key string, results *store.ResultBuilder) error {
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
		if err != nil {
			return err
		}
		if c.Where != nil && old.record == nil {
			// It has been deleted, or no longer matches.
			return nil
		}
		next, err := applyAdopted(c, key, old)
		if err != nil {
			return err
		}
		written, duplicate, err := s.writeOne(ctx, t, adoptedWrite(c, old, next))
		// An upsert that another writer's insert has overtaken gets one more try, as an update.
		overtaken := duplicate && c.Op == event.OpUpsert && old.record == nil && try == 0
		switch {
		case mongodb.IsRefusal(err):
			return event.Errorf(event.CodeInvalid, "", "MongoDB refused the change to %s: %.500v", t.Name, err)
		case err != nil:
			return err
		case duplicate && !overtaken:
			return event.Errorf(event.CodeConflict, "", "%s already has a record with the same key, or the same values in a unique index", t.Name)
		case written:
			results.Add(old.record, next)
			return nil
		}
		retry.Sleep(ctx, retry.Backoff(firstConflict, maxConflict, try+1))
	}
	return errContended
}

// readAdopted returns the document that has the key and that matches the change's filter, if it has one.
// The server tests that filter, since the record cannot show a misfit's value.
func (s *Store) readAdopted(ctx context.Context, c *template.Change, key string) (adoptedDocument, error) {
	var found adoptedDocument
	if key == "" {
		return found, nil
	}
	t := c.Template
	where := template.AllOf(t.KeyFilter(key), c.Where)
	how := options.Find().SetProjection(projection(t, t.Top()))
	err := s.eachMatch(ctx, t, where, how, func(raw bson.Raw) error {
		document := adoptedDocument{raw: bytes.Clone(raw), record: t.NewRecord()}
		document.misfits = decodeFields(t.Top(), document.raw, document.record)
		// MongoDB also finds a key that is an equal number of another type.
		if t.KeyOf(document.record) == key {
			found = document
		}
		return nil
	})
	return found, err
}

// applyAdopted returns the record that a change leaves, or nil if it deletes it. A document that has
// misfits can be deleted, or changed in a way that replaces them all.
func applyAdopted(c *template.Change, key string, old adoptedDocument) (template.Record, error) {
	t := c.Template
	next, refusal := c.Apply(key, old.record, time.Time{})
	if refusal != nil {
		return nil, refusal
	}
	if left := old.unmended(c, next); len(left) > 0 {
		return nil, unreadable(t, old.raw, left)
	}
	if next == nil {
		return nil, nil
	}
	if refusal := checkValues(c, old, next); refusal != nil {
		return nil, refusal
	}
	if key == "" {
		next[t.Keys[0].Index] = template.TextValue(bson.NewObjectID().Hex())
	}
	return next, nil
}

// writeOne reports whether a write found its document, and whether a unique index refused it. A nil
// write has nothing to do.
func (s *Store) writeOne(ctx context.Context, t *template.Template, write mongo.WriteModel) (written, duplicate bool, _ error) {
	if write == nil {
		return true, false, nil
	}
	count, duplicates, err := s.collection(t).Write(ctx, write)
	return count > 0, len(duplicates) > 0, err
}
