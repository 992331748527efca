package gateway

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// maxBodyBytes bounds the bodies of all calls in progress together.
	maxBodyBytes = 128 << 20
	firstBuffer  = 16 << 10
	// smallBodyBytes is the part of maxBodyBytes that is reserved for each call's first buffer, so that a few
	// stalled large uploads cannot shut out every small write.
	smallBodyBytes = 16 << 20
)

// budget counts the bytes of bodies in memory.
type budget struct{ used atomic.Int64 }

func (b *budget) take(bytes int64, first bool) bool {
	limit := int64(maxBodyBytes)
	if !first {
		limit -= smallBodyBytes
	}
	if b.used.Add(bytes) > limit {
		b.release(bytes)
		return false
	}
	return true
}

func (b *budget) release(bytes int64) { b.used.Add(-bytes) }

// readJSON returns the body's one JSON value.
func (c *call) readJSON(limit int64) ([]byte, *problem) {
	if p := checkMediaType(c.r.Header); p != nil {
		return nil, p
	}
	body, p := c.readBody(limit)
	if p != nil {
		return nil, p
	}
	body, ok := fromUTF16(body)
	if !ok {
		return nil, invalid("", "the body is not valid UTF-16; send UTF-8")
	}
	value, err := rawjson.Check(body)
	switch {
	case err == nil:
		return value, nil
	case rawjson.DeeperThan(body, event.MaxNesting):
		// The syntax check gives up on extreme nesting.
		return nil, problemf(event.CodeTooLarge, "", "the body nests more than %d levels deep", event.MaxNesting)
	}
	return nil, invalid("", "the body is not JSON: %v", err)
}

// checkMediaType accepts JSON, and also the form type, which `curl -d` sends. That does not let a web page's
// form in: a form cannot send an API key, and a gateway without keys has already refused its Origin.
func checkMediaType(header http.Header) *problem {
	if coding := header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return invalid("Content-Encoding", "send the body without Content-Encoding").as(http.StatusUnsupportedMediaType)
	}
	mediaType, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	switch strings.ToLower(strings.TrimSpace(mediaType)) {
	case jsonType, "application/merge-patch+json", "application/x-www-form-urlencoded", "":
		return nil
	}
	return invalid("Content-Type", "send the body as %s, not %q", jsonType, clip.Short(mediaType)).as(http.StatusUnsupportedMediaType)
}

// readBody reads the body, taking from the budget as bytes arrive. A caller that declares a large body and
// sends little therefore holds little memory.
func (c *call) readBody(limit int64) ([]byte, *problem) {
	expected := c.r.ContentLength
	if expected > limit {
		return nil, tooLarge(limit)
	}
	if expected < 0 {
		expected = limit
	}
	var body []byte
	for {
		if len(body) == cap(body) {
			// One extra byte lets a read detect the end of the body, or a body that is over the limit.
			size := min(max(4*c.held, firstBuffer), expected+1)
			if !c.bodies.take(size-c.held, c.held == 0) {
				return nil, problemf(event.CodeUnavailable, "", "the gateway holds too many request bodies at present; try again")
			}
			c.held = size
			body = append(make([]byte, 0, size), body...)
		}
		count, err := c.r.Body.Read(body[len(body):cap(body)])
		body = body[:len(body)+count]
		switch {
		case int64(len(body)) > limit:
			return nil, tooLarge(limit)
		case errors.Is(err, io.EOF):
			return body, nil
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, invalid("", "the body did not arrive within %s", transferTimeout).as(http.StatusRequestTimeout)
		case err != nil:
			return nil, invalid("", "the body ended early: %v", err)
		}
	}
}

func tooLarge(limit int64) *problem {
	return problemf(event.CodeTooLarge, "", "the body is larger than the limit of %d bytes", limit)
}

// refuseBody refuses a body on a call that takes none. The caller may have meant it as a filter, so ignoring
// it is unsafe.
func (c *call) refuseBody() *problem {
	if c.r.ContentLength == 0 {
		return nil
	}
	if count, _ := io.ReadFull(c.r.Body, make([]byte, 1)); count == 0 {
		return nil
	}
	return invalid("", "this call takes no body; a filter goes in the URL, like ?status=eq.paid")
}

// fromUTF16 converts a body that starts with a UTF-16 byte order mark, as files from PowerShell do. It returns
// false for damaged text, where the usual decoders would silently insert U+FFFD.
func fromUTF16(body []byte) ([]byte, bool) {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(body, []byte{0xFF, 0xFE}):
		order = binary.LittleEndian
	case bytes.HasPrefix(body, []byte{0xFE, 0xFF}):
		order = binary.BigEndian
	default:
		return body, true
	}
	if len(body)%2 != 0 {
		return nil, false
	}
	text := make([]byte, 0, len(body)/2)
	for rest := body[2:]; len(rest) > 0; rest = rest[2:] {
		r := rune(order.Uint16(rest))
		if utf16.IsSurrogate(r) {
			if rest = rest[2:]; len(rest) == 0 {
				return nil, false
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(rest))); r == utf8.RuneError {
				return nil, false
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, true
}
