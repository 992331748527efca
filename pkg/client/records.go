package client

import (
	"bytes"
	"context"
	"encoding/json"
	"iter"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// Records is a template seen as a Go type, which encoding/json maps to and from its records.
// Tag with omitzero the fields that BEDS or the database fills in: id, or a column with a default.
//
// A key is a value of the key's type: a string for a managed template, and for a composite key a
// slice of its parts, like []any{7, "a"}.
//
// When a write had been applied before, only its key and version are certain to be set in the
// record that comes back.
type Records[T any] struct {
	client   *Client
	template string
	tier     event.Tier
}

// For returns the records of a template.
func For[T any](c *Client, template string) Records[T] {
	return Records[T]{client: c, template: template}
}

// Cool returns the template's warehoused records, which take Get and Find only.
func (r Records[T]) Cool() Records[T] {
	r.tier = event.TierCool
	return r
}

// Values names fields and their new values, or amounts to add.
type Values map[string]any

// Query selects records. Its zero value selects all, ordered by key.
type Query struct {
	Where  event.Filter
	Order  []string // like {"-total", "id"}
	Select []string
	// PageSize is how many records each request fetches: 100 by default, 1,000 at most.
	PageSize int
}

// Setting sets a member of a write's request, as [WithID] and [IfVersion] do.
type Setting func(*event.Request)

// WithID gives a write its idempotency key, so that the caller can repeat it after a timeout or
// a crash of its own. Without one, a write is applied once however often the client repeats it.
func WithID(id string) Setting { return func(r *event.Request) { r.ID = id } }

// IfVersion makes a write fail with version_mismatch unless the record is at that version.
func IfVersion(version int64) Setting { return func(r *event.Request) { r.IfVersion = &version } }

// NewID returns an idempotency key that no one else has.
func NewID() string { return ids.New() }

// Write creates a record. If it has no key, BEDS or the database makes one.
func (r Records[T]) Write(ctx context.Context, record T, settings ...Setting) (T, error) {
	data, err := r.encodeRecord(ctx, record)
	return r.do(ctx, event.Request{Op: event.OpWrite, Data: data}, err, settings)
}

// Upsert creates the record with that key, or replaces it whole.
func (r Records[T]) Upsert(ctx context.Context, key any, record T, settings ...Setting) (T, error) {
	data, err := r.encodeRecord(ctx, record)
	return r.doByKey(ctx, key, event.Request{Op: event.OpUpsert, Data: data}, err, settings)
}

// Get fetches a record by key.
func (r Records[T]) Get(ctx context.Context, key any) (T, error) {
	return r.doByKey(ctx, key, event.Request{Op: event.OpFetch}, nil, nil)
}

// Update changes the named fields.
func (r Records[T]) Update(ctx context.Context, key any, values Values, settings ...Setting) (T, error) {
	data, err := encode("data", values)
	return r.doByKey(ctx, key, event.Request{Op: event.OpUpdate, Data: data}, err, settings)
}

// Inc adds to the named numbers.
func (r Records[T]) Inc(ctx context.Context, key any, amounts Values, settings ...Setting) (T, error) {
	inc, err := encode("inc", amounts)
	return r.doByKey(ctx, key, event.Request{Op: event.OpUpdate, Inc: inc}, err, settings)
}

// Delete removes a record, or hides it if the template has soft_delete, and returns it.
func (r Records[T]) Delete(ctx context.Context, key any, settings ...Setting) (T, error) {
	return r.doByKey(ctx, key, event.Request{Op: event.OpDelete}, nil, settings)
}

// Restore undoes a soft delete.
func (r Records[T]) Restore(ctx context.Context, key any, settings ...Setting) (T, error) {
	return r.doByKey(ctx, key, event.Request{Op: event.OpRestore}, nil, settings)
}

// Find yields every record that matches, fetching pages as it goes. An error ends it.
func (r Records[T]) Find(ctx context.Context, query Query) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var none T
		where, err := encode("where", query.Where)
		if err != nil {
			yield(none, err)
			return
		}
		request := event.Request{Template: r.template, Tier: r.tier, Where: where, Order: query.Order, Select: query.Select, Limit: query.PageSize}
		for page, err := range r.client.Pages(ctx, request) {
			if err != nil {
				yield(none, err)
				return
			}
			for _, text := range page.Records {
				if record, err := decode[T](text); !yield(record, err) || err != nil {
					return
				}
			}
		}
	}
}

func (r Records[T]) doByKey(ctx context.Context, key any, request event.Request, err error, settings []Setting) (T, error) {
	if text, isText := key.(string); isText {
		request.Key = rawjson.AppendString(nil, text)
	} else if err == nil {
		request.Key, err = encode("key", key)
	}
	if err == nil && rawjson.KindOf(request.Key) == rawjson.Null {
		err = event.Errorf(event.CodeInvalid, "key", "the key is nil")
	}
	return r.do(ctx, request, err, settings)
}

func (r Records[T]) do(ctx context.Context, request event.Request, encodeErr error, settings []Setting) (record T, err error) {
	if encodeErr != nil {
		return record, encodeErr
	}
	request.Template = r.template
	request.Tier = r.tier
	for _, set := range settings {
		set(&request)
	}
	reply, err := r.client.Do(ctx, request)
	if err != nil {
		return record, err
	}
	return first[T](reply)
}

func encode[T any](member string, value T) (json.RawMessage, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	// A json field is kept exactly as it is sent.
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return nil, event.Errorf(event.CodeInvalid, member, "%s cannot be written as JSON: %v", member, err)
	}
	return bytes.TrimSpace(text.Bytes()), nil
}
