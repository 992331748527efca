package client

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// stamps are the fields that BEDS sets on a managed template. In an adopted table, the same names may be
// ordinary columns.
var stamps = []string{"version", "created", "updated", "deleted"}

// unwrittenFields names the fields that BEDS or the database sets. A managed record's id may be given.
func unwrittenFields(d *event.Description) (names []string) {
	if d.Managed {
		return stamps
	}
	for _, f := range d.Fields {
		if f.ReadOnly || f.Name == d.VersionField {
			names = append(names, f.Name)
		}
	}
	return names
}

// encodeRecord leaves out the fields that a write may not name, so that a fetched record can be
// written back.
func (r Records[T]) encodeRecord(ctx context.Context, record T) (json.RawMessage, error) {
	text, err := encode("data", record)
	if err != nil || rawjson.KindOf(text) != rawjson.Object {
		return text, err
	}
	unwritten, err := r.unwritten(ctx, text)
	data := append(make([]byte, 0, len(text)), '{')
	for name, value := range rawjson.Members(text) {
		if !slices.Contains(unwritten, string(name)) {
			data = append(rawjson.AppendName(data, string(name)), value...)
		}
	}
	return append(data, '}'), err
}

// unwritten returns the fields to leave out of a record, asking the nodes if they are not cached. If no node
// answers, the record is sent as it is, unless it has a member named like a stamp. That is an error, because
// dropping the member on a guess could lose a column's value.
func (r Records[T]) unwritten(ctx context.Context, record []byte) ([]string, error) {
	c := r.client
	if k, known := c.routes.lookup(r.template); known {
		return k.unwritten, nil
	}
	select {
	case <-c.learnRoutes(""):
	case <-ctx.Done():
	}
	k, known := c.routes.lookup(r.template)
	if known || !slices.ContainsFunc(stamps, func(name string) bool { return rawjson.Member(record, name) != nil }) {
		return k.unwritten, nil
	}
	if _, err := c.Describe(ctx); err != nil {
		return nil, event.Errorf(event.CodeUnavailable, "", "not sent: no node said which fields %s sets itself (%v)", r.template, err)
	}
	k, _ = c.routes.lookup(r.template)
	return k.unwritten, nil
}
