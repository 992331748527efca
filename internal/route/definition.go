// Package route defines routes, compiles them, and works out what one does with a message. It does no I/O.
package route

import (
	"bytes"
	"encoding/json"

	"github.com/beds-go/beds/internal/base/duration"
)

// Definition is a route as its author writes it. A zero value takes its default.
type Definition struct {
	Name         string        `toml:"name" json:"name"`
	Source       Source        `toml:"source" json:"source"`
	Destinations []Destination `toml:"destinations" json:"destinations"`

	// Workers and Window (the number of messages in flight) apply to each segundo separately.
	Workers int `toml:"workers" json:"workers,omitempty"`
	Window  int `toml:"window" json:"window,omitempty"`
	MaxHops int `toml:"max_hops" json:"max_hops,omitempty"`
	// NoRoute is "keep" or "drop": what becomes of a message that no destination takes.
	NoRoute string `toml:"no_route" json:"no_route,omitempty"`
}

// Equal reports whether two definitions are the same. An empty list equals an absent one.
func (d Definition) Equal(other Definition) bool {
	ours, _ := json.Marshal(d) // It holds only strings and numbers.
	theirs, _ := json.Marshal(other)
	return bytes.Equal(ours, theirs)
}

// Source is a queue, or else key patterns under chg. or app.
type Source struct {
	Queue string   `toml:"queue" json:"queue,omitempty"`
	Keys  []string `toml:"keys" json:"keys,omitempty"`
}

// Target is where a copy goes: a queue, here or on a remote, or else a routing key.
type Target struct {
	Queue  string `json:"queue,omitempty"`
	Remote string `json:"remote,omitempty"`
	Key    string `json:"key,omitempty"`
}

// Destination is a target, and the selector that says what it gets.
type Destination struct {
	// Name labels the destination's counts, and is part of the ids derived for its copies.
	Name   string `toml:"name" json:"name,omitempty"`
	Queue  string `toml:"queue" json:"queue,omitempty"`
	Remote string `toml:"remote" json:"remote,omitempty"`
	Key    string `toml:"key" json:"key,omitempty"`

	// The selector's expressions, in the order in which they run.
	State   string `toml:"state" json:"state,omitempty"`
	When    string `toml:"when" json:"when,omitempty"`
	Body    string `toml:"body" json:"body,omitempty"`
	Headers string `toml:"headers" json:"headers,omitempty"`
	Due     string `toml:"due" json:"due,omitempty"`

	Delay duration.Duration `toml:"delay" json:"delay,omitempty"`

	// Actor, if set, replaces the message's own actor in the destination's requests.
	Actor Actor `toml:"actor" json:"actor,omitzero"`
	// Tenant, if set, is the tenant of the destination's requests. A message of another tenant is refused.
	Tenant string `toml:"tenant" json:"tenant,omitempty"`
}

// Actor is an identity that a route's author chooses.
type Actor struct {
	ID    string   `toml:"id" json:"id"`
	Roles []string `toml:"roles" json:"roles,omitempty"`
}

// IsZero reports whether no actor is set.
func (a Actor) IsZero() bool { return a.ID == "" && len(a.Roles) == 0 }

// Target returns where the destination's copies go.
func (d *Destination) Target() Target { return Target{d.Queue, d.Remote, d.Key} }

// String formats a target as "invoices", "invoices@eu" or "key:rel.write".
func (t Target) String() string {
	switch {
	case t.Key != "":
		return "key:" + t.Key
	case t.Remote != "":
		return t.Queue + "@" + t.Remote
	}
	return t.Queue
}
