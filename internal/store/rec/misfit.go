package rec

import (
	"fmt"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// misfit is a stored value that its field's type cannot hold. Another program wrote it.
type misfit struct {
	field *template.Field
	value bsoncore.Value
}

// String names only the value's type, since the caller may have no right to read the value.
func (m misfit) String() string {
	f := m.field
	if _, err := bsonvalue.JSON(m.value); err != nil {
		return fmt.Sprintf("%s %v", f.Path, err)
	}
	if f.Type == template.List && m.value.Type == bsoncore.TypeArray {
		return fmt.Sprintf("%s has an element that does not fit %s", f.Path, f.Element.Type)
	}
	return fmt.Sprintf("%s is a stored %s that does not fit %s", f.Path, m.value.Type, f.Type)
}

// unreadable returns the error for a document that has misfits. It is both a [store.ErrUnreadable] and an
// [*event.Error], so the caller is told at once.
func unreadable(t *template.Template, document bsoncore.Document, misfits []misfit) error {
	reasons := make([]string, len(misfits))
	for at, m := range misfits {
		reasons[at] = m.String()
	}
	remedy := "correct the document in MongoDB"
	isKey := func(m misfit) bool { return m.field.Keyed }
	switch {
	case t.Adopted && slices.ContainsFunc(misfits, isKey):
		remedy = `give the key the type "json" in the template`
	case t.Adopted:
		remedy = `give the field a new value, delete the record, or give the field the type "json" in the template`
	}
	cause := event.Errorf(event.CodeConflict, misfits[0].field.Path, "%s record %s cannot be read: %.1000s; %s",
		t.Name, showID(document), strings.Join(reasons, ", and "), remedy)
	return fmt.Errorf("%w: %w", store.ErrUnreadable, cause)
}

// showID spells a document's _id for a message.
func showID(document bsoncore.Document) string {
	id := document.Lookup(idField)
	text, err := bsonvalue.JSON(id)
	if err != nil {
		text = fmt.Sprintf("%q", id.Data)
	}
	if id.Type == 0 {
		text = "with no _id"
	}
	return fmt.Sprintf("%.200s", text)
}

// checkKey refuses a document that its record's key would not find again.
func checkKey(t *template.Template, document []byte, record template.Record) error {
	f := t.Keys[0]
	_, stored := storedValue(f, document)
	if record[f.Index].Present && survivesCursor(f, stored, record[f.Index]) {
		return nil
	}
	return event.Errorf(event.CodeConflict, f.Path, "%s record %s cannot be changed or moved: no key can name its _id", t.Name, showID(document))
}

// checkPosition refuses a document whose place in an order no cursor can hold. The next page would
// start elsewhere, and so repeat or drop records.
func checkPosition(t *template.Template, sorts []template.Sort, document []byte, record template.Record) error {
	for _, sort := range sorts {
		f := sort.Field
		if !record[f.Index].Present {
			continue
		}
		_, stored := storedValue(f, document)
		if !survivesCursor(f, stored, record[f.Index]) {
			return event.Errorf(event.CodeConflict, f.Path, "cannot sort by %s: in %s record %s it is of the type %s, with a value that has no place in an order",
				f.Path, t.Name, showID(document), stored.Type)
		}
	}
	return nil
}

// survivesCursor reports whether a value, spelled as JSON and read again, sorts as the stored one does.
func survivesCursor(f *template.Field, stored bsoncore.Value, v template.Value) bool {
	if readsExactly(f) {
		return true
	}
	return bsonvalue.ClassOf(stored) != bsonvalue.Unordered && survivesJSON(f, stored, v)
}

func survivesJSON(f *template.Field, stored bsoncore.Value, v template.Value) bool {
	again, err := f.ParseJSON(f.AppendJSON(nil, v))
	return err == nil && bsonvalue.Equal(stored, encodeValue(f, again))
}

// Fits reports whether a field of an adopted collection can return a stored value, and take it back.
func Fits(f *template.Field, stored bsoncore.Value) bool {
	v, readable := decodeValue(f, stored)
	return readable && f.Check(v) == nil && survivesJSON(f, stored, v)
}

// storedValue returns a field's value in a document; its Type is 0 if it is missing. If something other
// than an object stands where one of the field's parents should be, it returns that parent and its value.
func storedValue(f *template.Field, document bsoncore.Document) (*template.Field, bsoncore.Value) {
	if f.Parent == nil {
		return f, document.Lookup(f.Column)
	}
	holder, value := storedValue(f.Parent, document)
	if value.Type != bsoncore.TypeEmbeddedDocument {
		return holder, value
	}
	return f, value.Document().Lookup(f.Column)
}
