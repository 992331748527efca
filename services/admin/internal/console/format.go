package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"html/template"
	"math"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/route"
)

const (
	// cellBytes is how much of a value a list shows. The value's own page has it all.
	cellBytes = 300
	// briefBytes is for one of several values on a line.
	briefBytes = 72
)

var functions = template.FuncMap{
	"href": href, "number": number, "plural": plural, "figure": figure, "ago": ago, "span": span, "clip": func(text string) string { return clip.To(text, cellBytes) },
	"value": valueOf, "members": membersOf, "pretty": pretty, "mean": mean, "join": strings.Join, "sentence": sentence, "segment": url.PathEscape,
	"list":  func(items ...string) []string { return items },
	"stamp": func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05") },
	"clock": func(t time.Time) string { return t.UTC().Format("Jan 2 15:04:05.000") },
	"nanos": func(n int64) string { return figure(float64(n)/1e6) + " ms" },
	"ticks": func(text string) []string { return strings.Split(text, "`") },
	"odd":   func(n int) bool { return n%2 == 1 },
	"json":  operator.Encode,
	"brief": func(text string) string { return clip.To(text, briefBytes) },
}

// value is a JSON value prepared for display. Numbers are never decoded, so they keep all their digits.
type value struct{ Kind, Text string }

func valueOf(raw []byte) value {
	switch rawjson.KindOf(raw) {
	case rawjson.Null:
		return value{"null", "null"}
	case rawjson.String:
		text, _ := rawjson.Text(raw)
		return value{"string", text}
	case rawjson.Object, rawjson.Array:
		return value{"json", string(raw)}
	case rawjson.Boolean, rawjson.Number:
		// These are shown as they are spelled.
	}
	return value{"scalar", string(raw)}
}

type member struct {
	Name string
	value
}

func membersOf(object []byte) (members []member) {
	if rawjson.KindOf(object) == rawjson.Object {
		for name, raw := range rawjson.Members(object) {
			members = append(members, member{string(name), valueOf(raw)})
		}
	}
	return members
}

// pretty indents JSON. It returns the text unchanged if it is not JSON, or is nested so deeply that
// indenting would make it huge.
func pretty(text []byte) string {
	const deepest = 16
	var out bytes.Buffer
	if !json.Valid(text) || rawjson.DeeperThan(text, deepest) || json.Indent(&out, text, "", "  ") != nil {
		return string(text)
	}
	return out.String()
}

// sentence capitalises a message if it starts with one of a few ordinary words. Any other first word may
// be a name, whose case matters.
func sentence(text string) string {
	first, _, _ := strings.Cut(text, " ")
	switch first {
	case "a", "an", "the", "there", "this", "no", "dead", "several", "sign", "with", "too":
		return strings.ToUpper(text[:1]) + text[1:]
	}
	return text
}

// number formats an integer with commas between its thousands.
func number(integer any) string {
	if pointer, ok := integer.(*int64); ok {
		integer = *pointer
	}
	digits := fmt.Sprint(integer)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

func plural(count any, noun string) string {
	if number(count) != "1" {
		noun += "s"
	}
	return number(count) + " " + noun
}

// figure rounds a measurement for reading.
func figure(x float64) string {
	if x >= 100 {
		return number(int64(math.Round(x)))
	}
	scale := 10.0
	if x < 1 {
		scale = 100
	}
	return strconv.FormatFloat(math.Round(x*scale)/scale, 'f', -1, 64)
}

func mean(t route.Timing) int64 { return t.TotalNanos / max(t.Count, 1) }

func span(d time.Duration) string {
	switch {
	case d < time.Minute:
		return fmt.Sprintf("%d s", max(d/time.Second, 0))
	case d < 2*time.Hour:
		return fmt.Sprintf("%d min", d/time.Minute)
	case d < 48*time.Hour:
		return fmt.Sprintf("%d h", d/time.Hour)
	}
	return fmt.Sprintf("%d days", d/(24*time.Hour))
}

func ago(t time.Time) string { return span(time.Since(t)) + " ago" }
