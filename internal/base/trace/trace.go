// Package trace reads W3C trace context.
package trace

import (
	"regexp"
	"strings"
)

// Header is the name of the AMQP header, and of the member of a request or log event.
const Header = "traceparent"

const maxBytes = 512

var form = regexp.MustCompile(`^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}(?:-[!-~]*)?$`)

// ID returns the trace id of a traceparent, or "" if it is malformed. Only a later version than 00
// may have more parts.
func ID(traceparent string) string {
	const plainBytes = 55
	if len(traceparent) < plainBytes || len(traceparent) > maxBytes || !form.MatchString(traceparent) {
		return ""
	}
	version := traceparent[:2]
	id := traceparent[3:35]
	span := traceparent[36:52]
	if version == "ff" || version == "00" && len(traceparent) > plainBytes || strings.Trim(id, "0") == "" || strings.Trim(span, "0") == "" {
		return ""
	}
	return id
}
