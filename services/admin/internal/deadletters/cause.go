package deadletters

import (
	"regexp"

	"github.com/beds-go/beds/internal/base/clip"
)

const maxCauseBytes = 300

// The parts of a reason that differ from one request to the next.
var (
	// quoted also matches a quotation whose closing mark was lost when the reason was truncated.
	quoted = regexp.MustCompile(`"(?:[^"\\]|\\.)*(?:"|\\?$)|\B'[^']*'\B`)
	listed = regexp.MustCompile(`\[[^\[\]]*\]`)
	number = regexp.MustCompile(`\b[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}\b|(?:\B-)?\b\d+(?:[.:]\d+)*(?:[eE][+-]?\d+|[a-zµ]{1,2})?\b`)
)

// causeOf returns a reason without its keys, values and numbers.
func causeOf(reason string) string {
	cause := quoted.ReplaceAllString(reason, "…")
	cause = number.ReplaceAllString(listed.ReplaceAllString(cause, "…"), "N")
	return clip.Within(cause, maxCauseBytes)
}

// regroup sets the group's id, which letters with the same template, code, field and cause share.
func (s *standing) regroup() {
	s.Group = digest(groupIDLength, s.About.Folded, string(s.Code), s.Field, causeOf(s.Reason))
}
