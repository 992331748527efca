package gateway

import "github.com/beds-go/beds/internal/protocol"

func changesOperation() *operation {
	events := typed("string")
	events.Description = `Server-sent events. The data of "change" is a BEDS.Change; "missed" and "end" give a reason.`
	return &operation{
		ID: "changes", Summary: "Follow the changes to records",
		Parameters: []parameter{
			textIn("query", "template", "Templates, joined by commas. The default is all that the caller may fetch."),
			textIn("query", "op", "Ops, joined by commas. The default is all."),
		},
		Responses: map[string]response{"200": {Description: "The changes from now on.", Content: content{streamType: {"schema": events}}}},
	}
}

func changeSchema() *schema {
	image := &schema{Type: types{"object", "null"}}
	text := typed("string")
	return objectOf(map[string]*schema{
		"id": text, "sequence": typed("integer"), "template": text, "op": enumOf(protocol.ChangeOps...),
		"key": {Description: "The record's primary key; an array for a composite one."}, "version": typed("integer"),
		"time": {Type: types{"string"}, Format: "date-time"}, "request_id": text, "tenant": text, "traceparent": text, "hops": typed("integer"),
		"actor":   objectOf(map[string]*schema{"id": text, "roles": arrayOf(text), "source": text}),
		"omitted": arrayOf(text), "record": image, "before": image,
	}, "id", "sequence", "template", "op", "key", "time", "request_id", "hops", "record", "before")
}
