package console

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// entry is a change or a command in the audit trail. Only a command has a node.
type entry struct {
	event.Change
	Node, Error  string
	Args, Result json.RawMessage
}

type difference struct {
	Field string
	// Before is nil for a create, and After for a delete.
	Before, After *value
}

// Differences lists the fields that the change altered, except those that BEDS sets.
func (e entry) Differences() (found []difference) {
	side := func(record json.RawMessage, name string) (raw []byte, _ *value) {
		if rawjson.KindOf(record) != rawjson.Object {
			return []byte("null"), nil
		}
		raw = rawjson.Member(record, name)
		return raw, new(valueOf(raw))
	}
	seen := []string{"id", "version", "created", "updated"}
	for _, m := range slices.Concat(membersOf(e.Record), membersOf(e.Before)) {
		was, before := side(e.Before, m.Name)
		is, after := side(e.Record, m.Name)
		if !slices.Contains(seen, m.Name) && !bytes.Equal(was, is) {
			found = append(found, difference{m.Name, before, after})
			seen = append(seen, m.Name)
		}
	}
	return found
}

type trailData struct {
	Entries []entry
	Cursor  string
	Refusal *event.Error
}

func (pr *pageRequest) trail(where event.Filter, order string) (data trailData) {
	r := event.Request{Op: event.OpAuditList, Order: []string{order}, Limit: pageSize, Cursor: pr.query.Get("cursor")}
	r.Where, _ = json.Marshal(where) // It holds only strings.
	reply, err := pr.read(pr.ctx, &r)
	if data.Entries, err = all[entry](reply, err); err != nil {
		return trailData{Refusal: causeOf(err)}
	}
	data.Cursor = reply.Cursor
	return data
}

func (pr *pageRequest) audit() (*page, error) {
	where := event.Filter{"sequence": event.Filter{"is": nil}}
	if pr.query.Has("changes") {
		where = event.Filter{"not": where}
	}
	if actor := strings.TrimSpace(pr.query.Get("actor")); actor != "" {
		where["actor.id"] = actor
	}
	data := pr.trail(where, "-time")
	return &page{template: "audit", Title: "Audit", Data: data, refusal: data.Refusal}, nil
}
