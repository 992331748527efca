// Package redact keeps passwords and tokens out of dead letters.
package redact

import (
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/token"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

// mark is the member that identifies a stub. Requests have no such member, so a stub that is sent by mistake
// is refused.
const mark = "redacted"

var (
	// kept are the members that a stub keeps. They say who asked for what, and hold no secret.
	kept = []string{"id", "op", "template", "actor", "tenant", "deadline", "parent_id", "traceparent"}
	// secretArgs mark a request as a login, whatever its op, when one is in its args or at its top level.
	secretArgs  = []string{"password", "new_password", "token"}
	terceroKeys = []string{event.KeyUserRead, event.KeyUserWrite, event.KeySessionRead, event.KeySessionWrite}
)

// Body returns a message with a stub in place of each request that may carry a secret. key is the queue's
// routing key, and defaultOp is the op of a request that names none. A body that has no such request, or is
// not JSON, is returned unchanged.
func Body(body []byte, key, defaultOp string) []byte {
	value, err := rawjson.Check(body)
	if err != nil || strings.HasPrefix(key, event.KeyLog) {
		return body
	}
	requests := [][]byte{value}
	changed := false
	if rawjson.KindOf(value) == rawjson.Array {
		requests = slices.Collect(rawjson.Elements(value))
	}
	for at, request := range requests {
		if rawjson.KindOf(request) == rawjson.Object && mayCarrySecret(request, key, defaultOp) {
			requests[at] = stub(request)
			changed = true
		}
	}
	switch {
	case !changed:
		return body
	case rawjson.KindOf(value) == rawjson.Array:
		return rawjson.Join(requests)
	}
	return requests[0]
}

// Done reports whether a request is a stub.
func Done(request []byte) bool { return string(rawjson.Member(request, mark)) == "true" }

// mayCarrySecret reports whether a request concerns users or sessions and holds more than a stub would. It
// does not just look for a password member, because a request that failed may have its password under a wrong
// name or in the wrong place.
func mayCarrySecret(request []byte, key, defaultOp string) bool {
	concernsUsers := slices.Contains(terceroKeys, key) || slices.Contains(terceroKeys, protocol.KeyOf(event.Op(defaultOp)))
	holdsMore := false
	for member, value := range rawjson.Members(request) {
		switch name := string(member); {
		case name == "op" || name == "template":
			concernsUsers = concernsUsers || namesUsers(value)
		case name == "key":
			holdsMore = holdsMore || token.Within(string(value))
		case name == "args" && rawjson.KindOf(value) == rawjson.Object:
			for argument, given := range rawjson.Members(value) {
				concernsUsers = concernsUsers || isSecret(string(argument)) || string(argument) == "steps" && anyStepNamesUsers(given)
				holdsMore = holdsMore || string(argument) != "roles"
			}
		case !slices.Contains(kept, name):
			concernsUsers = concernsUsers || isSecret(name)
			holdsMore = true
		}
	}
	return concernsUsers && holdsMore
}

func isSecret(name string) bool { return slices.Contains(secretArgs, strings.ToLower(name)) }

// anyStepNamesUsers reports whether any step of a transaction concerns users or sessions.
func anyStepNamesUsers(steps []byte) bool {
	if rawjson.KindOf(steps) != rawjson.Array {
		return false
	}
	for step := range rawjson.Elements(steps) {
		if rawjson.KindOf(step) == rawjson.Object && (namesUsers(rawjson.Member(step, "op")) || namesUsers(rawjson.Member(step, "template"))) {
			return true
		}
	}
	return false
}

// namesUsers reports whether a JSON string is an op or a template of users or sessions.
func namesUsers(value []byte) bool {
	text, _ := rawjson.Text(value)
	return slices.Contains(terceroKeys, protocol.KeyOf(event.Op(strings.ToLower(text)))) || strings.EqualFold(text, "Users") || strings.EqualFold(text, "Sessions")
}

func stub(request []byte) []byte {
	out := []byte{'{'}
	for name, value := range rawjson.Members(request) {
		if slices.Contains(kept, string(name)) {
			out = append(rawjson.AppendName(out, string(name)), value...)
		}
	}
	return append(rawjson.AppendName(out, mark), "true}"...)
}
