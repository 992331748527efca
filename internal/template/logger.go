package template

import (
	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/pkg/event"
)

// Logger is the built-in template of log events. Only admin stores and reads them.
var Logger = newLogger()

func newLogger() *Template {
	t := &Template{Name: "Logger", Store: Rec}
	t.Key = t.add(&Field{Name: "event_id", Column: "_id", Type: String, MaxLength: event.MaxIDBytes}, nil)
	created := t.add(&Field{Name: "created", Type: DateTime}, nil)
	level := t.add(&Field{Name: "level", Type: String, Default: TextValue("info")}, nil)
	for _, name := range logform.Levels {
		level.Enum = append(level.Enum, TextValue(name))
	}
	t.add(&Field{Name: "message", Type: Text, Required: true}, nil)
	service := t.add(&Field{Name: "service", Type: String}, nil)
	t.add(&Field{Name: "node", Type: String}, nil)
	t.add(&Field{Name: "env", Type: String}, nil)
	t.add(&Field{Name: "file", Type: String}, nil)
	t.add(&Field{Name: "line", Type: Integer}, nil)
	t.add(&Field{Name: "method", Type: String}, nil)
	parent := t.add(&Field{Name: "parent_id", Type: String}, nil)
	t.add(&Field{Name: "depth", Type: Integer}, nil)
	trace := t.add(&Field{Name: "trace_id", Type: String}, nil)
	t.add(&Field{Name: "fields", Type: JSON}, nil)
	// json cannot be searched, so admin repeats the fields here as "name=value".
	terms := t.add(&Field{Name: "terms", Type: List, Element: &Field{Type: String}, ReadOnly: true, Derived: true}, nil)
	// Retention counts from stored, which admin sets, so a sender with a wrong clock cannot affect it.
	stored := t.add(&Field{Name: "stored", Type: DateTime, ReadOnly: true, Required: true}, nil)

	newestFirst := Sort{Field: created, Descending: true}
	t.Indexes = []Index{
		{Sorts: []Sort{newestFirst}},
		{Sorts: []Sort{{Field: level}, newestFirst}},
		{Sorts: []Sort{{Field: service}, newestFirst}},
		{Sorts: []Sort{{Field: parent}}},
		{Sorts: []Sort{{Field: trace}}},
		{Sorts: []Sort{{Field: terms}}},
		{Sorts: []Sort{{Field: stored}}},
	}
	return t
}
