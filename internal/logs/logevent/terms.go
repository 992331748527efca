package logevent

import (
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
)

const (
	// maxTerms bounds the searchable values of one event, and so what it adds to the index.
	maxTerms = 64
	// MaxTermBytes bounds "name=value".
	MaxTermBytes = 256
	// moreTerms is the last term of an event whose fields hold more than maxTerms.
	moreTerms = "beds.more=true"
)

// Terms returns an event's fields as "name=value", which is how they are searched. A nested value
// is named by its dotted path, and each element of an array by the array's. A string stands
// without its quotes, and any other value as it was spelled.
func Terms(fields []byte) []string {
	if rawjson.KindOf(fields) != rawjson.Object {
		return nil
	}
	return appendTerms(nil, make([]byte, 0, MaxTermBytes), fields)
}

// appendTerms appends the terms of a value. path is the value's dotted path with a final dot, or is empty
// at the top.
func appendTerms(terms []string, path, value []byte) []string {
	if len(path) > MaxTermBytes {
		return terms
	}
	kind := rawjson.KindOf(value)
	if kind == rawjson.Object {
		for name, member := range rawjson.Members(value) {
			terms = appendTerms(terms, append(append(path, name...), '.'), member)
			if len(terms) > maxTerms {
				break
			}
		}
		return terms
	}
	if kind == rawjson.Array {
		for element := range rawjson.Elements(value) {
			terms = appendTerms(terms, path, element)
			if len(terms) > maxTerms {
				break
			}
		}
		return terms
	}
	return appendScalarTerm(terms, path, value)
}

// appendScalarTerm appends the term of a string, number, boolean or null, unless it is too long or
// is there already.
func appendScalarTerm(terms []string, path, value []byte) []string {
	text, readable := rawjson.Text(value)
	if rawjson.KindOf(value) != rawjson.String {
		text = string(value)
		readable = true
	}
	if !readable || len(path)+len(text) > MaxTermBytes {
		return terms
	}
	term := string(path[:len(path)-1]) + "=" + text
	if slices.Contains(terms, term) {
		return terms
	}
	if len(terms) == maxTerms {
		return append(terms, moreTerms)
	}
	return append(terms, term)
}

// Index fills a parsed event's terms from its fields.
func Index(r template.Record) {
	found := Terms([]byte(r[fields.Index].Text))
	list := make([]template.Value, len(found))
	for at, term := range found {
		list[at] = template.TextValue(term)
	}
	r[terms.Index] = template.Value{Present: len(list) > 0, List: list}
}
