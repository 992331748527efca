package datafile

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// guardMark keeps a spreadsheet from running a cell as a formula.
	guardMark = "'"
	// nullMark stands for null where a blank cell would get the field's default.
	nullMark = `\N`
)

// needsGuard reports whether a spreadsheet could run text as a formula, or an import take it for
// nullMark. It ignores leading guard marks, so that text which already has one gets another. That
// makes [unguard] the exact inverse of [guard].
func needsGuard(text string) bool {
	text = strings.TrimLeft(text, guardMark)
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, unicode.IsSpace))
	return strings.ContainsRune("=+-@＝＋－＠", first) || text == nullMark || text != "" && (text[0] == '\t' || text[0] == '\r')
}

func guard(text string) string {
	if needsGuard(text) {
		return guardMark + text
	}
	return text
}

func unguard(text string) string {
	if strings.HasPrefix(text, guardMark) && needsGuard(text) {
		return text[len(guardMark):]
	}
	return text
}
