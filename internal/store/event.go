package store

import (
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// MaxEventBytes is the most that an event may take. One of that size fits a message and a page of the
// audit trail, and fits MariaDB's default packet even with every byte escaped.
const MaxEventBytes = event.MaxMessageBytes - 512<<10

// Origin is the request behind a write, as its events name it.
type Origin struct {
	Request *event.Request
	Hops    int
}

// Event describes a change from old to next, in about limit bytes at most.
func (o Origin) Event(c *template.Change, old, next template.Record, now time.Time, limit int) Event {
	t := c.Template
	r := o.Request
	op := c.Op
	latest := next
	if r.Op == event.OpBulkImport {
		op = event.OpUpsert
		if old == nil {
			op = event.OpWrite
		}
	}
	if next == nil {
		latest = old
	}
	e := Event{ID: ids.New(), Route: event.ChangeKey(t.Name, op)}
	images := [2]image{render("before", t, old), render("record", t, next)}
	body := append(make([]byte, 0, 384+min(limit, len(images[0].text)+len(images[1].text))), '{')
	text := func(name, value string) {
		if value != "" {
			body = rawjson.AppendString(rawjson.AppendName(body, name), value)
		}
	}
	text("id", e.ID)
	text("template", t.Name)
	text("op", string(op))
	if t.Adopted {
		body = append(rawjson.AppendName(body, "key"), t.KeyOf(latest)...)
	} else {
		text("key", t.ID(t.KeyOf(latest)))
	}
	if f := t.Version; f != nil {
		if version, err := strconv.ParseInt(string(f.AppendJSON(nil, latest[f.Index])), 10, 64); err == nil {
			body = strconv.AppendInt(rawjson.AppendName(body, "version"), version, 10)
		}
	}
	text("time", now.UTC().Format("2006-01-02T15:04:05.000Z"))
	text("request_id", r.ID)
	text("tenant", r.Tenant)
	if r.Actor != nil {
		actor, _ := json.Marshal(r.Actor) // It holds only strings.
		body = append(rawjson.AppendName(body, "actor"), actor...)
	}
	text("traceparent", r.Traceparent)
	body = strconv.AppendInt(rawjson.AppendName(body, "hops"), int64(o.Hops), 10)
	if omitted := shrink(&images, limit-len(body)); omitted != nil {
		body = append(rawjson.AppendName(body, "omitted"), rawjson.Join(omitted)...)
	}
	body = append(rawjson.AppendName(body, "record"), images[1].text...)
	e.Body = append(append(rawjson.AppendName(body, "before"), images[0].text...), '}')
	return e
}

// image is a record before or after a change, as callers see it.
type image struct {
	name string
	text []byte
}

func render(name string, t *template.Template, r template.Record) image {
	if r == nil {
		return image{name, []byte("null")}
	}
	return image{name, t.Render(r, nil)}
}

// smallField is the size below which a field is kept for as long as either image has a larger one to drop.
const smallField = 1 << 10

// shrink drops fields until the two images fit in room bytes, and returns the dropped paths as JSON
// strings. It drops the fields of "before" ahead of those of "record", the largest first.
func shrink(images *[2]image, room int) (omitted [][]byte) {
	excess := len(images[0].text) + len(images[1].text) - room
	if excess <= 0 {
		return nil
	}
	type field struct {
		image, rank int
		name        string
		value       []byte
		dropped     bool
	}
	var fields []*field
	for at, im := range images {
		if rawjson.KindOf(im.text) != rawjson.Object {
			continue
		}
		for name, value := range rawjson.Members(im.text) {
			f := &field{image: at, rank: at, name: string(name), value: value}
			fields = append(fields, f)
			if len(value) < smallField {
				f.rank += len(images)
			}
		}
		images[at].text = []byte("{}")
	}
	for _, f := range slices.SortedStableFunc(slices.Values(fields), func(a, b *field) int { return cmp.Or(a.rank-b.rank, len(b.value)-len(a.value)) }) {
		if excess > 0 {
			path := rawjson.AppendString(nil, images[f.image].name+"."+f.name)
			f.dropped = true
			omitted = append(omitted, path)
			excess -= len(f.value) - len(".before")
		}
	}
	for _, f := range fields {
		if !f.dropped {
			im := &images[f.image]
			im.text = append(append(rawjson.AppendName(im.text[:len(im.text)-1], f.name), f.value...), '}')
		}
	}
	return omitted
}
