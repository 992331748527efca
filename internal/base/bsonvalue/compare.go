package bsonvalue

import (
	"bytes"
	"cmp"
	"math"
	"math/big"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
)

// Class is a group of BSON types whose values compare with each other. MongoDB sorts by class first,
// in the order of these constants, and its $lt and $gt match only within the operand's class.
type Class int

// The classes.
const (
	// Unordered has the types that a range cannot bound, such as arrays and regular expressions.
	Unordered Class = iota
	Null
	Number
	Text
	Object
	Binary
	ObjectID
	Boolean
	Date
	Timestamp
)

var classes = map[bsoncore.Type]Class{
	bsoncore.TypeNull:             Null,
	bsoncore.TypeInt32:            Number,
	bsoncore.TypeInt64:            Number,
	bsoncore.TypeDouble:           Number,
	bsoncore.TypeDecimal128:       Number,
	bsoncore.TypeString:           Text,
	bsoncore.TypeSymbol:           Text,
	bsoncore.TypeEmbeddedDocument: Object,
	bsoncore.TypeBinary:           Binary,
	bsoncore.TypeObjectID:         ObjectID,
	bsoncore.TypeBoolean:          Boolean,
	bsoncore.TypeDateTime:         Date,
	bsoncore.TypeTimestamp:        Timestamp,
}

var aliases = map[Class]string{
	Null: "null", Number: "number", Text: "string", Object: "object", Binary: "binData",
	ObjectID: "objectId", Boolean: "bool", Date: "date", Timestamp: "timestamp",
}

// Alias returns the class's name in MongoDB's $type operator.
func (c Class) Alias() string { return aliases[c] }

// ClassOf returns a value's class.
func ClassOf(v bsoncore.Value) Class { return classes[v.Type] }

// Equal reports whether MongoDB takes two values for the same, with no collation. Numbers are equal
// whatever their types, and the order of an object's fields counts.
func Equal(a, b bsoncore.Value) bool {
	switch {
	case ClassOf(a) == Number || ClassOf(a) == Text:
		order, comparable := Compare(a, b)
		return comparable && order == 0
	case a.Type != b.Type:
		return false
	case a.Type == bsoncore.TypeEmbeddedDocument || a.Type == bsoncore.TypeArray:
		sameElement := func(x, y bsoncore.Element) bool { return x.Key() == y.Key() && Equal(x.Value(), y.Value()) }
		return slices.EqualFunc(slices.Collect(Elements(a.Data)), slices.Collect(Elements(b.Data)), sameElement)
	}
	return bytes.Equal(a.Data, b.Data)
}

// Compare orders two values as $lt and $gt do. They are not comparable if their classes differ, if
// just one is NaN, or if they are objects, binary data or [Unordered].
func Compare(a, b bsoncore.Value) (order int, comparable bool) {
	if ClassOf(a) != ClassOf(b) {
		return 0, false
	}
	switch ClassOf(a) {
	case Number:
		return compareNumbers(a, b)
	case Text:
		aText, _ := TextOf(a)
		bText, _ := TextOf(b)
		return strings.Compare(aText, bText), true
	case ObjectID, Boolean:
		return bytes.Compare(a.Data, b.Data), true
	case Date:
		return cmp.Compare(a.DateTime(), b.DateTime()), true
	case Timestamp:
		aSeconds, aCounter := a.Timestamp()
		bSeconds, bCounter := b.Timestamp()
		return cmp.Or(cmp.Compare(aSeconds, bSeconds), cmp.Compare(aCounter, bCounter)), true
	case Unordered, Null, Object, Binary:
		// BEDS compares these only for equality.
	}
	return 0, false
}

// TextOf returns a string's text, or that of a symbol, which MongoDB takes for a string.
func TextOf(v bsoncore.Value) (text string, isText bool) {
	if symbol, isSymbol := v.SymbolOK(); isSymbol {
		return symbol, true
	}
	return v.StringValueOK()
}

// IsNaN reports whether the value is a double or a decimal that is not a number.
func IsNaN(v bsoncore.Value) bool { return ClassOf(v) == Number && numberOf(v).nan }

// number is the exact value of any numeric type.
type number struct {
	nan bool
	// infinity is -1 or 1 for an infinite number, and otherwise 0.
	infinity int
	finite   *big.Rat
}

func compareNumbers(a, b bsoncore.Value) (order int, comparable bool) {
	x, y := numberOf(a), numberOf(b)
	switch {
	case x.nan || y.nan:
		return 0, x.nan && y.nan
	case x.infinity != 0 || y.infinity != 0:
		return cmp.Compare(x.infinity, y.infinity), true
	}
	return x.finite.Cmp(y.finite), true
}

func numberOf(v bsoncore.Value) number {
	switch v.Type {
	case bsoncore.TypeDouble:
		return fromDouble(v.Double())
	case bsoncore.TypeDecimal128:
		return fromDecimal(bson.NewDecimal128(v.Decimal128()))
	}
	return number{finite: new(big.Rat).SetInt64(v.AsInt64())}
}

func fromDouble(double float64) number {
	switch {
	case math.IsNaN(double):
		return number{nan: true}
	case math.IsInf(double, 0):
		return number{infinity: int(math.Copysign(1, double))}
	}
	return number{finite: new(big.Rat).SetFloat64(double)}
}

func fromDecimal(decimal bson.Decimal128) number {
	if decimal.IsNaN() || decimal.IsInf() != 0 {
		return number{nan: decimal.IsNaN(), infinity: decimal.IsInf()}
	}
	digits, exponent, _ := decimal.BigInt() // It fails only for NaN and the infinities.
	power := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(exponent, -exponent))), nil)
	if exponent < 0 {
		return number{finite: new(big.Rat).SetFrac(digits, power)}
	}
	return number{finite: new(big.Rat).SetInt(digits.Mul(digits, power))}
}
