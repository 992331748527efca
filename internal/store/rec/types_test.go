package rec

import (
	"fmt"
	"testing"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/template"
)

// exampleField declares a field of the type, and returns it with the type's example value.
func exampleField(t *testing.T, kind template.Type, managed bool) (*template.Field, template.Value) {
	t.Helper()
	example := kind.Example()
	header := fmt.Sprintf("name = \"T\"\nstore = \"rec\"\nmanaged = %t\n", managed)
	if !managed {
		header += "primary_key = [\"_id\"]\n"
	}
	fields := fmt.Sprintf("[fields]\nf = { type = %q%s }\n", kind, example.Options)
	if !managed {
		fields += "_id = \"integer\"\n"
	}
	set, err := template.Parse(map[string]string{"T.toml": header + fields}, "ms")
	if err != nil {
		t.Fatal(err)
	}
	f := set.In(template.Rec)[0].Field("f")
	if kind == template.Object {
		// An object's own value says only that it is not null.
		return f, template.Value{Present: true}
	}
	v, err := f.ParseJSON([]byte(example.JSON))
	if err != nil {
		t.Fatal(err)
	}
	return f, v
}

func TestCodecMapsEveryType(t *testing.T) {
	t.Parallel()
	for _, kind := range template.Types() {
		if kind.AdoptedOnly() {
			continue
		}
		for name, managed := range map[string]bool{"managed": true, "adopted": false} {
			t.Run(name+" "+string(kind), func(t *testing.T) {
				t.Parallel()
				f, v := exampleField(t, kind, managed)
				fields := []*template.Field{f}
				record := make(template.Record, f.Index+len(f.Children)+1)
				record[f.Index] = v
				start, document := bsoncore.AppendDocumentStart(nil)
				document = endDocument(appendFields(document, fields, record, nil), start)

				read := make(template.Record, len(record))
				misfits := decodeFields(fields, document, read)
				if misfits != nil || !read[f.Index].Equal(v) {
					t.Errorf("%+v was stored as %s, and read as %+v", v, bsoncore.Document(document), read[f.Index])
				}
				if !survivesCursor(f, bsoncore.Document(document).Lookup(f.Column), v) {
					t.Errorf("%+v does not survive a cursor", v)
				}
			})
		}
	}
}
