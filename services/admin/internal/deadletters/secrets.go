package deadletters

import (
	"bytes"
	"slices"
	"strings"
	"unicode"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/pkg/event"
)

var (
	// A name is a secret in any template if it is one of these, or has "passw" or "passphrase" in it.
	credentialNames = []string{"secret", "token", "api_key", "apikey", "authorization"}
	// valueMembers are where a request holds a record's values.
	valueMembers = []string{"data", "inc", "where", "args"}
	// oneTemplateOps hold no values but those of the template that they name.
	oneTemplateOps = []event.Op{event.OpFetch, event.OpWrite, event.OpUpsert, event.OpUpdate, event.OpDelete, event.OpRestore}

	hiddenValue = rawjson.AppendString(nil, dlq.Hidden)
)

// secrets are the names whose values are never shown, in lower case. A name counts at any depth,
// since a request that failed may have it in the wrong place.
type secrets map[string]bool

// secretsOf returns the names to mask in a letter. If the letter is clearly about one known template,
// those are that template's hidden fields. Otherwise they are every template's. If no template is known at
// all, every value is masked.
func secretsOf(l *letter, hidden map[string][]string) secrets {
	s := secrets{}
	a := &l.Standing.About
	if len(hidden) == 0 && !isLogKey(l.Standing.Key) {
		for _, member := range valueMembers {
			s[member] = true
		}
	}
	_, known := hidden[a.Folded]
	plain := known && !a.Bundle && !l.edited() && slices.Contains(oneTemplateOps, event.Op(a.Op))
	for name, paths := range hidden {
		for _, path := range paths {
			dot := strings.LastIndexByte(path, '.')
			if (!plain || name == a.Folded) && (dot < 0 || !slices.Contains(paths, path[:dot])) {
				s[strings.ToLower(path[dot+1:])] = true
			}
		}
	}
	return s
}

// has reports whether a name, or any part of a dotted path, is a secret.
func (s secrets) has(path string) bool {
	for name := range strings.SplitSeq(strings.ToLower(path), ".") {
		if s[name] || slices.Contains(credentialNames, name) || strings.Contains(name, "passw") || strings.Contains(name, "passphrase") {
			return true
		}
	}
	return false
}

// mentionedIn reports whether text has a secret's name before ":", "=" or ">", which covers most syntaxes.
// It removes NULs first, so that UTF-16 reads as ASCII.
func (s secrets) mentionedIn(text []byte) bool {
	text = bytes.ReplaceAll(text, []byte{0}, nil)
	for {
		at := bytes.IndexAny(text, ":=>")
		if at < 0 {
			return false
		}
		before := bytes.TrimRight(text[:at], "\\\"' \t\r\n")
		start := len(bytes.TrimRightFunc(before, func(r rune) bool { return r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) }))
		if s.has(string(before[start:])) {
			return true
		}
		text = text[at+1:]
	}
}

// mask replaces each secret in a body, and leaves every other byte as it is. A body that is not JSON
// is withheld whole if it may hold one.
func (s secrets) mask(data []byte) (shown []byte, masked bool) {
	value, err := rawjson.Check(data)
	if err != nil || rawjson.DeeperThan(value, event.MaxNesting+1) {
		if s.mentionedIn(data) {
			return []byte(dlq.Hidden), true
		}
		return data, false
	}
	var spans [][]byte
	s.find(value, &spans)
	replacements := slices.Repeat([][]byte{hiddenValue}, len(spans))
	return splice(data, spans, replacements), len(spans) > 0
}

// find appends the values to mask, in order. A string that mentions a secret is masked whole, since it may
// be a document that was encoded twice.
func (s secrets) find(value []byte, spans *[][]byte) {
	switch rawjson.KindOf(value) {
	case rawjson.Object:
		for name, member := range rawjson.Members(value) {
			if s.has(string(name)) && rawjson.KindOf(member) != rawjson.Null {
				*spans = append(*spans, member)
			} else {
				s.find(member, spans)
			}
		}
	case rawjson.Array:
		for element := range rawjson.Elements(value) {
			s.find(element, spans)
		}
	case rawjson.String:
		if bytes.ContainsAny(value, ":=") && s.mentionedIn(value) {
			*spans = append(*spans, value)
		}
	case rawjson.Null, rawjson.Boolean, rawjson.Number:
		// These cannot mention a secret's name.
	}
}

// splice replaces spans, which are slices of data in order.
func splice(data []byte, spans, replacements [][]byte) []byte {
	if len(spans) == 0 {
		return data
	}
	out := make([]byte, 0, len(data))
	at := 0
	for i, span := range spans {
		start := at
		for &data[start] != &span[0] {
			start++
		}
		out = append(append(out, data[at:start]...), replacements[i]...)
		at = start + len(span)
	}
	return append(out, data[at:]...)
}

// reason returns a failure's reason, without its quotations if they may hold a secret. A database's own
// errors quote values.
func (s secrets) reason(code event.Code, field, reason string) string {
	if s.has(field) || code == event.CodeInternal && len(s) > 0 {
		return quoted.ReplaceAllString(reason, "…")
	}
	return reason
}
