package bedslog

import (
	"bytes"
	"cmp"
	"time"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

const noMessage = "(no message)"

// head holds the standard members of an event, which the shipper validates or fills in.
type head struct{ id, created, level, message, service, node, env string }

// prepare turns a line into a complete event, on one line and within the limits. It returns nil for a blank line.
func (c Config) prepare(line []byte, now time.Time) (text []byte, fatal bool) {
	line = bytes.TrimSpace(line)
	if len(line) == 0 {
		return nil, false
	}
	if !utf8.Valid(line) {
		line = bytes.ToValidUTF8(line, []byte("\ufffd"))
	}
	var h head
	rest := make([]byte, 1, len(line)+1)
	rest[0] = '{'
	if object, err := rawjson.Check(line); err != nil || rawjson.KindOf(object) != rawjson.Object {
		h.message = string(line)
	} else {
		for name, value := range rawjson.Members(object) {
			if kept, keep := h.take(string(name), value, now); keep {
				rest = append(rawjson.AppendName(rest, kept), value...)
			}
		}
	}
	if h.id == "" {
		h.id = ids.New()
	}
	if h.created == "" {
		h.created = now.UTC().Format(time.RFC3339Nano)
	}

	text = append(make([]byte, 0, len(rest)+len(h.message)+256), '{')
	for _, member := range [...][2]string{
		{"event_id", h.id}, {"created", h.created}, {"level", h.level},
		{"service", cmp.Or(h.service, c.Service)}, {"node", cmp.Or(h.node, c.Node)}, {"env", cmp.Or(h.env, c.Env)},
		{"message", cmp.Or(h.message, noMessage)},
	} {
		if member[1] != "" {
			text = rawjson.AppendString(rawjson.AppendName(text, member[0]), member[1])
		}
	}
	if len(rest) > 1 {
		text = append(append(text, ','), rest[1:]...)
	}
	return withinLimits(oneLine(append(text, '}'))), h.level == "fatal"
}

// take moves a standard member into the head. For any other member it returns the name to keep it
// under. A standard member with an unusable or second value is kept with a trailing "_", so that
// admin does not refuse the event.
func (h *head) take(name string, value []byte, now time.Time) (kept string, keep bool) {
	var slot *string
	switch name {
	case "event_id":
		slot = &h.id
	case "created", "time":
		slot = &h.created
	case "level":
		slot = &h.level
	case "message", "msg":
		slot = &h.message
	case "service":
		slot = &h.service
	case "node":
		slot = &h.node
	case "env":
		slot = &h.env
	default:
		return name, true
	}
	text, usable := rawjson.Text(value)
	switch {
	case usable && text == "":
		return "", false
	case slot == &h.created:
		text, usable = readTime(value, name == "time", now)
	case !usable:
	case slot == &h.id:
		usable = len(text) <= event.MaxIDBytes
	case slot == &h.level:
		text, usable = logform.Level(text)
	}
	if !usable || *slot != "" {
		return name + "_", true
	}
	*slot = text
	return "", false
}

// readTime converts a time to RFC 3339. If refine is set and the time equals now without its fraction
// of a second, it returns now instead. This restores the fraction that zerolog leaves out, since whole
// seconds are too coarse to order events.
func readTime(value []byte, refine bool, now time.Time) (string, bool) {
	when, ok := logform.Time(value)
	if refine && when.Equal(now.Truncate(time.Second)) {
		when = now
	}
	return when.UTC().Format(time.RFC3339Nano), ok
}

// oneLine replaces line breaks with spaces, in place. That is safe because in JSON a raw line break
// can only be white space between tokens.
func oneLine(text []byte) []byte {
	if bytes.IndexByte(text, '\n') >= 0 {
		for at, c := range text {
			if c == '\n' {
				text[at] = ' '
			}
		}
	}
	return text
}
