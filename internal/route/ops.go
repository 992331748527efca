package route

import (
	"encoding/json"
	"time"

	"github.com/beds-go/beds/pkg/event"
)

// The args and records of the operations on adm:
//
//	route.list    none                                 a Status for each route
//	route.show    Named                                its Status
//	route.set     Definition, and perhaps if_version   its Status; if_version 0 means that it must be new
//	route.delete  Named, and perhaps if_version        its last Status
//	route.test    TestArgs                             a Trial

// Named is the args of route.show and route.delete.
type Named struct {
	Name string `json:"name"`
}

// Origin says where a route is defined.
type Origin string

// The origins. A route from config takes the place of a stored one of the same name.
const (
	FromConfig Origin = "config"
	FromStore  Origin = "stored"
)

// State is how a route is doing on all segundos together.
type State string

// The states.
const (
	Running  State = "running"
	Troubled State = "troubled" // see its problems
	Unserved State = "unserved" // no segundo that answers runs it
	Deleted  State = "deleted"
)

// Status is a route, and what the segundos that answer have counted since each started.
type Status struct {
	Name   string     `json:"name"`
	Origin Origin     `json:"origin"`
	Route  Definition `json:"route"`
	// Version, Updated and UpdatedBy are a stored route's.
	Version   int64     `json:"version,omitempty"`
	Updated   time.Time `json:"updated,omitzero"`
	UpdatedBy string    `json:"updated_by,omitempty"`

	State    State    `json:"state"`
	Nodes    []string `json:"nodes"`
	Problems []string `json:"problems,omitempty"`
	// Waiting counts the messages in its source and retry lanes that no segundo holds.
	Waiting int    `json:"waiting"`
	Counts  Counts `json:"counts"`
}

// Counts says what became of a route's messages.
type Counts struct {
	Routed       int64 `json:"routed"`
	NoRoute      int64 `json:"no_route"`
	Dropped      int64 `json:"dropped"`
	TooManyHops  int64 `json:"too_many_hops"`
	Retried      int64 `json:"retried"`
	DeadLettered int64 `json:"dead_lettered"`

	Destinations []DestinationCounts `json:"destinations"`
}

// DestinationCounts counts what one destination did with the route's messages.
type DestinationCounts struct {
	Name string `json:"name"`
	// Passed copies were confirmed by their target, a staging queue or a delay lane.
	Passed int64 `json:"passed"`
	// Delivered copies were confirmed by their target.
	Delivered int64 `json:"delivered"`
	Skipped   int64 `json:"skipped"`
	// Failed counts the selector's errors.
	Failed int64 `json:"failed"`

	Evaluation Timing `json:"evaluation"`
	// Push is the time from a publish to its confirm.
	Push Timing `json:"push"`
}

// Timing summarizes a series of durations.
type Timing struct {
	Count      int64 `json:"count"`
	TotalNanos int64 `json:"total_ns"`
	MaxNanos   int64 `json:"max_ns"`
}

// TestArgs is the args of route.test: a message, and a route by its name or its definition.
type TestArgs struct {
	Name    string      `json:"name,omitempty"`
	Route   *Definition `json:"route,omitempty"`
	Message Sample      `json:"message"`
}

// Sample is a message to try. Its body is JSON in Body, or anything in Text.
type Sample struct {
	Key     string          `json:"key,omitempty"`
	ID      string          `json:"id,omitempty"`
	Headers json.RawMessage `json:"headers,omitempty"`
	Body    json.RawMessage `json:"body,omitempty"`
	Text    string          `json:"text,omitempty"`
}

// Verdict is what becomes of a message.
type Verdict string

// The verdicts. Unmatched means that the source's patterns do not match the key; only a trial gives it.
const (
	Routed      Verdict = "routed"
	NoRoute     Verdict = "no_route"
	Dropped     Verdict = "dropped"
	TooManyHops Verdict = "too_many_hops"
	Failed      Verdict = "failed"
	Unmatched   Verdict = "unmatched"
)

// Trial is what a route would do with a sample.
type Trial struct {
	Verdict Verdict `json:"verdict"`
	// Error is why it failed. No destination then gets anything.
	Error        *event.Error       `json:"error,omitempty"`
	Destinations []TrialDestination `json:"destinations"`
}

// TrialDestination is one destination's part in a trial.
type TrialDestination struct {
	Name string `json:"name"`
	Target
	Takes bool `json:"takes"`
	// Message is the copy that it would get.
	Message   *Sample   `json:"message,omitempty"`
	Rewritten bool      `json:"rewritten,omitempty"`
	Due       time.Time `json:"due,omitzero"`
}
