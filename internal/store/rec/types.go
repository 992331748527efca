package rec

import (
	"fmt"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/template"
)

// This file says how each field type is stored in BSON. A decimal is a 64-bit integer, scaled, and json
// is text. An adopted collection differs only where adopted_codec.go says so.
// Each switch names every type and fails on any other, so the tests find the ones that lack a new type.

// unmapped is the error for a type that a switch does not handle. A template refuses unknown types,
// so it means a bug in BEDS.
func unmapped(f *template.Field) error {
	return fmt.Errorf("the MongoDB store has no mapping for the field type %q", f.Type)
}

// encodePlain returns a non-null value as a managed collection stores it.
func encodePlain(f *template.Field, v template.Value) bsoncore.Value {
	switch f.Type {
	case template.Integer, template.Decimal:
		return bsoncore.Value{Type: bsoncore.TypeInt64, Data: bsoncore.AppendInt64(nil, v.Int)}
	case template.Float:
		return bsoncore.Value{Type: bsoncore.TypeDouble, Data: bsoncore.AppendDouble(nil, v.Float)}
	case template.Boolean:
		return bsoncore.Value{Type: bsoncore.TypeBoolean, Data: bsoncore.AppendBoolean(nil, v.Int != 0)}
	case template.DateTime, template.Date:
		return bsoncore.Value{Type: bsoncore.TypeDateTime, Data: bsoncore.AppendDateTime(nil, v.Int)}
	case template.Binary:
		return bsoncore.Value{Type: bsoncore.TypeBinary, Data: bsoncore.AppendBinary(nil, bson.TypeBinaryGeneric, []byte(v.Text))}
	case template.List:
		return encodeList(f.Element, v.List)
	case template.String, template.Text, template.JSON, template.Object:
		// An object's own value has no text. appendFields writes its members.
		return bsoncore.Value{Type: bsoncore.TypeString, Data: bsoncore.AppendString(make([]byte, 0, len(v.Text)+5), v.Text)}
	case template.Time:
		// Only an adopted MariaDB table has it.
	}
	panic(unmapped(f))
}

func encodeList(element *template.Field, values []template.Value) bsoncore.Value {
	elements := make([]bsoncore.Value, len(values))
	for at, v := range values {
		elements[at] = encodeValue(element, v)
	}
	return bsoncore.Value{Type: bsoncore.TypeArray, Data: bsoncore.BuildArray(nil, elements...)}
}

// decodePlain reads a value that encodePlain wrote, and reports whether it has the right BSON type.
func decodePlain(f *template.Field, raw bsoncore.Value) (v template.Value, ok bool) {
	v.Present = true
	switch f.Type {
	case template.Integer, template.Decimal:
		v.Int, ok = raw.AsInt64OK()
		ok = ok && raw.Type != bsoncore.TypeDouble
	case template.Float:
		v.Float, ok = raw.DoubleOK()
	case template.Boolean:
		set, ok := raw.BooleanOK()
		return template.BoolValue(set), ok
	case template.DateTime, template.Date:
		v.Int, ok = raw.DateTimeOK()
	case template.Binary:
		_, data, ok := raw.BinaryOK()
		return template.TextValue(string(data)), ok
	case template.Object:
		ok = raw.Type == bsoncore.TypeEmbeddedDocument
	case template.List:
		if raw.Type != bsoncore.TypeArray {
			return v, false
		}
		for element := range bsonvalue.Elements(raw.Data) {
			item, ok := decodeValue(f.Element, element.Value())
			if !ok {
				return v, false
			}
			v.List = append(v.List, item)
		}
		return v, true
	case template.String, template.Text, template.JSON:
		v.Text, ok = raw.StringValueOK()
	case template.Time:
		// Only an adopted MariaDB table has it.
		fallthrough
	default:
		panic(unmapped(f))
	}
	return v, ok
}

// readsExactly reports whether a field's JSON always keeps all that decides a stored value's order.
// It may not for a binary's subtype, a date's time of day, or a year past 9999.
func readsExactly(f *template.Field) bool {
	switch f.Type {
	case template.Binary, template.Date, template.DateTime:
		return false
	case template.String, template.Text, template.Integer, template.Float, template.Decimal, template.Boolean,
		template.JSON, template.List, template.Object, template.Time:
		return !f.Mixed
	}
	panic(unmapped(f))
}
