package selector

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// maxDepth is a request's nesting limit, plus room for the change or bundle around it.
const maxDepth = event.MaxNesting + 8

var (
	errLongJSON   = fmt.Errorf("the result is longer than %d bytes", event.MaxMessageBytes)
	errDeep       = fmt.Errorf("nests more than %d levels deep", maxDepth)
	errNotUnicode = errors.New("has a string that is not Unicode")
)

// Decode converts valid JSON to Go values. A number becomes an int if it fits, and otherwise keeps its digits.
func Decode(text []byte) (any, error) {
	if rawjson.DeeperThan(text, maxDepth) {
		return nil, errDeep
	}
	return decode(text)
}

func decode(text []byte) (_ any, err error) {
	switch rawjson.KindOf(text) {
	case rawjson.Object:
		object := map[string]any{}
		for name, member := range rawjson.Members(text) {
			if object[string(name)], err = decode(member); err != nil {
				return nil, err
			}
		}
		return object, nil
	case rawjson.Array:
		list := []any{}
		for element := range rawjson.Elements(text) {
			value, err := decode(element)
			if err != nil {
				return nil, err
			}
			list = append(list, value)
		}
		return list, nil
	case rawjson.String:
		if content, ok := rawjson.Text(text); ok {
			return content, nil
		}
		return nil, errNotUnicode
	case rawjson.Number:
		return numberOf(string(text)), nil
	case rawjson.Boolean:
		return text[0] == 't', nil
	default:
		return nil, nil
	}
}

// appendJSON encodes a value. It sorts an object's members, so that a redelivery gives the same bytes.
func appendJSON(out []byte, value any, depth int) (_ []byte, err error) {
	if len(out) > event.MaxMessageBytes {
		return nil, errLongJSON
	}
	if depth > maxDepth {
		return nil, fmt.Errorf("the result %w", errDeep)
	}
	switch v := value.(type) {
	case string:
		if !utf8.ValidString(v) {
			return nil, fmt.Errorf("the result %w; toBase64 can carry it", errNotUnicode)
		}
		return rawjson.AppendString(out, v), nil
	case int:
		return strconv.AppendInt(out, int64(v), 10), nil
	case number:
		return append(out, v.digits...), nil
	case time.Duration:
		return rawjson.AppendString(out, v.String()), nil
	case nil, bool, float64, int64, time.Time, time.Month, time.Weekday, []byte:
		text, err := json.Marshal(v)
		return append(out, text...), err
	}
	if object, ok := asMap(value); ok {
		out = append(out, '{')
		for _, name := range slices.Sorted(maps.Keys(object)) {
			if out, err = appendJSON(rawjson.AppendName(out, name), object[name], depth+1); err != nil {
				return nil, err
			}
		}
		return append(out, '}'), nil
	}
	list, ok := asList(value)
	if !ok {
		return nil, fmt.Errorf("%s has no JSON form", KindOf(value))
	}
	out = append(out, '[')
	for _, element := range list {
		if out, err = appendJSON(rawjson.AppendComma(out), element, depth+1); err != nil {
			return nil, err
		}
	}
	return append(out, ']'), nil
}

// asMap converts any map to one with string keys. groupBy and fromPairs return maps with keys of any scalar type.
func asMap(value any) (map[string]any, bool) {
	if object, ok := value.(map[string]any); ok {
		return object, true
	}
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Map {
		return nil, false
	}
	object := make(map[string]any, v.Len())
	for key, member := range v.Seq2() {
		object[fmt.Sprint(key.Interface())] = member.Interface()
	}
	return object, true
}

func asList(value any) ([]any, bool) {
	if list, ok := value.([]any); ok {
		return list, true
	}
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Slice && v.Kind() != reflect.Array {
		return nil, false
	}
	list := make([]any, v.Len())
	for at := range list {
		list[at] = v.Index(at).Interface()
	}
	return list, true
}

// KindOf names a value's type in an error.
func KindOf(value any) string {
	switch value.(type) {
	case nil:
		return "nil"
	case int, float64, number:
		return "a number"
	case []any:
		return "a list"
	case map[string]any:
		return "a map"
	}
	return fmt.Sprintf("a %T", value)
}

// FromHeader converts an AMQP header value to the type that the same value would have in a body.
func FromHeader(value any) any {
	switch v := reflect.ValueOf(value); {
	case value == nil:
		return nil
	case v.CanInt():
		return int(v.Int())
	case v.CanUint() && v.Uint() <= math.MaxInt64:
		return int(v.Uint())
	case v.CanFloat():
		return v.Float()
	}
	if text, ok := value.([]byte); ok {
		return string(text)
	}
	if table, ok := asMap(value); ok {
		return fromTable(table)
	}
	list, ok := asList(value)
	if !ok {
		return value
	}
	list = slices.Clone(list)
	for at, element := range list {
		list[at] = FromHeader(element)
	}
	return list
}

func fromTable(table map[string]any) map[string]any {
	values := make(map[string]any, len(table))
	for name, value := range table {
		values[name] = FromHeader(value)
	}
	return values
}

// ToHeader converts a scalar to an AMQP header value, and estimates its size. Anything but an integer,
// a boolean or nil becomes text.
func ToHeader(value any) (header any, bytes int, err error) {
	text := ""
	switch v := value.(type) {
	case nil, bool, int64:
		return v, elementBytes, nil
	case int:
		return int64(v), elementBytes, nil
	case string:
		text = v
	case time.Time:
		text = v.UTC().Format(time.RFC3339Nano)
	case number, float64, time.Duration:
		text = fmt.Sprint(v)
	default:
		return nil, 0, fmt.Errorf("cannot be %s; toJSON makes text of it", KindOf(value))
	}
	return text, elementBytes + len(text), nil
}
