package template

import (
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// reference takes values from the record that an earlier step left.
type reference struct {
	step    int
	sources []*Field
	target  *Field // nil when the values are a key
}

func (s *Step) parseReferences(refs, keyRef []byte, earlier []*Step) *event.Error {
	if rawjson.KindOf(keyRef) != rawjson.Null {
		ref, err := parseReference(keyRef, "key_ref", len(s.Template.Keys), earlier)
		if err != nil {
			return err
		}
		s.keyRef = &ref
		if s.request.Key != nil || s.request.Where != nil {
			return invalid("key_ref", "give one of key, key_ref and where")
		}
	}
	switch kind := rawjson.KindOf(refs); {
	case kind == rawjson.Null:
		return nil
	case kind != rawjson.Object:
		return invalid("refs", `refs is an object like {"invoice_id": "invoice.id"}, not %s`, kind)
	case s.request.Op == event.OpDelete || s.request.Op == event.OpRestore:
		return invalid("refs", "%s sets no fields, so it takes no refs; for its key, use key_ref", s.request.Op)
	case s.request.Data == nil:
		s.request.Data = []byte("{}")
	}
	for name, value := range rawjson.Members(refs) {
		target := s.Template.byPath[string(name)]
		if target == nil {
			return s.Template.unknownField(string(name))
		}
		ref, err := parseReference(value, target.Path, 1, earlier)
		switch {
		case err != nil:
			return err
		case !target.Type.Scalar():
			return invalid(target.Path, "a reference sets a scalar, and %s is %s", target.Path, target.Type)
		case slices.ContainsFunc(s.refs, func(other reference) bool { return other.target == target }):
			return invalid(target.Path, "%s is given twice", target.Path)
		}
		ref.target = target
		s.refs = append(s.refs, ref)
	}
	return nil
}

// parseReference reads a reference like "invoice" or "0.id". values is how many values it must give.
func parseReference(raw []byte, member string, values int, earlier []*Step) (reference, *event.Error) {
	text, _ := rawjson.Text(raw)
	label, path, hasPath := strings.Cut(text, ".")
	at := slices.IndexFunc(earlier, func(s *Step) bool { return label != "" && (s.name == label || strconv.Itoa(s.position) == label) })
	if at < 0 {
		return reference{}, invalid(member, `%s must refer to an earlier step by its name or position, like "invoice" or "0.id", not %s`, member, clip.Short(string(raw)))
	}
	from := earlier[at]
	from.Referred = true
	ref := reference{step: at, sources: from.Template.Keys}
	if hasPath {
		f, err := from.Template.visible(path)
		if err != nil {
			return ref, invalid(member, "%s refers to step %s, but %s", member, label, err.Message)
		}
		ref.sources = []*Field{f}
	}
	switch {
	case from.change.Where != nil:
		return ref, invalid(member, "%s refers to step %s, which goes by where and so has no one record", member, label)
	case hasPath && from.change.scope.writeOnly:
		return ref, event.Errorf(event.CodeForbidden, member, "%s refers to step %s, whose record this user may not fetch", member, label)
	case len(ref.sources) != values:
		return ref, invalid(member, "%s takes %d values, and %q gives %d", member, values, text, len(ref.sources))
	case !ref.sources[0].Type.Scalar():
		return ref, invalid(member, "a reference takes a scalar, and %q is %s", text, ref.sources[0].Type)
	}
	return ref, nil
}

// Change returns the step's change, given the record that each earlier step left.
func (s *Step) Change(earlier []Record) (*Change, *event.Error) {
	if !s.change.pending {
		return s.change, nil
	}
	r := s.request
	if ref := s.keyRef; ref != nil {
		r.Key = []byte{'['}
		for at, source := range ref.sources {
			var err *event.Error
			if r.Key, err = appendConverted(rawjson.AppendComma(r.Key), source, s.Template.Keys[at], earlier[ref.step]); err != nil {
				return nil, err
			}
		}
		r.Key = append(r.Key, ']')
	}
	if len(s.refs) > 0 {
		data := []byte{'{'}
		for name, value := range rawjson.Members(r.Data) {
			data = append(rawjson.AppendName(data, string(name)), value...)
		}
		for _, ref := range s.refs {
			var err *event.Error
			if data, err = appendConverted(rawjson.AppendName(data, ref.target.Path), ref.sources[0], ref.target, earlier[ref.step]); err != nil {
				return nil, err
			}
		}
		data = append(data, '}')
		r.Data = data
	}
	return s.Template.NewChange(&r)
}

// appendConverted appends a source field's value as JSON of the target's type. It converts through
// text, so that an integer key can fill a string field.
func appendConverted(dst []byte, source, target *Field, from Record) ([]byte, *event.Error) {
	v := source.shown(from[source.Index])
	if v.Present {
		var err error
		if v, err = target.ParseText(string(source.AppendText(nil, v))); err != nil {
			return nil, invalid(target.Path, "%s, taken from %s, %v", target.Path, source.Path, err)
		}
	}
	return target.AppendJSON(dst, v), nil
}
