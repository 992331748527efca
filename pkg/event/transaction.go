package event

import "encoding/json"

// Transaction is the args of a "transaction": writes on rel that are applied in order, all or none.
type Transaction struct {
	Steps []Step `json:"steps"`
}

// Step is one write of a transaction. Its members mean what a [Request]'s do.
//
// A reference, in Refs or KeyRef, is "step.field": a field of the record that an earlier step left.
// The step goes by its Name or its position from 0. Alone, it stands for that record's key.
type Step struct {
	Name     string `json:"name,omitempty"`
	Op       Op     `json:"op"`
	Template string `json:"template,omitempty"` // the request's, by default

	Key         json.RawMessage `json:"key,omitempty"`
	Data        json.RawMessage `json:"data,omitempty"`
	Inc         json.RawMessage `json:"inc,omitempty"`
	Where       json.RawMessage `json:"where,omitempty"`
	Select      []string        `json:"select,omitempty"`
	IfVersion   *int64          `json:"if_version,omitempty"`
	MaxAffected int             `json:"max_affected,omitempty"`

	// Refs sets fields from references. They are kept apart from Data so that an ordinary value is never mistaken
	// for a reference.
	Refs map[string]string `json:"refs,omitempty"`
	// KeyRef is a reference to use in place of Key.
	KeyRef string `json:"key_ref,omitempty"`
}

// Call is the args of a "call".
type Call struct {
	Procedure string          `json:"procedure"`
	Params    json.RawMessage `json:"params,omitempty"` // an object of its in and inout parameters
}
