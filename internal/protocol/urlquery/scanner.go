package urlquery

import (
	"errors"
	"fmt"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
)

// scanner consumes a parameter's value from the left.
type scanner struct{ rest string }

func (s *scanner) take(prefix string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, prefix)
	return found
}

func (s *scanner) skipSpaces() { s.rest = strings.TrimLeft(s.rest, " ") }

func (s *scanner) expected(what string) error {
	if s.rest == "" {
		return fmt.Errorf("expected %s at the end", what)
	}
	return fmt.Errorf("expected %s at %q", what, clip.Short(s.rest))
}

// list reads values between brackets into an array of strings.
func (s *scanner) list(open, shut string) ([]byte, error) {
	if !s.take(open) {
		return nil, s.expected("a list like " + open + "a,b" + shut)
	}
	array := []byte{'['}
	for !s.take(shut) {
		if len(array) > 1 && !s.take(",") {
			return nil, s.expected(`"," or "` + shut + `"`)
		}
		text, err := s.value(open, shut)
		if err != nil {
			return nil, err
		}
		array = rawjson.AppendString(rawjson.AppendComma(array), text)
	}
	return append(array, ']'), nil
}

// value reads up to a comma or the closing bracket. Spaces count, as they do in a stored string.
func (s *scanner) value(open, shut string) (string, error) {
	// A space before a quote would otherwise make the quotes plain text, and split the value.
	if unspaced := strings.TrimLeft(s.rest, " "); strings.HasPrefix(unspaced, `"`) {
		s.rest = unspaced
		return s.quoted()
	}
	end := strings.IndexAny(s.rest, ","+open+shut)
	if end < 0 {
		end = len(s.rest)
	}
	text := s.rest[:end]
	if s.rest = s.rest[end:]; strings.HasPrefix(s.rest, open) {
		return "", fmt.Errorf("a value with %q in it needs double quotes", open)
	}
	return text, nil
}

// quoted reads text in double quotes, where \" is a quote and \\ a backslash. Any other
// backslash stays, so that a pattern's \* keeps its meaning.
func (s *scanner) quoted() (string, error) {
	var text strings.Builder
	for at := 1; at < len(s.rest); at++ {
		switch {
		case s.rest[at] == '"':
			s.rest = s.rest[at+1:]
			return text.String(), nil
		case strings.HasPrefix(s.rest[at:], `\"`), strings.HasPrefix(s.rest[at:], `\\`):
			at++
		}
		text.WriteByte(s.rest[at])
	}
	return "", errors.New("a double quote is never closed")
}
