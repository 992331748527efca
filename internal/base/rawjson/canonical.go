package rawjson

import (
	"bytes"
	"slices"
)

// AppendCanonical appends a value in a form that ignores member order, spacing and string
// escapes. Numbers keep their spelling. Stored fingerprints rest on this form: never change it.
func AppendCanonical(dst, value []byte) []byte {
	switch KindOf(value) {
	case Null:
		return append(dst, "null"...)
	case String:
		if bytes.IndexByte(value, '\\') >= 0 {
			if text, ok := Text(value); ok {
				return AppendString(dst, text)
			}
		}
	case Array:
		dst = append(dst, '[')
		for element := range Elements(value) {
			dst = AppendCanonical(AppendComma(dst), element)
		}
		return append(dst, ']')
	case Object:
		type member struct{ name, value []byte }
		members := make([]member, 0, 16)
		for name, value := range Members(value) {
			members = append(members, member{name, value})
		}
		slices.SortStableFunc(members, func(a, b member) int { return bytes.Compare(a.name, b.name) })
		dst = append(dst, '{')
		for _, m := range members {
			dst = AppendCanonical(AppendName(dst, string(m.name)), m.value)
		}
		return append(dst, '}')
	case Boolean, Number:
		// These keep their spelling.
	}
	return append(dst, value...)
}
