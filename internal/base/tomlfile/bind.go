package tomlfile

import (
	"encoding"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"

	"github.com/beds-go/beds/internal/base/suggest"
)

// Bind sets the fields of *target that n names, by their `toml:"name"` tags, and
// leaves the others alone: tables and maps merge, arrays replace. Fields of type
// *Node are left raw. An encoding.TextUnmarshaler gets any scalar's Text; if it
// is a struct or a slice, it takes a table or an array too. A nil n sets nothing.
// All unknown keys and wrong types are reported together.
func Bind(n *Node, target any) error {
	pointer := reflect.ValueOf(target)
	if pointer.Kind() != reflect.Pointer || pointer.IsNil() {
		return fmt.Errorf("tomlfile: cannot bind to %T, which is not a pointer to a value", target)
	}
	if n == nil {
		return nil
	}
	return bind(n, pointer.Elem(), n.Key)
}

func bind(n *Node, value reflect.Value, path string) error {
	if value.Type() == reflect.TypeFor[*Node]() {
		value.Set(reflect.ValueOf(n))
		return nil
	}
	if value.Kind() == reflect.Pointer {
		return bind(n, allocated(value), path)
	}
	switch {
	case n.Kind == Table && value.Kind() == reflect.Struct:
		return bindStruct(n, value, path)
	case n.Kind == Table && value.Kind() == reflect.Map && value.Type().Key().Kind() == reflect.String:
		return bindMap(n, value, path)
	case n.Kind == Array && value.Kind() == reflect.Slice:
		return bindSlice(n, value, path)
	}
	text, ok := reflect.TypeAssert[encoding.TextUnmarshaler](value.Addr())
	if !ok {
		return bindScalar(n, value, path)
	}
	if n.Kind == Table || n.Kind == Array {
		return wrongKind(n, path, String)
	}
	if err := text.UnmarshalText([]byte(n.Text)); err != nil {
		return n.Errorf("%s: %w", label(path), err)
	}
	return nil
}

func bindStruct(n *Node, value reflect.Value, path string) error {
	fields := map[string][]int{}
	for _, field := range reflect.VisibleFields(value.Type()) {
		if name := field.Tag.Get("toml"); name != "" && name != "-" && field.IsExported() {
			fields[name] = field.Index
		}
	}
	var errs []error
	for _, child := range n.Children {
		index, ok := fields[child.Key]
		if !ok {
			errs = append(errs, unknownKey(child, path, slices.Collect(maps.Keys(fields))))
			continue
		}
		field := value
		for _, i := range index {
			field = allocated(field).Field(i)
		}
		errs = append(errs, bind(child, field, join(path, child.Key)))
	}
	return errors.Join(errs...)
}

func bindMap(n *Node, value reflect.Value, path string) error {
	if value.IsNil() {
		value.Set(reflect.MakeMap(value.Type()))
	}
	var errs []error
	for _, child := range n.Children {
		key := reflect.ValueOf(child.Key).Convert(value.Type().Key())
		merged := reflect.New(value.Type().Elem()).Elem()
		if existing := value.MapIndex(key); existing.IsValid() {
			merged.Set(existing)
		}
		errs = append(errs, bind(child, merged, join(path, child.Key)))
		value.SetMapIndex(key, merged)
	}
	return errors.Join(errs...)
}

func bindSlice(n *Node, value reflect.Value, path string) error {
	value.Set(reflect.MakeSlice(value.Type(), len(n.Children), len(n.Children)))
	var errs []error
	for i, child := range n.Children {
		errs = append(errs, bind(child, value.Index(i), fmt.Sprintf("%s[%d]", path, i)))
	}
	return errors.Join(errs...)
}

func bindScalar(n *Node, value reflect.Value, path string) error {
	var want Kind
	switch kind := value.Kind(); {
	case kind == reflect.String:
		want = String
	case kind == reflect.Bool:
		want = Bool
	case value.CanInt(), value.CanUint():
		want = Integer
	case kind == reflect.Slice:
		return wrongKind(n, path, Array)
	case n.Kind != Table && (kind == reflect.Struct || kind == reflect.Map):
		return wrongKind(n, path, Table)
	default:
		return n.Errorf("%s cannot be bound to a %s", label(path), value.Type())
	}
	switch {
	case n.Kind != want:
		return wrongKind(n, path, want)
	case want == String:
		value.SetString(n.Text)
	case want == Bool:
		value.SetBool(n.Text == "true")
	case !setInteger(value, n.Text):
		return n.Errorf("%s is out of range", label(path))
	}
	return nil
}

func setInteger(value reflect.Value, digits string) bool {
	if value.CanUint() {
		number, err := strconv.ParseUint(digits, 10, value.Type().Bits())
		if err == nil {
			value.SetUint(number)
		}
		return err == nil
	}
	number, err := strconv.ParseInt(digits, 10, value.Type().Bits())
	if err == nil {
		value.SetInt(number)
	}
	return err == nil
}

// allocated returns what a pointer points to, made if nil; other values pass through.
func allocated(value reflect.Value) reflect.Value {
	if value.Kind() != reflect.Pointer {
		return value
	}
	if value.IsNil() {
		value.Set(reflect.New(value.Type().Elem()))
	}
	return value.Elem()
}

func unknownKey(n *Node, path string, known []string) error {
	hint := suggest.Hint(n.Key, known)
	if nearest := suggest.Nearest(n.Key, known); hint == "" && nearest != "" {
		hint = fmt.Sprintf("; the nearest known key is %q", nearest)
	}
	return n.Errorf("unknown key %.200q%s", join(path, n.Key), hint)
}

func wrongKind(n *Node, path string, want Kind) error {
	return n.Errorf("%s must be %s, not %s", label(path), want, n.Kind)
}

// label names a key in an error. It escapes control characters, so that it is safe to print on a terminal.
func label(path string) string {
	if path == "" {
		return "the value"
	}
	quoted := strconv.Quote(path)
	return quoted[1 : len(quoted)-1]
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}
