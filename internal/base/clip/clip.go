// Package clip shortens text from outside, so that it can go into a message, a header or a page.
// Every result is valid UTF-8. Limits are in bytes.
package clip

import "strings"

// quoteBytes is the length of the longest id or key, which a message therefore quotes whole.
const quoteBytes = 128

// Short returns text that is short enough to quote in an error.
func Short(text string) string { return To(text, quoteBytes) }

// To cuts text at a limit, and adds "…" if that removes any.
func To(text string, limit int) string {
	if len(text) <= limit {
		return strings.ToValidUTF8(text, "\uFFFD")
	}
	return Within(text, limit) + "…"
}

// Within cuts text at a limit with no mark, for a place whose size is fixed. It drops invalid bytes.
func Within(text string, limit int) string {
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}
