package gateway

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/protocol/urlquery"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

var writeHeaders = []parameter{
	textIn("header", idempotencyKey, "Makes a repeat of the call change nothing."),
	textIn("header", "Prefer", preferAsync+" answers 202 as soon as the write is queued."),
}

func textIn(in, name, description string) parameter {
	return parameter{Name: name, In: in, Description: description, Schema: typed("string")}
}

func countIn(name, description string, most int) parameter {
	s := typed("integer")
	s.Minimum = json.RawMessage("1")
	if most > 0 {
		s.Maximum = json.RawMessage(strconv.Itoa(most))
	}
	return parameter{Name: name, In: "query", Description: description, Schema: s}
}

func takes(s *schema) *requestBody {
	return &requestBody{Required: true, Content: content{jsonType: {"schema": s}}}
}

func gives(description string, s *schema, headers ...string) response {
	r := response{Description: description, Content: content{jsonType: {"schema": s}}, Headers: map[string]parameter{}}
	for _, name := range headers {
		r.Headers[name] = textIn("", "", headerMeanings[name])
	}
	return r
}

var headerMeanings = map[string]string{
	"ETag":         "The record's version.",
	"Location":     "The record's path or, on a 202 for one write, where to learn its outcome.",
	replayedHeader: "true when the Idempotency-Key had been seen, and this is the first outcome.",
}

func eventsOperation() *operation {
	replies := anyOf(ref("BEDS.Reply"), arrayOf(ref("BEDS.Reply")))
	return &operation{
		ID: "events", Summary: "Send a request or a bundle", Parameters: writeHeaders,
		RequestBody: takes(anyOf(ref("BEDS.Request"), bundleOf(ref("BEDS.Request")))),
		Responses: map[string]response{
			"200": gives("The replies, in order. Each has its own outcome.", replies),
			"202": gives("Every write is queued.", replies, "Location"),
			"207": gives("Some writes were not queued.", replies),
		},
	}
}

func dataOperation(t *template.Template, route route, op event.Op) *operation {
	o := &operation{
		ID: string(op) + "_" + t.Name, Summary: string(op) + " one record", Tags: []string{t.Name},
		Parameters: []parameter{textIn("query", "select", "The fields to return, like id,total.")},
		Responses:  map[string]response{},
	}
	record := ref(t.Name)
	whole := ref(t.Name + ".Write")
	switch {
	case op == event.OpWrite:
		o.Summary = "write a record, or an array of them"
		o.RequestBody = takes(anyOf(whole, bundleOf(whole)))
		o.Responses["201"] = gives("The record or, for an array, the replies.", anyOf(record, ref("BEDS.Replies")), "ETag", "Location", replayedHeader)
		o.Responses["202"] = gives("Queued.", anyOf(ref("BEDS.Reply"), ref("BEDS.Replies")), "Location")
		o.Responses["207"] = gives("Some elements of the array failed.", ref("BEDS.Replies"))
	case route == routeCollection:
		o.ID = string(op) + "Where_" + t.Name
		o.Summary = string(op) + " the records that match"
		o.Parameters = append(o.Parameters, collectionParameters(t, op)...)
		o.Responses["200"] = gives("The records.", ref(t.Name+".Page"))
	default:
		key := textIn("path", "key", describeKey(t))
		key.Required = true
		o.Parameters = append(o.Parameters, key, textIn("header", "If-Match", `The version that the record must have, like "3".`))
		o.Responses["200"] = gives("The record.", record, "ETag", replayedHeader)
	}
	switch op {
	case event.OpFetch:
		addFetchOptions(o, t, route)
		return o
	case event.OpUpsert:
		o.RequestBody = takes(whole)
		o.Responses["201"] = gives("The new record.", record, "ETag", "Location", replayedHeader)
	case event.OpUpdate:
		o.RequestBody = takes(ref(t.Name + ".Update"))
	}
	o.Parameters = append(o.Parameters, writeHeaders...)
	if op != event.OpWrite {
		o.Responses["202"] = gives("Queued.", ref("BEDS.Reply"), "Location")
	}
	return o
}

func addFetchOptions(o *operation, t *template.Template, route route) {
	o.Parameters = append(o.Parameters, parameter{Name: "replica", In: "query", Description: "Lets a replica answer, which may lag.", Schema: typed("boolean")})
	o.Parameters = append(o.Parameters, parameter{Name: "tier", In: "query", Description: "cool reaches warehoused records.", Schema: enumOf("live", "cool")})
	if t.Deleted != nil {
		o.Parameters = append(o.Parameters, parameter{Name: "deleted", In: "query", Description: "Reaches soft-deleted records.", Schema: enumOf("include", "only")})
	}
	if route == routeRecord {
		o.Parameters = append(o.Parameters, textIn("header", "If-None-Match", "The version that the caller has."))
		o.Responses["304"] = response{Description: "The record is still at that version."}
	}
}

func collectionParameters(t *template.Template, op event.Op) []parameter {
	parameters := []parameter{
		textIn("query", "and", "Conditions that must all hold, like (a.gte.1,a.lt.9)."),
		textIn("query", "or", "Conditions of which one must hold, like (a.eq.1,b.is.null)."),
	}
	for _, f := range t.Fields {
		if !f.Hidden && (f.Type != template.JSON || f.Mixed) && !urlquery.Reserved(f.Path) {
			parameters = append(parameters, textIn("query", f.Path, "A filter, like "+sampleFilter(f)+"."))
		}
	}
	if op != event.OpFetch {
		return append(parameters, countIn("max_affected", "Changes nothing if more records match; 1,000 by default.", 0))
	}
	return append(parameters,
		textIn("query", "order", "Like total.desc,id."),
		countIn("limit", "Records in a page; 100 by default.", event.MaxLimit),
		textIn("query", "cursor", "From the page before."),
		textIn("header", "Prefer", preferCount+" adds total."))
}

func requestOperation() *operation {
	id := textIn("path", "id", "The write's id, which is its Idempotency-Key.")
	name := textIn("query", "template", "The write's template.")
	id.Required = true
	name.Required = true
	status := typed("object")
	status.Required = []string{"id", "state"}
	status.Properties = map[string]*schema{
		"id": typed("string"), "state": enumOf(string(event.RequestApplied), string(event.RequestDead), string(event.RequestPending)),
		"outcome": ref("BEDS.Reply"), "error": sharedSchemas()["BEDS.Reply"].Properties["error"], "detail": typed("string"),
	}
	return &operation{
		ID: "requestStatus", Summary: "Learn what became of one of the caller's own writes", Parameters: []parameter{id, name},
		Responses: map[string]response{"200": gives("applied, dead, or pending while nothing is known.", status)},
	}
}

func describeKey(t *template.Template) string {
	if len(t.Keys) == 1 {
		return "The record's " + t.Keys[0].Name + "."
	}
	return "The record's " + strings.Join(t.KeyNames(), ", ") + ": each percent-encoded, and joined by commas."
}
