package template

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
)

// A mixed field is a json field of an adopted collection. It holds any BSON value, as relaxed Extended
// JSON. Unlike other json fields it can be a key, sorted and searched, because MongoDB sees the value
// itself and not its text. A condition on it matches only values of the operand's kind.

// parseMixed reads a key or an operand of a mixed field. Equal numbers get one spelling.
func parseMixed(raw []byte) (Value, error) {
	if rawjson.KindOf(raw) == rawjson.Null {
		return Value{}, nil
	}
	value, err := bsonvalue.ParseJSON(string(raw))
	if err != nil {
		return Value{}, fmt.Errorf("is not Extended JSON: %.200w", err)
	}
	if bsonvalue.ClassOf(value) == bsonvalue.Unordered {
		return Value{}, fmt.Errorf("cannot be compared: it is of the type %s", value.Type)
	}
	if name := firstName(value); strings.HasPrefix(name, "$") && name != "$ref" {
		// MongoDB would take the object for an operator. Only a DBRef may start that way.
		return Value{}, fmt.Errorf("is not Extended JSON: %q names no type", clip.Short(name))
	}
	text, err := bsonvalue.JSON(bsonvalue.Simplified(value))
	return TextValue(text), err
}

// firstName returns the name of an object's first field, or "".
func firstName(value bsoncore.Value) string {
	object, _ := value.DocumentOK()
	for element := range bsonvalue.Elements(object) {
		return element.Key()
	}
	return ""
}

// bsonOf returns a mixed value. One that is not Extended JSON, which no write stores, has no type.
func bsonOf(v Value) bsoncore.Value {
	value, _ := bsonvalue.ParseJSON(v.Text)
	return value
}

// checkMixedBound refuses an operand of lt or gt whose kind has no useful order.
func checkMixedBound(v Value) error {
	bound := bsonOf(v)
	if _, comparable := bsonvalue.Compare(bound, bound); !comparable {
		return errors.New("takes a number, a string, a boolean, a date or an ObjectId")
	}
	return nil
}

// matchesMixed is [Filter.Matches] for a mixed field's value that is not null.
func (f *Filter) matchesMixed(v Value) bool {
	value := bsonOf(v)
	switch f.Op {
	case In:
		return slices.ContainsFunc(f.Values, func(operand Value) bool { return bsonvalue.Equal(value, bsonOf(operand)) })
	case Like:
		text, isText := bsonvalue.TextOf(value)
		return isText && f.Pattern.matches(text)
	case Less, LessOrEqual, Greater, GreaterOrEqual:
		order, comparable := bsonvalue.Compare(value, bsonOf(f.Values[0]))
		return comparable && f.Op.accepts(order)
	case Null, Contains, And, Or, Not:
		// The value is not null, and the others do not apply to a mixed field.
	}
	return false
}

// ties reports whether two values of the field sort alike.
func (f *Field) ties(a, b Value) bool {
	if a.Equal(b) {
		return true
	}
	return f.Mixed && a.Present && b.Present && bsonvalue.Equal(bsonOf(a), bsonOf(b))
}

// sortable reports whether the field can be in an order.
func (f *Field) sortable() bool { return f.Type.ordered() || f.Mixed }

// Assigns reports whether the change gives the field itself a value or null. Naming only a sub-field does not count.
func (c *Change) Assigns(f *Field) bool { return c.uses[f.Index] == assigned }
