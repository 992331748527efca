package template

import (
	"cmp"
	"slices"
	"strings"
)

// Value is a field's value. The field's type says which member holds it; the zero Value is null.
type Value struct {
	Present bool // false for null; an object's Value uses no other member
	// Int holds an integer, a decimal times 10^scale, a boolean as 0 or 1, or a datetime or date
	// as Unix milliseconds.
	Int   int64
	Float float64
	Text  string // string, text, json, or the bytes of binary
	List  []Value
}

// IntValue returns a value held in Int.
func IntValue(n int64) Value { return Value{Present: true, Int: n} }

// TextValue returns a value held in Text.
func TextValue(text string) Value { return Value{Present: true, Text: text} }

// BoolValue returns a boolean.
func BoolValue(b bool) Value {
	if b {
		return IntValue(1)
	}
	return IntValue(0)
}

// Compare orders two values of one field: null first, and text by code point.
func (v Value) Compare(other Value) int {
	if v.Present != other.Present {
		return cmp.Compare(BoolValue(v.Present).Int, BoolValue(other.Present).Int)
	}
	return cmp.Or(
		cmp.Compare(v.Int, other.Int),
		cmp.Compare(v.Float, other.Float),
		strings.Compare(v.Text, other.Text),
		slices.CompareFunc(v.List, other.List, Value.Compare),
	)
}

// Equal reports whether two values of one field are the same.
func (v Value) Equal(other Value) bool { return v.Compare(other) == 0 }
