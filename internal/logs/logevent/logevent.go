// Package logevent reads log events, in BEDS's own spelling or zerolog's or slog's, into records
// of the Logger template.
package logevent

import (
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

var (
	logger   = template.Logger
	created  = logger.Field("created")
	level    = logger.Field("level")
	message  = logger.Field("message")
	file     = logger.Field("file")
	line     = logger.Field("line")
	method   = logger.Field("method")
	fields   = logger.Field("fields")
	stored   = logger.Field("stored")
	terms    = logger.Field("terms")
	parentID = logger.Field("parent_id")
	traceID  = logger.Field("trace_id")
)

// Check returns the error that [Parse] would.
func Check(body []byte) *event.Error {
	_, err := Parse(body)
	return err
}

// Parse reads one event, which must be valid JSON. Members that Logger does not define go into the event's
// fields. So does a member with a known name and an unusable value, like a "line" that is not a number: an
// application's logs should not be refused over that.
func Parse(body []byte) (template.Record, *event.Error) {
	switch kind := rawjson.KindOf(body); {
	case kind != rawjson.Object:
		return nil, invalid("", "a log event is a JSON object, not %s", kind)
	case len(body) > event.MaxRequestBytes:
		return nil, event.Errorf(event.CodeTooLarge, "", "the log event is %d bytes; the limit is %d", len(body), event.MaxRequestBytes)
	case rawjson.DeeperThan(body, event.MaxNesting):
		return nil, event.Errorf(event.CodeTooLarge, "", "the log event nests more than %d levels deep", event.MaxNesting)
	case !utf8.Valid(body):
		return nil, invalid("", "the log event is not valid UTF-8")
	}
	p := parser{record: logger.NewRecord(), extra: []byte{'{'}}
	var aliases [][2][]byte
	for name, value := range rawjson.Members(body) {
		switch string(name) {
		case "time", "msg", "caller", "source", trace.Header:
			aliases = append(aliases, [2][]byte{name, value})
		default:
			if err := p.member(string(name), value); err != nil {
				return nil, err
			}
		}
	}
	for _, alias := range aliases {
		if !p.alias(string(alias[0]), alias[1]) {
			p.keep(string(alias[0]), alias[1])
		}
	}
	if !p.has(message) {
		return nil, invalid("message", "message is required")
	}
	p.set(level, level.Default)
	if len(p.extra) > 1 {
		p.set(fields, template.TextValue(string(append(p.extra, '}'))))
	}
	return p.record, nil
}

type parser struct {
	record template.Record
	extra  []byte // the event's fields, as a JSON object that lacks its closing brace
}

func (p *parser) has(f *template.Field) bool { return p.record[f.Index].Present }

// set fills a field if it is still empty, and reports whether it did.
func (p *parser) set(f *template.Field, v template.Value) bool {
	if p.has(f) {
		return false
	}
	p.record[f.Index] = v
	return true
}

// setLabel is like set, but ignores a text that is empty or too long.
func (p *parser) setLabel(f *template.Field, text string) bool {
	return text != "" && len(text) <= maxLabelBytes && p.set(f, template.TextValue(text))
}

// keep adds a member to the event's fields.
func (p *parser) keep(name string, value []byte) {
	p.extra = append(rawjson.AppendName(p.extra, name), value...)
}

// member stores a member in the Logger field of its name if it fits there, and else in the event's fields.
func (p *parser) member(name string, raw []byte) *event.Error {
	f := logger.Field(name)
	switch kind := rawjson.KindOf(raw); {
	case f == nil || f.ReadOnly || p.has(f) || f == fields && kind != rawjson.Object && kind != rawjson.Null:
		p.keep(name, raw)
	case kind == rawjson.Null:
	case f == fields:
		for inner, value := range rawjson.Members(raw) {
			p.keep(string(inner), value)
		}
	case f == level || f == created || f == message || f == logger.Key:
		v, err := readStrictly(f, raw)
		p.set(f, v)
		return err
	default:
		if v, err := f.ParseJSON(raw); err == nil && len(v.Text) <= maxLabelBytes {
			p.set(f, v)
		} else {
			p.keep(name, raw)
		}
	}
	return nil
}

// maxLabelBytes bounds the indexed and sorted names, such as service.
const maxLabelBytes = 1024

// readStrictly parses level, created, message or event_id. A bad value in one of these makes the whole
// event invalid.
func readStrictly(f *template.Field, raw []byte) (template.Value, *event.Error) {
	text, isText := rawjson.Text(raw)
	switch {
	case f == created:
		if v, ok := readTime(raw); ok {
			return v, nil
		}
		return template.Value{}, invalid(f.Path, "created must be an RFC 3339 time, like 2030-01-31T12:00:00Z")
	case !isText:
		return template.Value{}, invalid(f.Path, "%s must be a string of valid Unicode", f.Path)
	case f == level:
		return readLevel(text)
	case f == logger.Key && text == "":
		return template.Value{}, nil
	case f == logger.Key && len(text) > event.MaxIDBytes:
		return template.Value{}, invalid(f.Path, "event_id is %d bytes; the limit is %d", len(text), event.MaxIDBytes)
	}
	return template.TextValue(text), nil
}

func readLevel(text string) (template.Value, *event.Error) {
	if name, ok := logform.Level(text); ok {
		return template.TextValue(name), nil
	}
	return template.Value{}, invalid("level", "level must be trace, debug, info, warn, error or fatal")
}

func readTime(raw []byte) (template.Value, bool) {
	at, ok := logform.Time(raw)
	return template.IntValue(at.UnixMilli()), ok
}

// alias reads zerolog's and slog's own names, and reports whether it could.
func (p *parser) alias(name string, raw []byte) bool {
	text, isText := rawjson.Text(raw)
	switch name {
	case "time":
		v, ok := readTime(raw)
		return ok && (p.set(created, v) || p.record[created.Index].Equal(v))
	case "msg":
		return isText && p.set(message, template.TextValue(text))
	case trace.Header:
		return p.setLabel(traceID, trace.ID(text))
	case "caller":
		colon := strings.LastIndexByte(text, ':')
		return colon > 0 && p.setLocation(text[:colon], text[colon+1:])
	case "source":
		return p.source(raw)
	}
	return false
}

// source reads slog's source object, and reports whether it could.
func (p *parser) source(raw []byte) bool {
	if rawjson.KindOf(raw) != rawjson.Object {
		return false
	}
	path, _ := rawjson.Text(rawjson.Member(raw, "file"))
	function, isSource := rawjson.Text(rawjson.Member(raw, "function"))
	return isSource && !p.has(method) && p.setLocation(path, string(rawjson.Member(raw, "line"))) && p.setLabel(method, function)
}

// setLocation sets the event's file and line, and reports whether it could.
func (p *parser) setLocation(path, lineText string) bool {
	number, err := line.ParseText(lineText)
	return err == nil && !p.has(line) && p.setLabel(file, path) && p.set(line, number)
}

func invalid(field, format string, args ...any) *event.Error {
	return event.Errorf(event.CodeInvalid, field, format, args...)
}
