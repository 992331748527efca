package trail

import (
	"encoding/json"
	"net/url"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// arrival is an audit entry as it is sent: a change, or an operator's command. Unknown members are
// ignored, since a later release may add some.
type arrival struct {
	event.Change
	Node   string          `json:"node"`
	Error  string          `json:"error"`
	Args   json.RawMessage `json:"args"`
	Result json.RawMessage `json:"result"`
}

func (t Trail) read(args []byte, now time.Time) (template.Record, *event.Error) {
	var a arrival
	if err := json.Unmarshal(args, &a); err != nil || a.ID == "" || len(a.ID) > event.MaxIDBytes || a.Op == "" || a.Time.IsZero() {
		return nil, event.Errorf(event.CodeInvalid, "args", "%s takes an entry as its args, with an id of at most %d bytes, an op and a time", protocol.OpAuditRecord, event.MaxIDBytes)
	}
	record := t.Entries.NewRecord()
	set := func(path string, v template.Value) { record[t.Entries.Field(path).Index] = v }
	texts := map[string]string{
		"id": a.ID, "template": a.Template, "op": string(a.Op), "key": spellKey(a.Key), "tenant": a.Tenant,
		"request_id": a.RequestID, "traceparent": a.Traceparent, "node": a.Node, "error": a.Error,
		"record": raw(a.Record), "before": raw(a.Before), "args": raw(a.Args), "result": raw(a.Result),
	}
	if a.Actor != nil {
		texts["actor.id"] = a.Actor.ID
		texts["actor.source"] = a.Actor.Source
		set("actor", template.Value{Present: true})
		set("actor.roles", list(a.Actor.Roles))
	}
	for path, text := range texts {
		if text != "" {
			set(path, template.TextValue(text))
		}
	}
	if a.Version != nil {
		set("version", template.IntValue(*a.Version))
	}
	if a.Key != nil {
		set("sequence", template.IntValue(a.Sequence))
		set("hops", template.IntValue(int64(a.Hops)))
	}
	set("omitted", list(a.Omitted))
	set("time", template.IntValue(a.Time.UnixMilli()))
	set("stored", template.IntValue(now.UnixMilli()))
	return record, nil
}

func raw(value []byte) string {
	if rawjson.KindOf(value) == rawjson.Null {
		return ""
	}
	return string(value)
}

func list(texts []string) template.Value {
	v := template.Value{Present: len(texts) > 0}
	for _, text := range texts {
		v.List = append(v.List, template.TextValue(text))
	}
	return v
}

// spellKey returns a key as it is written in a URL path or on the command line. Requests accept that form
// too. The parts of a composite key are percent-encoded, and joined by commas.
func spellKey(key []byte) string {
	if text, isText := rawjson.Text(key); isText {
		return text
	}
	if rawjson.KindOf(key) != rawjson.Array {
		return raw(key)
	}
	var parts []string
	for part := range rawjson.Elements(key) {
		parts = append(parts, url.PathEscape(spellKey(part)))
	}
	return strings.Join(parts, ",")
}
