package rec

import (
	"encoding/hex"
	"errors"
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

// encodeAdopted has an error only for a value that its type cannot hold, which checkValues rules
// out before a write. In a filter the value is then one that no document has.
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

func decodeAdopted(f *template.Field, raw bsoncore.Value) (template.Value, bool) {
	text, err := "", errors.ErrUnsupported
	switch numeric := f.Type == template.Integer || f.Type == template.Float || f.Type == template.Decimal; {
	case f.Format == template.ObjectID && raw.Type == bsoncore.TypeObjectID:
		text, err = hex.EncodeToString(raw.Data), nil
	case f.Format == template.UUID && raw.Type == bsoncore.TypeBinary:
		if subtype, data := raw.Binary(); subtype == bson.TypeBinaryUUID && len(data) == len(uuid.UUID{}) {
			text, err = uuid.UUID(data).String(), nil
		}
	case f.Format != "":
	case f.Type == template.JSON:
		if f.Keyed {
			raw = bsonvalue.Simplified(raw)
		}
		spelled, err := bsonvalue.JSON(raw)
		return template.TextValue(spelled), err == nil
	case raw.Type == bsoncore.TypeString && !utf8.ValidString(raw.StringValue()):
	case !numeric:
		return decodePlain(f, raw)
	case raw.Type == bsoncore.TypeInt32 || raw.Type == bsoncore.TypeInt64:
		if _, accuracy := new(big.Float).SetInt64(raw.AsInt64()).Float64(); f.Type != template.Float || accuracy == big.Exact {
			text, err = strconv.FormatInt(raw.AsInt64(), 10), nil
		}
	case raw.Type == bsoncore.TypeDouble && f.Type != template.Decimal:
		if text, err = strconv.FormatFloat(raw.Double(), 'g', -1, 64), nil; f.Type == template.Integer && raw.Double() == float64(int64(raw.Double())) {
			text = strconv.FormatInt(int64(raw.Double()), 10)
		}
	case raw.Type == bsoncore.TypeDecimal128 && f.Type != template.Float:
		text, err = bson.NewDecimal128(raw.Decimal128()).String(), nil
	}
	if err != nil {
		return template.Value{}, false
	}
	v, err := f.ParseText(text)
	return v, err == nil
}
