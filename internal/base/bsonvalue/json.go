// Package bsonvalue compares single BSON values as MongoDB does, and spells them as JSON.
package bsonvalue

import (
	"errors"
	"math"
	"unicode/utf8"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
)

// DumpMember is the member of a cold file's line that holds a document's exact bytes, in base64. JSON
// cannot say the order of its fields or the types of its numbers. No field can have this name.
const DumpMember = "$bson"

// The driver converts only whole documents, so a value travels as the one field of a document.
const (
	holderField = "v"
	holderStart = `{"` + holderField + `":`
	holderEnd   = "}"
)

// ParseJSON reads a value from Extended JSON, relaxed or canonical.
func ParseJSON(text string) (bsoncore.Value, error) {
	var holder bson.Raw
	if err := bson.UnmarshalExtJSON([]byte(holderStart+text+holderEnd), false, &holder); err != nil {
		return bsoncore.Value{}, err
	}
	return bsoncore.Document(holder).Lookup(holderField), nil
}

var errNotUTF8 = errors.New("holds text that is not UTF-8")

// JSON spells a value as relaxed Extended JSON.
func JSON(v bsoncore.Value) (string, error) {
	// The driver would replace the bad bytes in silence.
	if !isUTF8(v) {
		return "", errNotUTF8
	}
	holder := bsoncore.BuildDocument(nil, bsoncore.AppendValueElement(nil, holderField, v))
	text, err := bson.MarshalExtJSON(bson.Raw(holder), false, false)
	if err != nil {
		return "", err
	}
	return string(text[len(holderStart) : len(text)-len(holderEnd)]), nil
}

func isUTF8(v bsoncore.Value) bool {
	switch v.Type {
	case bsoncore.TypeString:
		return utf8.ValidString(v.StringValue())
	case bsoncore.TypeEmbeddedDocument, bsoncore.TypeArray:
		for element := range Elements(v.Data) {
			if !utf8.Valid(element.KeyBytes()) || !isUTF8(element.Value()) {
				return false
			}
		}
	}
	return true
}

// Simplified returns the plainest value that MongoDB takes for the same: an integer for a double that is a
// whole number, and a string for a symbol. So 7 and 7.0 are one key with one spelling. It also spares the
// server a negated range that starts at a symbol, which it cannot plan.
func Simplified(v bsoncore.Value) bsoncore.Value {
	switch v.Type {
	case bsoncore.TypeSymbol:
		return bsoncore.Value{Type: bsoncore.TypeString, Data: v.Data}
	case bsoncore.TypeEmbeddedDocument, bsoncore.TypeArray:
		var elements []byte
		for element := range Elements(v.Data) {
			elements = bsoncore.AppendValueElement(elements, element.Key(), Simplified(element.Value()))
		}
		return bsoncore.Value{Type: v.Type, Data: bsoncore.BuildDocument(nil, elements)}
	}
	number, isDouble := v.DoubleOK()
	if !isDouble || number != math.Trunc(number) || math.Abs(number) >= 1<<63 {
		return v
	}
	return bsoncore.Value{Type: bsoncore.TypeInt64, Data: bsoncore.AppendInt64(nil, int64(number))}
}
