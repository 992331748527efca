package logevent

import (
	"encoding/json"

	"github.com/beds-go/beds/internal/base/rawjson"
)

// Origin is the Logger write that a log event was made from, which admin answers once it has
// stored the event.
type Origin struct {
	ID          string   `json:"id"`
	Fingerprint []byte   `json:"fingerprint"`
	Select      []string `json:"select,omitempty"`
	// ParentID and Traceparent come from the request. They are used if the event has none of its own.
	ParentID    string `json:"parent_id,omitempty"`
	Traceparent string `json:"traceparent,omitempty"`
}

// Wrap returns the message that carries a Logger write to the log key: its origin, the event's
// default id, and the event as it was given.
func Wrap(origin Origin, eventID string, data []byte) []byte {
	encoded, _ := json.Marshal(origin) // It holds only strings and bytes.
	body := append(append(make([]byte, 0, len(data)+256), `{"beds_origin":`...), encoded...)
	body = rawjson.AppendString(rawjson.AppendName(body, "event_id"), eventID)
	return append(append(rawjson.AppendName(body, "event"), data...), '}')
}

// unwrap undoes Wrap. origin is nil for any other body.
func unwrap(body []byte) (origin *Origin, eventID string, data []byte) {
	if json.Unmarshal(rawjson.Member(body, "beds_origin"), &origin) != nil || origin == nil {
		return nil, "", body
	}
	eventID, _ = rawjson.Text(rawjson.Member(body, "event_id"))
	return origin, eventID, rawjson.Member(body, "event")
}
