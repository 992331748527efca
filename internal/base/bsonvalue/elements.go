package bsonvalue

import (
	"iter"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
)

// Elements yields the elements of a BSON document or array without copying them. It yields none for nil.
func Elements(document []byte) iter.Seq[bsoncore.Element] {
	const lengthBytes = 4
	return func(yield func(bsoncore.Element) bool) {
		rest := document[min(lengthBytes, len(document)):]
		// The last byte ends the document.
		for len(rest) > 1 {
			element, next, ok := bsoncore.ReadElement(rest)
			if !ok || !yield(element) {
				return
			}
			rest = next
		}
	}
}
