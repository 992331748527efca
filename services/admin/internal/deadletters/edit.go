package deadletters

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

// edit stores the letter with a new body, so that a second replay sends what the first did.
func (svc *Service) edit(ctx context.Context, l *letter, edited []byte) error {
	old, err := svc.readBody(ctx, l)
	if err != nil {
		return err
	}
	envelope, err := l.envelope()
	if err != nil {
		return err
	}
	data, cause := l.revise(old, edited)
	if cause != nil {
		return cause
	}
	s := &l.Standing
	s.Revision++
	s.About = describe(s.Key, envelope, data)
	if err := svc.storePieces(ctx, l.setBody(data, sumOf(data))); err != nil {
		return err
	}
	matched, err := svc.letters.Write(ctx, update(l, s.Revision-1))
	if err == nil && matched == 0 {
		return event.Errorf(event.CodeConflict, "", "the dead letter %s has just changed; look at it again", l.ID)
	}
	return err
}

// revise returns the edited body with its masked secrets restored. It keeps the members that identify the
// request's receipt: template, tenant, actor and id.
func (l *letter) revise(old, edited []byte) ([]byte, *event.Error) {
	old, _ = rawjson.Check(old)
	kind := rawjson.KindOf(edited)
	s := &l.Standing
	single := rawjson.KindOf(old) == rawjson.Object
	switch {
	case s.About.Bundle:
		return nil, operator.Invalid("body", "%s is a whole bundle, which cannot be edited; replayed, each of its requests that fails becomes a letter of its own", l.ID)
	case kind != rawjson.Object && (single || kind != rawjson.Array):
		return nil, operator.Invalid("body", "the edited body must be a JSON object, not %s", kind)
	}
	var spans, values [][]byte
	if cause := findHidden(edited, old, "the body", &spans, &values); cause != nil {
		return nil, cause
	}
	edited = splice(edited, spans, values)
	if !single || isLogKey(s.Key) {
		return edited, nil
	}
	for _, member := range []string{"template", "tenant", "actor", "id"} {
		was := rawjson.Member(old, member)
		is := rawjson.Member(edited, member)
		if member == "id" && rawjson.KindOf(was) == rawjson.Null && s.About.RequestID != "" {
			was = rawjson.AppendString(nil, s.About.RequestID)
		}
		// A member that caused the failure may be changed, since no receipt was ever stored under it.
		atFault := s.Field == member && s.State == dlq.Dead && (s.Code == event.CodeInvalid || s.Code == event.CodeNotFound)
		switch {
		case atFault || same(member, was, is):
		case is == nil:
			edited = withMember(edited, member, was)
		default:
			return nil, operator.Invalid("body", "an edit cannot change %s, which is part of what keeps the request from being applied twice; send a new request instead", member)
		}
	}
	return edited, nil
}

func same(member string, was, is []byte) bool {
	if rawjson.KindOf(was) == rawjson.Null || rawjson.KindOf(is) == rawjson.Null {
		return rawjson.KindOf(was) == rawjson.KindOf(is)
	}
	was, is = rawjson.AppendCanonical(nil, was), rawjson.AppendCanonical(nil, is)
	return bytes.Equal(was, is) || member == "template" && strings.EqualFold(string(was), string(is))
}

func withMember(object []byte, name string, value []byte) []byte {
	out := append(rawjson.AppendName([]byte{'{'}, name), value...)
	if rest := bytes.TrimSpace(object[1:]); len(rest) > 1 {
		return append(append(out, ','), rest...)
	}
	return append(out, '}')
}

// findHidden pairs each placeholder in an edit with the value that the old body has in that place.
func findHidden(edited, old []byte, path string, spans, values *[][]byte) *event.Error {
	switch rawjson.KindOf(edited) {
	case rawjson.Object:
		olds := map[string][]byte{}
		if rawjson.KindOf(old) == rawjson.Object {
			for name, member := range rawjson.Members(old) {
				olds[string(name)] = member
			}
		}
		for name, member := range rawjson.Members(edited) {
			if cause := findHidden(member, olds[string(name)], string(name), spans, values); cause != nil {
				return cause
			}
		}
	case rawjson.Array:
		var olds [][]byte
		if rawjson.KindOf(old) == rawjson.Array {
			olds = slices.Collect(rawjson.Elements(old))
		}
		elements := slices.Collect(rawjson.Elements(edited))
		before := len(*spans)
		for at, element := range elements {
			var was []byte
			if at < len(olds) {
				was = olds[at]
			}
			if cause := findHidden(element, was, path, spans, values); cause != nil {
				return cause
			}
		}
		if len(*spans) > before && len(elements) != len(olds) {
			return operator.Invalid("body", "%s has hidden values, which go by position, so its elements cannot be added or removed", clip.Short(path))
		}
	case rawjson.String:
		if text, _ := rawjson.Text(edited); text != dlq.Hidden {
			return nil
		}
		if old == nil {
			return operator.Invalid("body", "%s is %q, and the letter has no value there to put back", clip.Short(path), dlq.Hidden)
		}
		*spans = append(*spans, edited)
		*values = append(*values, old)
	case rawjson.Null, rawjson.Boolean, rawjson.Number:
		// Only a string can stand for a hidden value.
	}
	return nil
}
