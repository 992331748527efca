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

// appendTerms takes a path that is empty or ends in a dot.
func appendTerms(terms []string, path, value []byte) []string {
	switch kind := rawjson.KindOf(value); {
	case len(path) > MaxTermBytes:
	case kind == rawjson.Object:
		for name, member := range rawjson.Members(value) {
			if terms = appendTerms(terms, append(append(path, name...), '.'), member); len(terms) > maxTerms {
				break
			}
		}
	case kind == rawjson.Array:
		for element := range rawjson.Elements(value) {
			if terms = appendTerms(terms, path, element); len(terms) > maxTerms {
				break
			}
		}
	default:
		text, readable := rawjson.Text(value)
		if kind != rawjson.String {
			text, readable = string(value), true
		}
		if !readable || len(path)+len(text) > MaxTermBytes {
			break
		}
		switch term := string(path[:len(path)-1]) + "=" + text; {
		case slices.Contains(terms, term):
		case len(terms) == maxTerms:
			terms = append(terms, moreTerms)
		default:
			terms = append(terms, term)
		}
	}
	return terms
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
