// Package dlq defines the arguments and records of the dlq.* operations, which admin and the CLI share.
package dlq

import (
	"encoding/json"
	"time"

	"github.com/beds-go/beds/pkg/event"
)

// State is where a dead letter stands.
type State string

// The states. A replayed letter that fails again is dead again.
const (
	Dead      State = "dead"
	Replayed  State = "replayed"
	Discarded State = "discarded"
	// Any selects letters in every state.
	Any State = "any"
)

// Hidden replaces a secret when a body is shown. Left in an edited body, it keeps the original value.
const Hidden = "[hidden]"

// Selection chooses the letters that meet all of its conditions.
type Selection struct {
	// Letters are the ids of letters or of groups. A group's id selects all of its letters.
	Letters  []string   `json:"letters,omitempty"`
	Template string     `json:"template,omitempty"`
	Key      string     `json:"key,omitempty"` // routing key
	Code     event.Code `json:"code,omitempty"`
	// State defaults to Dead. Letters that are selected by their own ids may be in any state.
	State State `json:"state,omitempty"`
	// All is needed to replay or discard with no other condition.
	All bool `json:"all,omitempty"`
}

// ListArgs are the arguments of dlq.list.
type ListArgs struct {
	Selection
	// Full adds each letter's history and body.
	Full bool `json:"full,omitempty"`
}

// ShowArgs are the arguments of dlq.show and dlq.body.
type ShowArgs struct {
	Letter string `json:"letter"`
	// Original asks for the body as it first failed, before any edit.
	Original bool `json:"original,omitempty"`
	Offset   int  `json:"offset,omitempty"` // of dlq.body
}

// ReplayArgs are the arguments of dlq.replay.
type ReplayArgs struct {
	Selection
	// Force also replays letters that are so old that their receipts may be gone. Those may be applied twice.
	Force bool `json:"force,omitempty"`
	// Body replaces the body of the one letter that is chosen.
	Body json.RawMessage `json:"body,omitempty"`
}

// Group is the letters of one template and cause.
type Group struct {
	ID       string     `json:"id"`
	Count    int        `json:"count"`
	Template string     `json:"template"`
	Code     event.Code `json:"code"`
	Field    string     `json:"field,omitempty"`
	Cause    string     `json:"cause"`
	Oldest   time.Time  `json:"oldest"`
	Newest   time.Time  `json:"newest"`
}

// Letter is a dead letter as it is shown.
type Letter struct {
	ID        string     `json:"id"`
	State     State      `json:"state"`
	Group     string     `json:"group"`
	Key       string     `json:"key"`
	Template  string     `json:"template,omitempty"`
	Op        string     `json:"op,omitempty"`
	RequestID string     `json:"request_id,omitempty"`
	Actor     string     `json:"actor,omitempty"`
	Tenant    string     `json:"tenant,omitempty"`
	TraceID   string     `json:"trace_id,omitempty"`
	Code      event.Code `json:"code"`
	Field     string     `json:"field,omitempty"`
	Reason    string     `json:"reason"`

	FirstFailed time.Time `json:"first_failed"`
	LastFailed  time.Time `json:"last_failed"`
	// Failures counts the times that it became a dead letter.
	Failures int  `json:"failures"`
	Edited   bool `json:"edited,omitempty"`
	Bytes    int  `json:"bytes"`

	History []Step `json:"history,omitempty"`
	// Body is set if the body is UTF-8, and otherwise BodyBase64.
	Body       *string `json:"body,omitempty"`
	BodyBase64 []byte  `json:"body_base64,omitempty"`
	// Masked means that secrets in the body are replaced by Hidden.
	Masked bool `json:"masked,omitempty"`
	// BodyOmitted is "large" for a body that dlq.body gives in pieces, or "discarded".
	BodyOmitted string `json:"body_omitted,omitempty"`
}

// Why a body is left out.
const (
	OmittedLarge     = "large"
	OmittedDiscarded = "discarded"
)

// Step is an entry of a letter's history.
type Step struct {
	At time.Time `json:"at"`
	// What is "failed", "replayed", "edited and replayed" or "discarded".
	What   string     `json:"what"`
	By     string     `json:"by,omitempty"` // a node or an operator
	Queue  string     `json:"queue,omitempty"`
	Code   event.Code `json:"code,omitempty"`
	Reason string     `json:"reason,omitempty"`
}

// Piece is the record of a dlq.body reply.
type Piece struct {
	Data []byte `json:"data_base64"`
	// Next is the offset of the piece that follows, or 0 after the last.
	Next   int  `json:"next,omitempty"`
	Masked bool `json:"masked,omitempty"`
}

// Counts is the record of a dlq.replay or dlq.discard reply.
type Counts struct {
	Done int `json:"done"`
	// TooOld counts the letters that need Force.
	TooOld int `json:"too_old,omitempty"`
	// Commands counts operator commands, which are replayed only by their own ids.
	Commands int `json:"commands,omitempty"`
	// Redacted counts the letters that carried a password or token, and were not kept whole.
	Redacted int `json:"redacted,omitempty"`
}
