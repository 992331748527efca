package datafile

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	blockBytes = 64 << 10
	// maxRowBytes is larger than a request's limit, so a row that could be stored is never cut off.
	maxRowBytes = 8 << 20
)

// window is the buffered, unread start of a stream. It is a string, so that cells can be sliced from
// it without copying.
type window struct {
	r     io.Reader
	text  string
	line  int  // of text's first byte
	atEnd bool // text is all that is left
	block []byte
}

// more reads another block. It at least doubles the text, so that parsing a long row again after
// each read takes linear time overall.
func (w *window) more() error {
	if len(w.text) > maxRowBytes {
		return fmt.Errorf("line %d starts a row of more than %d MiB", w.line, maxRowBytes>>20)
	}
	size := max(blockBytes, len(w.text))
	w.block = slices.Grow(w.block[:0], size)[:size]
	n, err := io.ReadFull(w.r, w.block)
	w.text += string(w.block[:n])
	w.atEnd = errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
	if w.atEnd {
		return nil
	}
	return err
}

// take moves past n bytes, which must not end between a CR and its LF.
func (w *window) take(n int) string {
	taken := w.text[:n]
	w.text = w.text[n:]
	w.line += countLines(taken)
	return taken
}

// peekLine returns the next line, and its length including the line end. The length is 0 at the end of the stream.
func (w *window) peekLine() (line string, length int, err error) {
	for {
		end := strings.IndexAny(w.text, "\r\n")
		switch {
		case end >= 0 && (end+1 < len(w.text) || w.atEnd):
			return w.text[:end], end + len(lineEnd(w.text[end:])), nil
		case w.atEnd:
			return w.text, len(w.text), nil
		}
		if err := w.more(); err != nil {
			return "", 0, err
		}
	}
}

// lineEnd returns the CRLF, LF or CR that text starts with, or "".
func lineEnd(text string) string {
	switch {
	case strings.HasPrefix(text, "\r\n"):
		return text[:2]
	case text != "" && (text[0] == '\r' || text[0] == '\n'):
		return text[:1]
	}
	return ""
}

func countLines(text string) int {
	lines := strings.Count(text, "\n")
	if strings.IndexByte(text, '\r') >= 0 {
		lines += strings.Count(text, "\r") - strings.Count(text, "\r\n")
	}
	return lines
}
