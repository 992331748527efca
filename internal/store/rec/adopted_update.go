package rec

import (
	"bytes"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// adoptedDocument is a document of an adopted collection, as it was read. It is zero if there is none.
type adoptedDocument struct {
	raw bsoncore.Document
	// record has null for each misfit.
	record  template.Record
	misfits []misfit
}

func (d adoptedDocument) hasMisfit(f *template.Field) bool {
	return slices.ContainsFunc(d.misfits, func(m misfit) bool { return m.field == f })
}

// unmended returns the misfits that a change would leave in the document.
func (d adoptedDocument) unmended(c *template.Change, next template.Record) []misfit {
	mended := func(m misfit) bool {
		f := m.field
		removed := next == nil || f.Parent != nil && !next[f.Parent.Index].Present
		replaced := c.Op == event.OpUpsert && !f.Immutable && !f.ReadOnly
		return removed || c.Assigns(f) || replaced || f == c.Template.Version
	}
	return slices.DeleteFunc(slices.Clone(d.misfits), mended)
}

// unchanged reports whether a field's value is the one that the document has, as callers see it.
func (d adoptedDocument) unchanged(f *template.Field, v template.Value) bool {
	if d.record == nil || d.hasMisfit(f) {
		return false
	}
	before := d.record[f.Index]
	if f.Type == template.Object {
		return before.Present == v.Present
	}
	return before.Equal(v) || bytes.Equal(f.AppendJSON(nil, before), f.AppendJSON(nil, v))
}

// asRead matches a document whose field is still stored as it was read.
func (d adoptedDocument) asRead(f *template.Field) bson.D {
	holder, value := storedValue(f, d.raw)
	return holds(holder.StoredPath("."), value)
}

// holds matches a path that has a value, or that is missing if the value's Type is 0.
func holds(path string, value bsoncore.Value) bson.D {
	if value.Type == 0 {
		return on(path, "$exists", false)
	}
	if value.Type == bsoncore.TypeUndefined {
		// MongoDB refuses to compare with undefined.
		return on(path, "$type", "undefined")
	}
	return on(path, "$eq", operand(value))
}

// adoptedUpdate collects the write that turns a document's record into another. It touches only the
// fields whose values change, so every other field keeps its stored bytes.
type adoptedUpdate struct {
	change *template.Change
	old    adoptedDocument
	next   template.Record

	// conditions match the values that must still be stored for the write to apply.
	conditions []bson.D
	set, unset bson.D
}

// adoptedWrite returns the write that stores a change's result, or nil if the document is as wanted.
func adoptedWrite(c *template.Change, old adoptedDocument, next template.Record) mongo.WriteModel {
	t := c.Template
	if old.record == nil {
		return mongo.NewInsertOneModel().SetDocument(bson.Raw(encodeObject(t.Top(), next)))
	}
	u := adoptedUpdate{change: c, old: old, next: next}
	u.requireUnchanged(t.Keys[0])
	for test := range c.Guard().Tests() {
		u.requireUnchanged(test.Field)
	}
	for _, f := range t.Fields {
		if c.Increases(f) || f == t.Version {
			u.requireUnchanged(f)
		}
	}
	if next == nil {
		return mongo.NewDeleteOneModel().SetFilter(allOf(u.conditions...))
	}

	u.collect(t.Top())
	var update bson.D
	if len(u.set) > 0 {
		update = append(update, bson.E{Key: "$set", Value: u.set})
	}
	if len(u.unset) > 0 {
		update = append(update, bson.E{Key: "$unset", Value: u.unset})
	}
	if update == nil {
		return nil
	}
	return mongo.NewUpdateOneModel().SetFilter(allOf(u.conditions...)).SetUpdate(update)
}

func (u *adoptedUpdate) requireUnchanged(f *template.Field) {
	u.conditions = append(u.conditions, u.old.asRead(f))
}

func (u *adoptedUpdate) collect(fields []*template.Field) {
	for _, f := range fields {
		v := u.next[f.Index]
		path := f.StoredPath(".")
		unchanged := u.old.unchanged(f, v)
		switch {
		case f.Keyed:
		case f.Type == template.Object && unchanged && v.Present:
			u.collect(f.Children)
		case unchanged && u.change.Names(f):
			// The change gives this value too, so another writer must not have replaced it meanwhile.
			u.requireUnchanged(f)
		case unchanged:
		case !v.Present:
			u.unset = append(u.unset, mongodb.Doc(path, "")...)
		case f.Type == template.Object:
			u.set = append(u.set, mongodb.Doc(path, bson.Raw(encodeObject(f.Children, u.next)))...)
		default:
			_, stored := storedValue(f, u.old.raw)
			u.set = append(u.set, mongodb.Doc(path, operand(bsonvalue.Reconcile(stored, encodeValue(f, v))))...)
		}
	}
}

// checkValues refuses a change that gives a field a value which MongoDB's type cannot hold.
func checkValues(c *template.Change, old adoptedDocument, next template.Record) *event.Error {
	for _, f := range c.Template.Fields {
		v := next[f.Index]
		if !v.Present || !c.Names(f) || old.unchanged(f, v) {
			continue
		}
		scalar, values := f, []template.Value{v}
		if f.Type == template.List {
			scalar, values = f.Element, v.List
		}
		for _, value := range values {
			if _, err := encodeAdopted(scalar, value); err != nil {
				return event.Errorf(event.CodeInvalid, f.Path, "%s cannot be stored: %.200v", f.Path, err)
			}
		}
	}
	return nil
}

func encodeObject(fields []*template.Field, record template.Record) []byte {
	start, dst := bsoncore.AppendDocumentStart(nil)
	dst = appendFields(dst, fields, record, nil)
	return endDocument(dst, start)
}
