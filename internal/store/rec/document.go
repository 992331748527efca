package rec

import (
	"bytes"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// What a document holds beside its record's fields, whose stored names never start with "_".
const (
	idField = mongodb.IDField
	// revisionField is a random number that every write replaces. A write applies only if the document
	// still has the revision that it read.
	revisionField = "_rev"
	// lastField holds the outcomes of the latest write, until the next write copies them to the receipts.
	lastField = "_last"
	// tombField is "" on a record and the key on a tombstone. Every unique index ends with it, so
	// tombstones collide with nothing.
	tombField = "_tomb"
	// buriedField is when a tombstone was last written.
	buriedField = "_buried"
)

var ownFields = []string{revisionField, lastField, tombField, buriedField, sequenceField, eventsField, pendingField}

// document is the state of one key. Its zero value is a key that has no document.
type document struct {
	raw      bsoncore.Document
	revision int64
	record   template.Record // nil for a tombstone
	last     []bson.Raw

	sequence   int64
	events     []carriedEvent
	eventBytes int
}

func isTombstone(raw bson.Raw) bool {
	tomb, _ := raw.Lookup(tombField).StringValueOK()
	return tomb != ""
}

func decodeDocument(t *template.Template, raw bson.Raw) (d document, err error) {
	d.raw = bytes.Clone(raw)
	d.revision, _ = d.raw.Lookup(revisionField).Int64OK()
	last, _ := d.raw.Lookup(lastField).ArrayOK()
	for element := range bsonvalue.Elements(last) {
		d.last = append(d.last, element.Value().Data)
	}
	err = d.decodeEvents()
	if err == nil && !isTombstone(raw) {
		d.record, err = decodeRecord(t, d.raw)
	}
	return d, err
}

// encode returns the document to store. It keeps the fields of carried that the template does not know.
func (d document) encode(t *template.Template, key string, carried bsoncore.Document, now time.Time) bson.Raw {
	start, dst := bsoncore.AppendDocumentStart(make([]byte, 0, 512+len(carried)))
	if d.record == nil {
		dst = bsoncore.AppendStringElement(dst, idField, key)
		dst = bsoncore.AppendStringElement(dst, tombField, key)
		dst = bsoncore.AppendTimeElement(dst, buriedField, now)
	} else {
		dst = appendFields(dst, t.Top(), d.record, carried)
		dst = bsoncore.AppendStringElement(dst, tombField, "")
	}
	return d.finish(dst, start)
}

// finish ends a document with its revision, events and outcomes.
func (d document) finish(dst []byte, start int32) bson.Raw {
	dst = bsoncore.AppendInt64Element(dst, revisionField, d.revision)
	dst = d.appendEvents(dst)
	last := make([]bsoncore.Value, len(d.last))
	for at, receipt := range d.last {
		last[at] = bsoncore.Value{Type: bsoncore.TypeEmbeddedDocument, Data: receipt}
	}
	return endDocument(bsoncore.BuildArrayElement(dst, lastField, last...), start)
}
