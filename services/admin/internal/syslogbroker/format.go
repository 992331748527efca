package syslogbroker

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
)

const (
	// 32473 is the enterprise number that RFC 5612 sets aside for examples; BEDS has none of its own.
	ownElement    = "[beds@32473"
	fieldsElement = "[fields@32473"

	timeLayout    = "2006-01-02T15:04:05.000Z"
	byteOrderMark = "\ufeff"
	cutMark       = "..."
	cutParameter  = ` truncated="true"`

	// The limits of RFC 5424.
	hostBytes, appBytes, nameBytes = 255, 48, 32
)

var (
	severities = map[string]int{"trace": 7, "debug": 7, "info": 6, "warn": 4, "error": 3, "fatal": 2}

	createdAt = template.Logger.Field("created").Index
	levelAt   = template.Logger.Field("level").Index
	messageAt = template.Logger.Field("message").Index
	serviceAt = template.Logger.Field("service").Index
	nodeAt    = template.Logger.Field("node").Index
	fieldsAt  = template.Logger.Field("fields").Index

	ownParameters = []string{"event_id", "trace_id", "parent_id", "level", "env", "file", "line", "method", "depth"}
)

// format returns an event as one RFC 5424 message, of at most maxBytes and without control characters. Up
// to half of maxBytes is reserved for the text, and the structured data may use the rest.
func format(r template.Record, facility, maxBytes int) []byte {
	out := fmt.Appendf(make([]byte, 0, 512), "<%d>1 ", facility*8+severities[r[levelAt].Text])
	out = append(time.UnixMilli(r[createdAt].Int).UTC().AppendFormat(out, timeLayout), ' ')
	out = append(appendName(out, r[nodeAt].Text, hostBytes, ""), ' ')
	out = append(appendName(out, r[serviceAt].Text, appBytes, ""), " - - "...)

	text := appendEscaped(nil, r[messageAt].Text, "", maxBytes)
	// The byte order mark declares UTF-8. Receivers often leave it in the text, so plain ASCII is sent
	// without it.
	if utf8.RuneCount(text) != len(text) {
		text = append([]byte(byteOrderMark), text...)
	}
	out = appendData(out, r, maxBytes-min(len(text)+1, maxBytes/2))
	if len(text) == 0 {
		return out
	}
	out = append(append(out, ' '), text...)
	if len(out) <= maxBytes {
		return out
	}
	end := maxBytes - len(cutMark)
	for !utf8.RuneStart(out[end]) {
		end--
	}
	return append(out[:end], cutMark...)
}

// appendData appends the structured data. It drops each parameter that would take the message past limit,
// and then adds truncated="true".
func appendData(out []byte, r template.Record, limit int) []byte {
	limit -= len("]" + fieldsElement + cutParameter + "]")
	cut := false
	add := func(name, value string) {
		before := len(out)
		out = append(appendName(append(out, ' '), name, nameBytes, `=]"`), `="`...)
		out = append(appendEscaped(out, value, `"\]`, limit), '"')
		if len(out) > limit {
			out = out[:before]
			cut = true
		}
	}
	out = append(out, ownElement...)
	for _, name := range ownParameters {
		f := template.Logger.Field(name)
		if v := r[f.Index]; v.Present && f.Type == template.Integer {
			add(name, strconv.FormatInt(v.Int, 10))
		} else if v.Present {
			add(name, v.Text)
		}
	}
	ownEnd := len(out)
	out = append(out, ']')
	if r[fieldsAt].Present {
		out = append(out, fieldsElement...)
		for name, value := range rawjson.Members([]byte(r[fieldsAt].Text)) {
			text, isText := rawjson.Text(value)
			if !isText {
				text = string(value)
			}
			add(string(name), text)
		}
		out = append(out, ']')
	}
	if cut {
		out = append(append(out[:ownEnd:ownEnd], cutParameter...), out[ownEnd:]...)
	}
	return out
}

// appendName writes printable ASCII, with "_" for any other character, and "-" for no name.
func appendName(out []byte, name string, limit int, forbidden string) []byte {
	if name == "" {
		return append(out, '-')
	}
	limit += len(out)
	for _, r := range name {
		if len(out) == limit {
			break
		}
		if r <= ' ' || r > '~' || strings.ContainsRune(forbidden, r) {
			r = '_'
		}
		out = append(out, byte(r))
	}
	return out
}

// appendEscaped appends text with its control characters and line separators escaped, as in "\n", since a
// receiver might take them for the end of a message. Characters in special get a backslash. It stops once
// out is longer than limit.
func appendEscaped(out []byte, text, special string, limit int) []byte {
	for _, r := range text {
		switch {
		case len(out) > limit:
			return out
		case unicode.IsControl(r) || r == '\u2028' || r == '\u2029':
			if special != "" {
				out = append(out, '\\')
			}
			out = append(out, strings.Trim(strconv.QuoteRuneToASCII(r), "'")...)
		case strings.ContainsRune(special, r):
			out = append(out, '\\', byte(r))
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return out
}
