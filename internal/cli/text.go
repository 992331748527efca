package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/width"
)

// isUnsafe reports whether a terminal would act on r instead of showing it: a control character, a
// line separator, or a mark that reorders text.
func isUnsafe(r rune) bool {
	return unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// printable escapes unsafe characters, so that users' text stays on one line and cannot control the terminal.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if isUnsafe(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

// appendJSON appends a JSON value on one line, keeping its numbers and the order of its members.
// It escapes the unsafe characters that JSON itself allows unescaped.
func appendJSON(dst, value []byte) ([]byte, error) {
	var compact bytes.Buffer
	if err := json.Compact(&compact, value); err != nil {
		return nil, err
	}
	for _, r := range compact.String() {
		if !isUnsafe(r) {
			dst = utf8.AppendRune(dst, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			dst = fmt.Appendf(dst, `\u%04x`, unit)
		}
	}
	return dst, nil
}

func runeWidth(r rune) int {
	if unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf) {
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}

// textWidth is the number of terminal columns that printable text takes.
func textWidth(text string) (columns int) {
	for _, r := range text {
		columns += runeWidth(r)
	}
	return columns
}

// fitCell cuts text that is wider than cellWidth columns, and ends it with "…".
func fitCell(text string) string {
	columns, fits := 0, 0
	for at, r := range text {
		if columns < cellWidth {
			fits = at
		}
		columns += runeWidth(r)
		if columns > cellWidth {
			return text[:fits] + "…"
		}
	}
	return text
}

func plural(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
