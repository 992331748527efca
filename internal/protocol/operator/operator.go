// Package operator holds what operator commands share: strict decoding of arguments, and replies that are
// built from plain structs.
package operator

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

// Op serves one request. An [*event.Error] is sent to the caller as a refusal. Any other error is a fault in
// the node or its store.
type Op func(context.Context, *event.Request) (event.Reply, error)

// Ops are operations by name.
type Ops map[event.Op]Op

// Unknown returns the error for an op that is not in ops. It lists those that are.
func (ops Ops) Unknown(op event.Op, where string) *event.Error {
	var names []string
	for _, name := range slices.Sorted(maps.Keys(ops)) {
		names = append(names, string(name))
	}
	name := clip.Short(string(op))
	return event.Errorf(event.CodeInvalid, "op", "there is no op %q on %s; the ops are %s%s", name, where, strings.Join(names, ", "), suggest.Hint(name, names))
}

// ReadArgs decodes a request's args into a struct. It refuses an unknown argument, and any request member that
// is not in takes. Ignoring a "where", for example, would apply a command to more than the caller meant.
func ReadArgs(r *event.Request, args any, takes ...string) *event.Error {
	if r.Template != "" && !slices.Contains(takes, "template") {
		return event.Errorf(event.CodeInvalid, "template", "%s does not take template", r.Op)
	}
	if cause := protocol.CheckMembers(r, append(slices.Clip(takes), "args")); cause != nil {
		return cause
	}
	if r.Args == nil {
		return nil
	}
	if kind := rawjson.KindOf(r.Args); kind != rawjson.Object {
		return event.Errorf(event.CodeInvalid, "args", "args must be an object, not %s", kind)
	}
	decoder := json.NewDecoder(bytes.NewReader(r.Args))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(args)
	if mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		name := mistyped.Field[strings.LastIndexByte(mistyped.Field, '.')+1:]
		return Invalid(name, "%s cannot be this %s", name, clip.Short(mistyped.Value))
	} else if err != nil {
		return event.Errorf(event.CodeInvalid, "args", "the args of %s: %s", r.Op, clip.Short(strings.TrimPrefix(err.Error(), "json: ")))
	}
	return nil
}

// Invalid returns the error for a bad argument.
func Invalid(argument, format string, args ...any) *event.Error {
	return event.Errorf(event.CodeInvalid, "args."+argument, format, args...)
}

// Records returns the reply that holds the values.
func Records[T any](values ...T) (event.Reply, error) {
	reply := event.Reply{OK: true, Count: len(values)}
	for _, value := range values {
		record, err := Encode(value)
		if err != nil {
			return event.Reply{}, err
		}
		reply.Records = append(reply.Records, record)
	}
	return reply, nil
}

// Encode is json.Marshal that leaves <, > and & as they are.
func Encode(value any) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSpace(text.Bytes()), err
}

// SubjectID returns the id that a request such as request.status asks about, which is given as its key.
func SubjectID(r *event.Request) (string, *event.Error) {
	if cause := ReadArgs(r, &struct{}{}, "template", "key"); cause != nil {
		return "", cause
	}
	id, _ := rawjson.Text(r.Key)
	if id == "" || len(id) > event.MaxIDBytes {
		return "", event.Errorf(event.CodeInvalid, "key", "%s takes a request's id as its key: a string of 1 to %d bytes", r.Op, event.MaxIDBytes)
	}
	return id, nil
}
