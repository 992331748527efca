package datafile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const byteOrderMark = "\ufeff"

// source is a file that can be read from its start any number of times.
type source struct {
	content *io.SectionReader
	// encoding is nil for UTF-8, which is passed through unchanged, including invalid bytes.
	encoding encoding.Encoding
}

// interruptible stops a long pass over a file when its context ends.
type interruptible struct {
	ctx context.Context
	io.Reader
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := r.Reader.Read(p)
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, gzip.ErrChecksum) {
		err = fmt.Errorf("the gzip file is cut short or damaged (%v)", err) //nolint:errorlint // Wrapped, it would be mistaken for the end of the file.
	}
	return n, err
}

// bytes returns the file's content, unpacked if it is gzip.
func (s *source) bytes(ctx context.Context) (*bufio.Reader, error) {
	r := bufio.NewReaderSize(io.NewSectionReader(s.content, 0, s.content.Size()), blockBytes)
	var content io.Reader = r
	if magic, _ := r.Peek(2); string(magic) == "\x1f\x8b" {
		var err error
		if content, err = gzip.NewReader(r); err != nil {
			return nil, fmt.Errorf("the gzip file is cut short or damaged (%w)", err)
		}
	}
	return bufio.NewReaderSize(interruptible{ctx, content}, blockBytes), nil
}

// text returns the file's content as UTF-8, without a byte-order mark.
func (s *source) text(ctx context.Context) (io.Reader, error) {
	r, err := s.bytes(ctx)
	if err != nil {
		return nil, err
	}
	if s.encoding != nil {
		r = bufio.NewReader(s.encoding.NewDecoder().Reader(r))
	}
	for {
		if head, _ := r.Peek(len(byteOrderMark)); string(head) != byteOrderMark {
			return r, nil
		}
		_, _ = r.Discard(len(byteOrderMark)) // This cannot fail after Peek.
	}
}

// findEncoding detects the file's encoding: from a byte-order mark, else from the label that the user
// gave, else from the bytes.
func (s *source) findEncoding(ctx context.Context, label string) (note string, err error) {
	r, err := s.bytes(ctx)
	if err != nil {
		return "", err
	}
	peeked, _ := r.Peek(512) // The first full read returns any error again.
	head := string(peeked)
	switch {
	case strings.HasPrefix(head, "PK\x03\x04"), strings.HasPrefix(head, "\xd0\xcf\x11\xe0"):
		return "", errors.New("this is a workbook or a zip archive; save the sheet as CSV")
	case strings.HasPrefix(head, "\xff\xfe\x00\x00"), strings.HasPrefix(head, "\x00\x00\xfe\xff"):
		s.encoding = utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case strings.HasPrefix(head, "\xff\xfe"), strings.HasPrefix(head, "\xfe\xff"):
		s.encoding = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case strings.HasPrefix(head, byteOrderMark):
		return "", nil // UTF-8 needs no decoder.
	case label != "":
		if s.encoding, err = htmlindex.Get(label); err != nil {
			return "", fmt.Errorf("--encoding %q is not known; try utf-8, utf-16le, windows-1252, windows-1251, macintosh or shift_jis", label)
		}
		if s.encoding == unicode.UTF8 {
			s.encoding = nil
		}
	case len(head) >= 4 && head[0] != 0 && head[1] == 0 && head[3] == 0:
		s.encoding = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case len(head) >= 4 && head[0] == 0 && head[1] != 0 && head[2] == 0:
		s.encoding = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	default:
		return s.detectFromBytes(r)
	}
	return "", nil
}

// detectFromBytes reads the whole file to tell UTF-8 from Windows-1252. It refuses a file that looks like neither.
func (s *source) detectFromBytes(r io.Reader) (note string, err error) {
	var c encodingEvidence
	w := &window{r: r, line: 1}
	for !w.atEnd {
		if err := w.more(); err != nil {
			return "", err
		}
		// Hold back the end of the block, so that no character or CRLF is split between two blocks.
		whole := len(w.text)
		for !w.atEnd && whole > 0 && len(w.text)-whole < blockBytes/2 && (w.text[whole-1] >= utf8.RuneSelf || w.text[whole-1] == '\r') {
			whole--
		}
		for whole > 0 && whole < len(w.text) && !utf8.RuneStart(w.text[whole]) && len(w.text)-whole < blockBytes/2+utf8.UTFMax {
			whole--
		}
		c.count(w.text[:whole], w.line)
		w.take(whole)
	}
	switch {
	case c.badLine == 0:
		return "", nil
	case c.foreign:
		return "", fmt.Errorf("line %d is not UTF-8, and the file does not look like Windows-1252; name its encoding with --encoding, like windows-1251 or shift_jis", c.badLine)
	case c.sawUTF8:
		return "", fmt.Errorf("line %d is not UTF-8 (%q), though other text in the file is; mend it, or give --encoding utf-8 to reject such rows, or name another encoding", c.badLine, c.sample)
	}
	s.encoding = charmap.Windows1252
	sample, _ := s.encoding.NewDecoder().String(c.sample) // Every byte has a meaning in it.
	return fmt.Sprintf("The file is not UTF-8 and is read as Windows-1252, so line %d has %q. If that is wrong, give --encoding.", c.badLine, sample), nil
}

// encodingEvidence is what a file's bytes show of its encoding.
type encodingEvidence struct {
	sawUTF8 bool
	// foreign means that the file is not Windows-1252: it has a byte that this encoding lacks, or
	// more accented letters in a row than its languages use.
	foreign bool
	badLine int
	sample  string
}

func (c *encodingEvidence) count(text string, line int) {
	const longestRun = 3
	if utf8.ValidString(text) {
		c.sawUTF8 = c.sawUTF8 || utf8.RuneCountInString(text) < len(text)
		return
	}
	run := 0
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRuneInString(text[at:])
		switch {
		case r < utf8.RuneSelf:
			run = 0
		case size > 1:
			c.sawUTF8 = true
		default: // The byte is not valid UTF-8.
			run++
			c.foreign = c.foreign || run > longestRun || bytes.IndexByte([]byte{0x81, 0x8d, 0x8f, 0x90, 0x9d}, text[at]) >= 0
			if c.badLine == 0 {
				c.badLine = line + countLines(text[:at])
				c.sample = wordsAround(text, at)
			}
		}
		at += size
	}
}

// wordsAround returns the part of a cell that is near a position, to quote in a message.
func wordsAround(text string, at int) string {
	const margin = 20
	const stops = "\r\n\t,;\""
	before := text[max(at-margin, 0):at]
	after := text[at:min(at+margin, len(text))]
	if end := strings.IndexAny(after, stops); end >= 0 {
		after = after[:end]
	}
	return before[strings.LastIndexAny(before, stops)+1:] + after
}
