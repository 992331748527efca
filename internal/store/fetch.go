package store

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// pageBytes leaves room in a message for the cursor and the rest of the reply.
const pageBytes = event.MaxMessageBytes - 256<<10

// Answer serves a request that takes the query of a fetch, whatever its op.
func Answer(ctx context.Context, r Reader, t *template.Template, request event.Request) (event.Reply, error) {
	request.Op = event.OpFetch
	q, cause := t.NewQuery(&request)
	if cause != nil {
		return event.Reply{}, cause
	}
	return Fetch(ctx, r, q)
}

// Fetch answers a query, by key or by filter.
func Fetch(ctx context.Context, r Reader, q *template.Query) (event.Reply, error) {
	if q.Reading != nil {
		return fetchRollup(ctx, r, q)
	}
	if q.Key != "" {
		return fetchByKey(ctx, r, q)
	}
	reply := event.Reply{OK: true}
	place := q.Start()
	var refusal *event.Error
	size := 0
	err := r.Find(ctx, q, func(record template.Record) bool {
		if refusal = q.CheckSortable(record); refusal != nil {
			return false
		}
		text := q.Template.Render(record, q.Select)
		size += len(text) + 1
		if reply.Count > 0 && (reply.Count == q.Limit || size > pageBytes) {
			reply.Cursor = place.Cursor(record)
			return false
		}
		if len(text) > pageBytes {
			refusal = oversize(q, record, text)
			return false
		}
		reply.Records = append(reply.Records, text)
		reply.Count++
		place.Pass(record)
		return true
	})
	if err == nil && refusal != nil {
		err = refusal
	}
	if err == nil && q.Count {
		reply.Total = new(int64(reply.Count))
		if reply.Cursor != "" || q.Page != q.Where {
			*reply.Total, err = r.Count(ctx, q)
		}
	}
	return reply, err
}

func fetchByKey(ctx context.Context, r Reader, q *template.Query) (event.Reply, error) {
	var found template.Record
	err := r.Get(ctx, q.Template, []string{q.Key}, q.Replica, func(record template.Record) bool {
		// A collection's collation may also find a key that is not quite this one.
		if q.Template.KeyOf(record) == q.Key {
			found = record
		}
		return true
	})
	if errors.Is(err, ErrUnreadable) {
		return searchByKey(ctx, r, q)
	}
	return One(q, found), err
}

// searchByKey answers a fetch by key whose record cannot be read whole. The server then tests the
// query's filter, so a record that the caller may not see stays unknown to it. The search may also
// succeed, if the query does not select the field at fault.
func searchByKey(ctx context.Context, r Reader, q *template.Query) (event.Reply, error) {
	search := *q
	search.Key = ""
	search.Where = template.AllOf(q.Template.KeyFilter(q.Key), q.Where)
	search.Page = search.Where
	reply, err := Fetch(ctx, r, &search)
	if err == nil && reply.Count == 0 {
		return event.Reply{Error: q.Template.NotFound(q.Key)}, nil
	}
	return reply, err
}

// One answers a fetch by key from the record that has the key, or from nil.
func One(q *template.Query, record template.Record) event.Reply {
	if record == nil || !q.Where.Matches(record) {
		return event.Reply{Error: q.Template.NotFound(q.Key)}
	}
	text := q.Template.Render(record, q.Select)
	if len(text) > pageBytes {
		return event.Reply{Error: oversize(q, record, text)}
	}
	reply := event.Reply{OK: true, Count: 1, Records: []json.RawMessage{text}}
	if q.Count {
		reply.Total = new(int64(1))
	}
	return reply
}

// oversize is the error for a record that is too large for any reply. Only another program can have
// written one.
func oversize(q *template.Query, record template.Record, text []byte) *event.Error {
	t := q.Template
	return event.Errorf(event.CodeTooLarge, "select", "%s record %s is %d bytes as JSON, and a reply holds %d; select fewer fields", t.Name, t.ShowKey(t.KeyOf(record)), len(text), pageBytes)
}
