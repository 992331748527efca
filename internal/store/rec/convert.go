package rec

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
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

const convertChunk = 500

// convert rewrites a field's values, each once, however often it is interrupted or run side by
// side: a converted document gets a marker in the same write. Meanwhile the field's entry matches
// no template, so no node serves it.
func (s *Store) convert(ctx context.Context, t *template.Template, f *template.Field, settle time.Duration) error {
	c, done := s.collection(t), entryOf(t, f)
	entry, err := s.entry(ctx, done.ID)
	if err != nil || entry == done {
		return err
	}
	from := entry.Type
	if entry.Becoming == "" {
		if err := s.beginConversion(ctx, c, f, entry); err != nil {
			return err
		}
	}
	if !retry.Sleep(ctx, settle) {
		return ctx.Err()
	}
	if entry, err = s.entry(ctx, done.ID); err != nil || entry.Becoming == "" {
		return err
	}
	for after, missed := "", false; ; {
		models, last, err := conversions(ctx, c, f, from, entry.Marker, after)
		// Checked after the read: once another node has finished, a document with no marker is a new one.
		if now, failed := s.entry(ctx, done.ID); err != nil || failed != nil || now != entry {
			return errors.Join(err, failed)
		}
		if len(models) == 0 && !missed {
			break
		} else if len(models) == 0 {
			after, missed = "", false
			continue
		}
		matched, _, err := c.Write(ctx, models...)
		if after, missed = last, missed || matched < len(models); err != nil {
			return err
		}
	}
	if err := s.replaceEntry(ctx, append(mongodb.Doc(idField, done.ID), mongodb.Doc("marker", entry.Marker)...), done); err != nil {
		return err
	}
	return unset(ctx, c, entry.Marker)
}

func (s *Store) entry(ctx context.Context, id string) (storedField, error) {
	found, err := s.fields().Find(ctx, mongodb.Doc(idField, id), options.Find())
	if err != nil {
		return storedField{}, err
	}
	if len(found) == 0 {
		return storedField{}, fmt.Errorf("%s has no entry for %s", fieldsCollection, id)
	}
	return found[0], nil
}

// beginConversion changes nothing unless every value fits.
func (s *Store) beginConversion(ctx context.Context, c mongodb.RawCollection, f *template.Field, entry storedField) error {
	marker := "_converted_" + strings.ToLower(rand.Text()[:8])
	for after := ""; ; {
		models, last, err := conversions(ctx, c, f, entry.Type, marker, after)
		if after = last; err != nil {
			return err
		}
		if len(models) == 0 {
			break
		}
	}
	asRead := bson.D{{Key: idField, Value: entry.ID}, {Key: "type", Value: entry.Type}, {Key: "becoming", Value: mongodb.Doc("$exists", false)}}
	entry.Becoming, entry.Marker = store.TypeName(f), marker
	return s.replaceEntry(ctx, asRead, entry)
}

// conversions returns the writes for the next unmarked documents after a key, and the last one's key.
func conversions(ctx context.Context, c mongodb.RawCollection, f *template.Field, from, marker, after string) (models []mongo.WriteModel, last string, err error) {
	path := f.StoredPath(".")
	filter := slices.Concat(mongodb.Doc(idField, mongodb.Doc("$gt", after)), has(path), mongodb.Doc(marker, mongodb.Doc("$exists", false)))
	err = c.Each(ctx, filter, options.Find().SetSort(mongodb.Doc(idField, 1)).SetLimit(convertChunk), func(raw bson.Raw) error {
		last, _ = raw.Lookup(idField).StringValueOK()
		old := raw.Lookup(strings.Split(path, ".")...)
		v, fits := converted(f, from, old)
		if !fits {
			return event.Errorf(event.CodeConflict, f.Path, "in record %q, %s does not fit %s", last, f.Path, store.TypeName(f))
		}
		revision, _ := raw.Lookup(revisionField).Int64OK()
		values := bson.D{{Key: path, Value: operand(encodeValue(f, v))}, {Key: marker, Value: true}, {Key: revisionField, Value: newRevision()}}
		models = append(models, mongo.NewUpdateOneModel().SetFilter(append(mongodb.Doc(idField, last), mongodb.Doc(revisionField, revision)...)).SetUpdate(mongodb.Doc("$set", values)))
		return nil
	})
	return models, last, err
}

// converted rounds a half away from zero, as MariaDB does.
func converted(f *template.Field, from string, old bson.RawValue) (v template.Value, fits bool) {
	scale, exact := store.ScaleOf(from)
	if !exact {
		at, ok := old.DateTimeOK()
		return template.IntValue(at), ok
	}
	scaled, ok := old.AsInt64OK()
	number := new(big.Rat).SetFrac(big.NewInt(scaled), new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil))
	if f.Type != template.Float {
		scale = f.Scale
	}
	v, err := f.ParseText(number.FloatString(scale))
	return v, ok && err == nil
}
