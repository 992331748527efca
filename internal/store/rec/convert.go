package rec

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math/big"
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

// convert rewrites each of a field's values exactly once, even if it is interrupted or run by two nodes.
// For that, a document gets a marker in the write that converts it. Meanwhile the field's entry matches
// no template, so no node serves the collection.
func (s *Store) convert(ctx context.Context, t *template.Template, f *template.Field, settle time.Duration) error {
	c := s.collection(t)
	done := entryOf(t, f)
	entry, err := s.entry(ctx, done.ID)
	if err != nil || entry == done {
		return err
	}
	if entry.Becoming == "" {
		if err := s.beginConversion(ctx, c, f, entry); err != nil {
			return err
		}
	}
	if !retry.Sleep(ctx, settle) {
		return ctx.Err()
	}
	// Another node may have begun first, with a marker of its own, or may have finished.
	entry, err = s.entry(ctx, done.ID)
	if err != nil || entry.Becoming == "" {
		return err
	}
	for {
		missed, overtaken, err := s.convertPass(ctx, c, f, entry)
		if err != nil || overtaken {
			return err
		}
		if !missed {
			break
		}
	}
	sameMarker := bson.D{{Key: idField, Value: done.ID}, {Key: "marker", Value: entry.Marker}}
	if err := s.replaceEntry(ctx, sameMarker, done); err != nil {
		return err
	}
	return unset(ctx, c, entry.Marker)
}

// convertPass goes through the collection once. missed means that a document changed before it could be
// converted, and overtaken that another node has finished the conversion.
func (s *Store) convertPass(ctx context.Context, c mongodb.RawCollection, f *template.Field, entry storedField) (missed, overtaken bool, _ error) {
	for after := ""; ; {
		writes, last, readErr := conversions(ctx, c, f, entry.Type, entry.Marker, after)
		// The entry is checked after the read. Once another node has finished, a document that has no
		// marker holds a value of the new type.
		current, entryErr := s.entry(ctx, entry.ID)
		if err := errors.Join(readErr, entryErr); err != nil {
			return false, false, err
		}
		if current != entry || len(writes) == 0 {
			return missed, current != entry, nil
		}
		matched, _, err := c.Write(ctx, writes...)
		if err != nil {
			return false, false, err
		}
		missed = missed || matched < len(writes)
		after = last
	}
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

// beginConversion checks that every value fits the new type, and only then notes the conversion in the
// field's entry.
func (s *Store) beginConversion(ctx context.Context, c mongodb.RawCollection, f *template.Field, entry storedField) error {
	marker := "_converted_" + strings.ToLower(rand.Text()[:8])
	for after := ""; ; {
		models, last, err := conversions(ctx, c, f, entry.Type, marker, after)
		if err != nil {
			return err
		}
		if len(models) == 0 {
			break
		}
		after = last
	}
	asRead := bson.D{{Key: idField, Value: entry.ID}, {Key: "type", Value: entry.Type}, {Key: "becoming", Value: mongodb.Doc("$exists", false)}}
	entry.Becoming = store.TypeName(f)
	entry.Marker = marker
	return s.replaceEntry(ctx, asRead, entry)
}

// conversions returns the writes for the next unmarked documents after a key, and the last one's key.
func conversions(ctx context.Context, c mongodb.RawCollection, f *template.Field, from, marker, after string) (models []mongo.WriteModel, last string, err error) {
	path := f.StoredPath(".")
	filter := allOf(on(idField, "$gt", after), has(path), on(marker, "$exists", false))
	err = c.Each(ctx, filter, options.Find().SetSort(mongodb.Doc(idField, 1)).SetLimit(convertChunk), func(raw bson.Raw) error {
		last = textID(raw)
		old := raw.Lookup(strings.Split(path, ".")...)
		v, fits := converted(f, from, old)
		if !fits {
			return event.Errorf(event.CodeConflict, f.Path, "in record %q, %s does not fit %s", last, f.Path, store.TypeName(f))
		}
		revision, _ := raw.Lookup(revisionField).Int64OK()
		values := bson.D{{Key: path, Value: operand(encodeValue(f, v))}, {Key: marker, Value: true}, {Key: revisionField, Value: newRevision()}}
		models = append(models, mongo.NewUpdateOneModel().SetFilter(atRevision(last, revision)).SetUpdate(mongodb.Doc("$set", values)))
		return nil
	})
	return models, last, err
}

// converted returns a stored value in the field's new type. It rounds a half away from zero, as MariaDB does.
func converted(f *template.Field, from string, old bson.RawValue) (v template.Value, fits bool) {
	scale, exact := store.ScaleOf(from)
	if !exact {
		// The only other conversion is from date to datetime.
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
