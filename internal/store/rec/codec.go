package rec

import (
	"slices"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/template"
)

// A null field is left out of its document. types.go says how the other values are stored.

func encodeValue(f *template.Field, v template.Value) bsoncore.Value {
	if f.Adopted {
		encoded, _ := encodeAdopted(f, v) // checkValues has refused any value that cannot be encoded.
		return encoded
	}
	return encodePlain(f, v)
}

// appendFields appends the record's elements. It carries over those of old that the template does
// not know, so that a node with an older template loses nothing of a newer one's.
func appendFields(dst []byte, fields []*template.Field, record template.Record, old bsoncore.Document) []byte {
	for _, f := range fields {
		v := record[f.Index]
		switch {
		case !v.Present:
		case f.Type == template.Object:
			var inner bsoncore.Document
			if old != nil {
				inner, _ = old.Lookup(f.Column).DocumentOK()
			}
			var start int32
			start, dst = bsoncore.AppendDocumentElementStart(dst, f.Column)
			dst = appendFields(dst, f.Children, record, inner)
			dst = endDocument(dst, start)
		default:
			dst = bsoncore.AppendValueElement(dst, f.Column, encodeValue(f, v))
		}
	}
	for element := range bsonvalue.Elements(old) {
		if name := element.KeyBytes(); !slices.Contains(ownFields, string(name)) && fieldNamed(fields, name) == nil {
			dst = append(dst, element...)
		}
	}
	return dst
}

func endDocument(dst []byte, start int32) []byte {
	dst, _ = bsoncore.AppendDocumentEnd(dst, start) // It fails only for a start outside dst.
	return dst
}

func fieldNamed(fields []*template.Field, column []byte) *template.Field {
	for _, f := range fields {
		if f.Column == string(column) {
			return f
		}
	}
	return nil
}

func decodeRecord(t *template.Template, document []byte) (template.Record, error) {
	record := t.NewRecord()
	if misfits := decodeFields(t.Top(), document, record); misfits != nil {
		return nil, unreadable(t, document, misfits)
	}
	return record, nil
}

// decodeFields fills in the record. It leaves null, and returns, each value that its field cannot hold.
func decodeFields(fields []*template.Field, document []byte, record template.Record) (misfits []misfit) {
	for element := range bsonvalue.Elements(document) {
		f := fieldNamed(fields, element.KeyBytes())
		raw := element.Value()
		if f == nil || raw.Type == bsoncore.TypeNull {
			continue
		}
		v, fits := decodeValue(f, raw)
		if !fits {
			misfits = append(misfits, misfit{field: f, value: raw})
			continue
		}
		record[f.Index] = v
		if f.Type == template.Object {
			misfits = append(misfits, decodeFields(f.Children, raw.Data, record)...)
		}
	}
	return misfits
}

func decodeValue(f *template.Field, raw bsoncore.Value) (template.Value, bool) {
	if f.Adopted {
		return decodeAdopted(f, raw)
	}
	return decodePlain(f, raw)
}
