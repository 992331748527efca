// Package suggest finds the known name that a mistyped one most likely meant.
package suggest

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// maxNameBytes bounds the work that one hostile name can cause.
const maxNameBytes = 256

// Nearest returns the known name at the smallest edit distance from name,
// ignoring case; a tie goes to the first in alphabetical order. It returns ""
// when known is empty or name is too long to be a slip of the hand.
func Nearest(name string, known []string) string {
	best, _ := nearest(name, known)
	return best
}

// Hint returns `; did you mean "x"?`, to end an error message with, or "" when
// no known name is close.
func Hint(name string, known []string) string {
	best, distance := nearest(name, known)
	if best == "" {
		return ""
	}
	// Two edits cover swapped letters, but would rewrite a very short name whole.
	length := max(utf8.RuneCountInString(name), utf8.RuneCountInString(best))
	if distance > max(2, length/3) || distance >= length {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

func nearest(name string, known []string) (best string, distance int) {
	if len(name) > maxNameBytes {
		return "", 0
	}
	name = strings.ToLower(name)
	for i, candidate := range known {
		d := levenshtein.ComputeDistance(name, strings.ToLower(candidate))
		if i == 0 || d < distance || d == distance && candidate < best {
			best, distance = candidate, d
		}
	}
	return best, distance
}
