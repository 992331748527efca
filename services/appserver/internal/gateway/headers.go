package gateway

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/pkg/event"
)

const (
	idempotencyKey = "Idempotency-Key"
	replayedHeader = "Idempotent-Replayed"
	appliedHeader  = "Preference-Applied"
	tenantHeader   = "Beds-Tenant"

	preferAsync = "respond-async"
	preferCount = "count=exact"
)

var traceparentForm = regexp.MustCompile(`^00-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$`)

// prefers reports whether Prefer lists a preference. As RFC 7240 asks, unknown ones are ignored.
func prefers(header http.Header, preference string) bool {
	for _, line := range header["Prefer"] {
		for given := range strings.FieldsFuncSeq(line, func(r rune) bool { return r == ',' || r == ';' }) {
			if strings.EqualFold(unpadded.Replace(given), preference) {
				return true
			}
		}
	}
	return false
}

var unpadded = strings.NewReplacer(" ", "", "\t", "", `"`, "")

// traceparent drops a malformed header, as W3C Trace Context asks.
func traceparent(header http.Header) string {
	if value := header.Get("Traceparent"); value != "" && traceparentForm.MatchString(value) {
		return value
	}
	return ""
}

// requestID returns the Idempotency-Key, or "" if there is none. It refuses an empty one, because its sender
// would wrongly believe that a repeat is safe.
func requestID(header http.Header) (string, *problem) {
	values := header[idempotencyKey]
	if len(values) == 0 {
		return "", nil
	}
	if id := values[0]; len(values) == 1 && id != "" && len(id) <= event.MaxIDBytes && utf8.ValidString(id) {
		return id, nil
	}
	return "", invalid(idempotencyKey, "%s must be given once, as 1 to %d bytes of UTF-8", idempotencyKey, event.MaxIDBytes)
}

// readGuard sets a write's if_version from If-Match. A condition that BEDS cannot enforce is refused, never
// ignored.
func readGuard(header http.Header, r *event.Request) *problem {
	if header["If-None-Match"] != nil {
		return invalid("If-None-Match", "If-None-Match is for GET; to create a record only if it is absent, POST it with its id")
	}
	values := header["If-Match"]
	if values == nil {
		return nil
	}
	tag := strings.Join(values, ",")
	if tag == "*" && r.Op != event.OpWrite && r.Op != event.OpUpsert {
		return nil // The other operations need the record to exist anyway.
	}
	version, err := strconv.ParseInt(opaque(tag), 10, 64)
	if err != nil {
		return invalid("If-Match", `If-Match takes one ETag, like "3", not %q`, clip.Short(tag))
	}
	r.IfVersion = &version
	return nil
}

// listsVersion reports whether a list of entity tags has the version, or is "*".
func listsVersion(lines []string, version string) bool {
	for _, line := range lines {
		for tag := range strings.SplitSeq(line, ",") {
			if tag = strings.TrimSpace(tag); tag == "*" || version != "" && opaque(tag) == version {
				return true
			}
		}
	}
	return false
}

// opaque returns an entity tag without its quotes. It accepts a weak tag too, because a compressing proxy
// makes ETags weak.
func opaque(tag string) string { return strings.Trim(strings.TrimPrefix(tag, "W/"), `"`) }
