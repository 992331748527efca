package cli

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// maxLineBytes is the largest event. It leaves room in a request for what the shipper adds.
	maxLineBytes = event.MaxRequestBytes - 8<<10
	// partBytes is the size of each part of a long line. It fits in an event even if every byte needs an escape.
	partBytes = 512 << 10
)

// lineShaper turns lines of text into log events.
type lineShaper struct {
	level    string // for lines that have no level of their own
	idPrefix string
}

// lineEvent is a line, or a part of one that is too long for one event.
type lineEvent struct {
	line int
	text []byte
}

// events yields an event for each line, or several for a line that is too long for one. It reads
// UTF-8, or UTF-16 that starts with a byte-order mark, and skips blank lines.
func (s lineShaper) events(input io.Reader) iter.Seq2[lineEvent, error] {
	return func(yield func(lineEvent, error) bool) {
		reader := bufio.NewReaderSize(decoded(input), maxLineBytes)
		var rest []byte // the bytes of the current line that are not yet in an event
		number := 1
		parts := 0 // how many parts of the current line have been yielded
		for {
			read, err := reader.ReadSlice('\n')
			whole := !errors.Is(err, bufio.ErrBufferFull)
			rest = append(rest, read...)
			if whole {
				rest = bytes.TrimRight(rest, "\r\n")
			}
			if whole && parts == 0 {
				if len(bytes.TrimSpace(rest)) == 0 {
					rest = rest[:0]
				} else if text := s.shape(rest, number); len(text) <= maxLineBytes {
					rest = rest[:0]
					if !yield(lineEvent{number, text}, nil) {
						return
					}
				}
			}
			for len(rest) > partBytes || whole && len(rest) > 0 {
				end := min(len(rest), partBytes)
				for end < len(rest) && end > partBytes-utf8.UTFMax && !utf8.RuneStart(rest[end]) {
					end--
				}
				parts++
				if !yield(lineEvent{number, s.plain(rest[:end], number, parts)}, nil) {
					return
				}
				rest = rest[end:]
			}
			switch {
			case errors.Is(err, io.EOF):
				return
			case whole && err != nil:
				yield(lineEvent{line: number}, err)
				return
			case whole:
				number++
				parts = 0
			}
		}
	}
}

// decoded converts input that starts with a byte-order mark to UTF-8. Looking for a mark waits for
// three bytes, which would hold up a short first line, so it is done only if the first byte is not ASCII.
func decoded(input io.Reader) io.Reader {
	buffered := bufio.NewReader(input)
	if first, _ := buffered.Peek(1); len(first) == 1 && first[0] >= utf8.RuneSelf { // An error comes again with the next read.
		return transform.NewReader(buffered, unicode.BOMOverride(transform.Nop))
	}
	return buffered
}

// shape turns a line into an event: a JSON object stays as it is, and other text becomes the message.
func (s lineShaper) shape(line []byte, number int) []byte {
	object, err := rawjson.Check(bytes.ToValidUTF8(line, []byte("\ufffd")))
	if err != nil || rawjson.KindOf(object) != rawjson.Object {
		return s.plain(line, number, 0)
	}
	return s.complete(object, number, 0)
}

// plain returns an event whose message is text. part counts from 1, and is 0 for a whole line.
func (s lineShaper) plain(text []byte, number, part int) []byte {
	object := rawjson.AppendString([]byte(`{"message":`), string(text))
	if part > 0 {
		object = strconv.AppendInt(rawjson.AppendName(object, "part"), int64(part), 10)
	}
	return s.complete(append(object, '}'), number, part)
}

// complete adds the default level and a generated event_id to an event that lacks them.
func (s lineShaper) complete(object []byte, number, part int) []byte {
	lacks := func(name string) bool { return rawjson.KindOf(rawjson.Member(object, name)) == rawjson.Null }
	if s.level != "" && lacks("level") {
		object = rawjson.WithString(object, "level", s.level)
	}
	if s.idPrefix != "" && lacks("event_id") {
		// Pad the numbers, because events of the same millisecond are sorted by id as text.
		id := fmt.Sprintf("%s:%09d", s.idPrefix, number)
		if part > 0 {
			id += fmt.Sprintf(".%05d", part)
		}
		object = rawjson.WithString(object, "event_id", id)
	}
	return object
}
