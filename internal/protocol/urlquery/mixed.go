package urlquery

import (
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// Mixed names a template's mixed fields: the json fields of an adopted collection. There the type of an
// operand or of the key counts, so 7 and "7" differ, and text from a URL must be given a type.
type Mixed struct {
	Paths []string
	// Key means that the template's key is one of them.
	Key bool
}

// MixedOf returns the mixed fields of a described template.
func MixedOf(d event.Description) Mixed {
	var m Mixed
	if d.Store == "rec" && !d.Managed {
		m.Paths = jsonPaths("", d.Fields)
		m.Key = len(d.PrimaryKey) == 1 && slices.Contains(m.Paths, d.PrimaryKey[0])
	}
	return m
}

func jsonPaths(prefix string, fields []event.FieldDescription) []string {
	var paths []string
	for _, f := range fields {
		if f.Type == "json" {
			paths = append(paths, prefix+f.Name)
		}
		paths = append(paths, jsonPaths(prefix+f.Name+".", f.Fields)...)
	}
	return paths
}

// Retype reads the key and the operands of mixed fields as bare values; see [rawjson.FromBare].
// The request's Where must be one that [Apply] made.
func (m Mixed) Retype(r *event.Request) {
	if m.Key && r.Key != nil {
		r.Key = retypeOperand(r.Key)
	}
	if len(m.Paths) > 0 && r.Where != nil {
		r.Where = retypeCondition(r.Where, func(path string) bool { return slices.Contains(m.Paths, path) })
	}
}

// MayNeedRetype reports whether [Mixed.Retype] would change the request for some template.
func MayNeedRetype(r *event.Request) bool {
	if r.Key != nil && !slices.Equal(retypeOperand(r.Key), r.Key) {
		return true
	}
	everyField := func(string) bool { return true }
	return r.Where != nil && !slices.Equal(retypeCondition(r.Where, everyField), r.Where)
}

func retypeCondition(condition []byte, isMixed func(path string) bool) []byte {
	retypeInner := func(inner []byte) []byte { return retypeCondition(inner, isMixed) }
	return mapMembers(condition, func(name string, value []byte) []byte {
		switch {
		case name == "not":
			return retypeInner(value)
		case name == "and" || name == "or":
			return mapElements(value, retypeInner)
		case isMixed(name):
			return mapMembers(value, retypeTest)
		}
		return value
	})
}

func retypeTest(operator string, operand []byte) []byte {
	switch {
	case strings.HasSuffix(operator, "like"):
		return operand
	case rawjson.KindOf(operand) == rawjson.Array:
		return mapElements(operand, retypeOperand)
	}
	return retypeOperand(operand)
}

func retypeOperand(operand []byte) []byte {
	text, isText := rawjson.Text(operand)
	if !isText {
		return operand
	}
	return rawjson.FromBare(text)
}

func mapMembers(object []byte, change func(name string, value []byte) []byte) []byte {
	changed := []byte{'{'}
	for name, value := range rawjson.Members(object) {
		changed = rawjson.AppendName(changed, string(name))
		changed = append(changed, change(string(name), value)...)
	}
	return append(changed, '}')
}

func mapElements(array []byte, change func([]byte) []byte) []byte {
	var changed [][]byte
	for element := range rawjson.Elements(array) {
		changed = append(changed, change(element))
	}
	return rawjson.Join(changed)
}
