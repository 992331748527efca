package rec

import (
	"encoding/hex"
	"fmt"
	"math/big"
	"strconv"
	"unicode/utf8"

	"github.com/google/uuid"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/template"
)

// In a collection that BEDS does not manage, values are in MongoDB's own types: a decimal is a
// Decimal128, and json is any value at all, spelled as relaxed Extended JSON.

// encodeAdopted returns a value as MongoDB stores it. It fails only for a value that MongoDB's type cannot
// hold, which checkValues refuses before any write.
func encodeAdopted(f *template.Field, v template.Value) (bsoncore.Value, error) {
	switch {
	case f.Format == template.ObjectID:
		id, err := hex.DecodeString(v.Text)
		return bsoncore.Value{Type: bsoncore.TypeObjectID, Data: id}, err
	case f.Format == template.UUID:
		id, err := uuid.Parse(v.Text)
		return bsoncore.Value{Type: bsoncore.TypeBinary, Data: bsoncore.AppendBinary(nil, bson.TypeBinaryUUID, id[:])}, err
	case f.Type == template.Integer && f.Bits == 32 && v.Int == int64(int32(v.Int)):
		return bsoncore.Value{Type: bsoncore.TypeInt32, Data: bsoncore.AppendInt32(nil, int32(v.Int))}, nil
	case f.Type == template.Decimal:
		d, err := bson.ParseDecimal128(string(f.AppendText(nil, v)))
		high, low := d.GetBytes()
		return bsoncore.Value{Type: bsoncore.TypeDecimal128, Data: bsoncore.AppendDecimal128(nil, high, low)}, err
	case f.Type == template.JSON:
		value, err := bsonvalue.ParseJSON(v.Text)
		if err != nil {
			return bsoncore.Value{Type: bsoncore.TypeNull}, fmt.Errorf("is not Extended JSON: %w", err)
		}
		return value, nil
	}
	return encodePlain(f, v), nil
}

// decodeAdopted reads a stored value, and reports whether the field can hold it.
func decodeAdopted(f *template.Field, raw bsoncore.Value) (template.Value, bool) {
	switch {
	case f.Mixed:
		return decodeMixed(f, raw)
	case f.Format != "":
		text, fits := formattedText(f, raw)
		return parseIfFits(f, text, fits)
	case f.Numeric():
		text, fits := numberText(f, raw)
		return parseIfFits(f, text, fits)
	}
	validText := raw.Type != bsoncore.TypeString || utf8.ValidString(raw.StringValue())
	v, rightType := decodePlain(f, raw)
	return v, rightType && validText
}

func parseIfFits(f *template.Field, text string, fits bool) (template.Value, bool) {
	if !fits {
		return template.Value{}, false
	}
	v, err := f.ParseText(text)
	return v, err == nil
}

func decodeMixed(f *template.Field, raw bsoncore.Value) (template.Value, bool) {
	if f.Keyed {
		raw = bsonvalue.Simplified(raw)
	}
	text, err := bsonvalue.JSON(raw)
	return template.TextValue(text), err == nil
}

// formattedText spells an ObjectId or a UUID.
func formattedText(f *template.Field, raw bsoncore.Value) (text string, fits bool) {
	if f.Format == template.ObjectID {
		return hex.EncodeToString(raw.Data), raw.Type == bsoncore.TypeObjectID
	}
	subtype, data, isBinary := raw.BinaryOK()
	if !isBinary || subtype != bson.TypeBinaryUUID || len(data) != len(uuid.UUID{}) {
		return "", false
	}
	return uuid.UUID(data).String(), true
}

// numberText spells a number of any type that converts to the field's without rounding.
func numberText(f *template.Field, raw bsoncore.Value) (text string, fits bool) {
	switch raw.Type {
	case bsoncore.TypeInt32, bsoncore.TypeInt64:
		_, accuracy := new(big.Float).SetInt64(raw.AsInt64()).Float64()
		return strconv.FormatInt(raw.AsInt64(), 10), f.Type != template.Float || accuracy == big.Exact
	case bsoncore.TypeDouble:
		double := raw.Double()
		if f.Type == template.Integer && double == float64(int64(double)) {
			return strconv.FormatInt(int64(double), 10), true
		}
		return strconv.FormatFloat(double, 'g', -1, 64), f.Type != template.Decimal
	case bsoncore.TypeDecimal128:
		return bson.NewDecimal128(raw.Decimal128()).String(), f.Type != template.Float
	}
	return "", false
}
