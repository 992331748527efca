package event

import (
	"encoding/json"
	"time"
)

// ChangeKey is the routing key of a template's changes by one op. Either may be "*" in a binding.
func ChangeKey(template string, op Op) string { return "chg." + template + "." + string(op) }

// Change is one committed change to one record. It may be delivered more than once, and after a
// later change.
type Change struct {
	// Sequence grows with each change to a record, also across a delete and a new create. It has gaps.
	Sequence int64 `json:"sequence"`
	// ID is the same in every delivery of this change.
	ID       string `json:"id"`
	Template string `json:"template"`
	// Op is write, upsert, update, delete or restore.
	Op Op `json:"op"`
	// Key is spelled as in a request.
	Key json.RawMessage `json:"key"`
	// Version is the record's version or, after a delete, its last one. It is nil if the template has no version.
	Version *int64 `json:"version,omitempty"`

	Time        time.Time `json:"time"`
	RequestID   string    `json:"request_id"`
	Tenant      string    `json:"tenant,omitempty"`
	Actor       *Actor    `json:"actor,omitempty"`
	Traceparent string    `json:"traceparent,omitempty"`
	// Hops counts the routes that led to the request.
	Hops int `json:"hops"`

	// Omitted names the fields that were left out to fit a message, like "before.note".
	Omitted []string `json:"omitted,omitempty"`
	// Record is null after a permanent delete, and Before is null for a create.
	Record json.RawMessage `json:"record"`
	Before json.RawMessage `json:"before"`
}
