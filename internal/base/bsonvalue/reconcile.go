package bsonvalue

import (
	"slices"
	"strconv"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
)

// Reconcile returns the value to store when next replaces stored. It has the content of next, and
// keeps from stored what JSON cannot say: the order of an object's fields, and the types of numbers.
// If the two have the same content, it is stored, byte for byte.
func Reconcile(stored, next bsoncore.Value) bsoncore.Value {
	switch {
	case stored.Type == bsoncore.TypeEmbeddedDocument && next.Type == stored.Type:
		return bsoncore.Value{Type: next.Type, Data: reconcileObjects(stored.Data, next.Data)}
	case stored.Type == bsoncore.TypeArray && next.Type == stored.Type:
		return bsoncore.Value{Type: next.Type, Data: reconcileArrays(stored.Data, next.Data)}
	case Equal(stored, next):
		return stored
	case next.Type == bsoncore.TypeInt32 && stored.Type == bsoncore.TypeInt64:
		return bsoncore.Value{Type: stored.Type, Data: bsoncore.AppendInt64(nil, next.AsInt64())}
	case next.Type == bsoncore.TypeInt32 && stored.Type == bsoncore.TypeDouble:
		return bsoncore.Value{Type: stored.Type, Data: bsoncore.AppendDouble(nil, float64(next.Int32()))}
	}
	return next
}

// reconcileObjects puts the fields that stored has first, in its order, and then the new ones.
func reconcileObjects(stored, next bsoncore.Document) []byte {
	unplaced := map[string]bsoncore.Value{}
	for element := range Elements(next) {
		unplaced[element.Key()] = element.Value()
	}
	var elements []byte
	for element := range Elements(stored) {
		name := element.Key()
		if value, kept := unplaced[name]; kept {
			elements = bsoncore.AppendValueElement(elements, name, Reconcile(element.Value(), value))
			delete(unplaced, name)
		}
	}
	for element := range Elements(next) {
		if _, isNew := unplaced[element.Key()]; isNew {
			elements = append(elements, element...)
		}
	}
	return bsoncore.BuildDocument(nil, elements)
}

// reconcileArrays pairs the elements by position.
func reconcileArrays(stored, next bsoncore.Document) []byte {
	before := slices.Collect(Elements(stored))
	var elements []byte
	for at, element := range slices.Collect(Elements(next)) {
		value := element.Value()
		if at < len(before) {
			value = Reconcile(before[at].Value(), value)
		}
		elements = bsoncore.AppendValueElement(elements, strconv.Itoa(at), value)
	}
	return bsoncore.BuildDocument(nil, elements)
}
