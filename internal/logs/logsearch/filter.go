// Package logsearch finds log events, for the CLI and the console.
package logsearch

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/logs/logevent"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

var escapeWildcard = strings.NewReplacer(`\`, `\\`, `*`, `\*`)

// Options are a search as it was typed.
type Options struct {
	Level, Service, Node, Since, Until, Text, Trace string
	Fields                                          []string
}

// Filter selects log events. [Filter.Where] applies it to stored events and [Filter.Matches] to live ones,
// and the two must agree.
type Filter struct {
	Levels                     []string // nil for all
	terms                      []string
	service, node, text, trace string
	Since, Until               time.Time
}

// Filter parses the options. An error's text starts with the name of the bad option.
func (o Options) Filter(now time.Time) (f Filter, err error) {
	f = Filter{service: o.Service, node: o.Node, text: o.Text, trace: cmp.Or(trace.ID(o.Trace), o.Trace), terms: o.Fields}
	f.Levels = logform.AtLeast(o.Level)
	if o.Level != "" && f.Levels == nil {
		return f, UnknownLevel(o.Level)
	}
	for _, term := range o.Fields {
		if !strings.Contains(term, "=") {
			return f, fmt.Errorf("field takes a name and a value, like order.id=1042, not %.64q", term)
		}
		if len(term) > logevent.MaxTermBytes {
			return f, fmt.Errorf("field %.64q is over %d bytes, and so long a field is not searchable", term, logevent.MaxTermBytes)
		}
	}
	if f.Since, err = parseTime("since", o.Since, now); err != nil {
		return f, err
	}
	f.Until, err = parseTime("until", o.Until, now)
	return f, err
}

// UnknownLevel returns the error for a level name that does not exist.
func UnknownLevel(given string) error {
	return fmt.Errorf("level takes one of %s, not %q", strings.Join(logform.Levels, ", "), given)
}

// parseTime reads an age, a date or a time. It truncates to milliseconds, the precision of stored events.
func parseTime(option, text string, now time.Time) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	var age config.Duration
	if err := age.UnmarshalText([]byte(text)); err == nil && age >= 0 {
		return now.Add(-time.Duration(age)).Truncate(time.Millisecond), nil
	}
	for _, layout := range []string{time.RFC3339Nano, time.DateOnly, time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04"} {
		if when, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return when.Truncate(time.Millisecond), nil
		}
	}
	return time.Time{}, fmt.Errorf("%s takes an age like 15m or 7d, a date like 2006-01-02, or an RFC 3339 time, not %q", option, text)
}

// Where is the filter for a fetch of Logger.
func (f Filter) Where() event.Filter {
	where := event.Filter{}
	created := event.Filter{}
	if f.Levels != nil {
		where["level"] = event.Filter{"in": f.Levels}
	}
	if f.service != "" {
		where["service"] = f.service
	}
	if f.node != "" {
		where["node"] = f.node
	}
	if f.trace != "" {
		where["trace_id"] = f.trace
	}
	if len(f.terms) > 0 {
		where["terms"] = event.Filter{"cs": f.terms}
	}
	if f.text != "" {
		where["message"] = event.Filter{"ilike": "*" + escapeWildcard.Replace(f.text) + "*"}
	}
	if !f.Since.IsZero() {
		created["gte"] = f.Since.UTC()
	}
	if !f.Until.IsZero() {
		created["lt"] = f.Until.UTC()
	}
	if len(created) > 0 {
		where["created"] = created
	}
	return where
}

// Matches reports whether an event, given as JSON, passes the filter.
func (f Filter) Matches(record []byte) bool {
	created := TimeOf(record, "created")
	return (f.Levels == nil || slices.Contains(f.Levels, TextOf(record, "level"))) &&
		(f.service == "" || f.service == TextOf(record, "service")) &&
		(f.node == "" || f.node == TextOf(record, "node")) &&
		(f.trace == "" || f.trace == TextOf(record, "trace_id")) && f.hasTerms(record) &&
		!created.Before(f.Since) && (f.Until.IsZero() || created.Before(f.Until)) &&
		strings.Contains(strings.ToLower(TextOf(record, "message")), strings.ToLower(f.text))
}

func (f Filter) hasTerms(record []byte) bool {
	if len(f.terms) == 0 {
		return true
	}
	terms := logevent.Terms(rawjson.Member(record, "fields"))
	return !slices.ContainsFunc(f.terms, func(term string) bool { return !slices.Contains(terms, term) })
}

// TextOf returns a string member of a record, or "" if it is absent or not a string.
func TextOf(record []byte, name string) string {
	text, _ := rawjson.Text(rawjson.Member(record, name))
	return text
}

// TimeOf returns a time member of a record, or the zero time if it is absent.
func TimeOf(record []byte, name string) time.Time {
	when, _ := time.Parse(time.RFC3339Nano, TextOf(record, name))
	return when
}

// Query returns the request that fetches matching log events.
func Query(where event.Filter, limit int, order ...string) (event.Request, error) {
	text, err := json.Marshal(where)
	return event.Request{Op: event.OpFetch, Template: template.Logger.Name, Where: text, Order: order, Limit: limit}, err
}
