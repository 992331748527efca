package datafile

import (
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
)

// lineReader reads JSON Lines. A broken line does not affect the others.
type lineReader struct{ *window }

func (r lineReader) next() (rawRow, error) {
	for {
		line, length, err := r.peekLine()
		if err != nil {
			return rawRow{}, err
		}
		if length == 0 {
			return rawRow{}, io.EOF
		}
		row := rawRow{line: r.line, text: bareLine(line)}
		r.take(length)
		if row.text != "" && !isRemark(row.text) {
			return row, nil
		}
	}
}

func bareLine(line string) string {
	return strings.TrimSuffix(strings.TrimSpace(strings.TrimPrefix(line, byteOrderMark)), ",")
}

// isRemark reports whether text starts with a comment, or with the fence of a Markdown code block.
func isRemark(text string) bool {
	return strings.HasPrefix(text, "//") || strings.HasPrefix(text, "```")
}

// valueReader reads JSON values laid out in any way: in arrays, or one after another. It finds
// them by their brackets alone, so a bad value inside one row does not affect the others.
type valueReader struct {
	*window
	// wrapped means that the array is inside an object, so reading stops at the array's end.
	wrapped bool
	// arrayLine is where the open array starts, or 0.
	arrayLine int
}

func (r *valueReader) next() (rawRow, error) {
	for {
		if err := r.skipFiller(); err != nil {
			return rawRow{}, err
		}
		switch {
		case r.text == "" && r.arrayLine > 0:
			return rawRow{}, fmt.Errorf("the array that starts on line %d is not closed: the file is cut short", r.arrayLine)
		case r.text == "":
			return rawRow{}, io.EOF
		case r.text[0] == '[' && r.arrayLine == 0:
			r.arrayLine = r.line
		case r.text[0] == ']' && r.wrapped:
			return rawRow{}, io.EOF
		case r.text[0] == ']' && r.arrayLine > 0:
			r.arrayLine = 0
		case r.text[0] == '{' || r.arrayLine > 0 && !strings.ContainsRune("}:", rune(r.text[0])):
			return r.value()
		default:
			line, _, _ := strings.Cut(r.text, "\n")
			return rawRow{}, fmt.Errorf("line %d is not JSON that holds records: %q", r.line, excerpt(line))
		}
		r.take(1)
	}
}

// skipFiller skips white space, commas and remarks. It leaves the window at a value or a bracket, or
// empty at the end of the file.
func (w *window) skipFiller() error {
	for {
		rest := strings.TrimLeft(w.text, " \t\r\n,")
		if len(rest) < len("```") && !w.atEnd {
			w.take(len(strings.TrimSuffix(w.text[:len(w.text)-len(rest)], "\r")))
			if err := w.more(); err != nil {
				return err
			}
			continue
		}
		w.take(len(w.text) - len(rest))
		if !isRemark(rest) {
			return nil
		}
		_, length, err := w.peekLine()
		if err != nil {
			return err
		}
		w.take(length)
	}
}

func (r *valueReader) value() (rawRow, error) {
	for {
		row := rawRow{line: r.line}
		if length := valueLength(r.text); length > 0 {
			row.text = r.take(length)
			return row, nil
		}
		if r.atEnd {
			return row, fmt.Errorf("the JSON value that starts on line %d is not closed: the file is cut short, or a bracket or quotation mark is missing", r.line)
		}
		if err := r.more(); err != nil {
			return row, err
		}
	}
}

// valueLength returns the length of the JSON value that starts text, or 0 if it does not end within text.
func valueLength(text string) int {
	depth := 0
	for at := 0; at < len(text); at++ {
		switch text[at] {
		case '"':
			for at++; at < len(text) && text[at] != '"'; at++ {
				if text[at] == '\\' {
					at++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
			if depth == 0 {
				return at + 1
			}
			if depth < 0 {
				return at
			}
		case ',', '\r', '\n':
			if depth == 0 {
				return at
			}
		}
	}
	return 0
}

// trailingComma matches a comma after the last item. It also matches whole strings, so that a
// replacement can leave the commas inside them alone.
var trailingComma = regexp.MustCompile(`("(?:[^"\\]|\\.)*")|,(\s*[}\]])`)

// checkObject validates a row as a JSON object, allowing trailing commas.
func checkObject(text string) ([]byte, *Fault) {
	object, err := rawjson.Check([]byte(text))
	if err != nil {
		if object, _ = rawjson.Check([]byte(trailingComma.ReplaceAllString(text, "$1$2"))); object == nil {
			return nil, faultf("", "the row is not JSON: %v", err)
		}
	}
	if kind := rawjson.KindOf(object); kind != rawjson.Object {
		return nil, faultf("", "the row is %s, not an object", kind)
	}
	return object, nil
}
