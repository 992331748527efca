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

// mark is no member of a request, so what has it could not be applied even if it were sent.
const mark = "redacted"

var (
	// kept says who asked for what, and holds no secret.
	kept = []string{"id", "op", "template", "actor", "tenant", "deadline", "parent_id", "traceparent"}
	// A request that has one of these in its args, or beside them, is taken for a login, whatever its op says.
	secretArgs  = []string{"password", "new_password", "token"}
	terceroKeys = []string{event.KeyUserRead, event.KeyUserWrite, event.KeySessionRead, event.KeySessionWrite}
)

// Body returns a message with a stub in place of each request that may carry a secret. key is the
// queue's and defaultOp the message's. A body with none, or that is not JSON, is returned as it is.
func Body(body []byte, key, defaultOp string) []byte {
	value, err := rawjson.Check(body)
	if err != nil || strings.HasPrefix(key, event.KeyLog) {
		return body
	}
	requests, changed := [][]byte{value}, false
	if rawjson.KindOf(value) == rawjson.Array {
		requests = slices.Collect(rawjson.Elements(value))
	}
	for at, request := range requests {
		if rawjson.KindOf(request) == rawjson.Object && mayCarrySecret(request, key, defaultOp) {
			requests[at], changed = stub(request), true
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

// mayCarrySecret goes by what a request is about, since one that failed may have its password
// under a wrong name or in the wrong place.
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
			concernsUsers, holdsMore = concernsUsers || isSecret(name), true
		}
	}
	return concernsUsers && holdsMore
}

func isSecret(name string) bool { return slices.Contains(secretArgs, strings.ToLower(name)) }

// anyStepNamesUsers reads the steps of a transaction.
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

// namesUsers reads a request's op or template.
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
