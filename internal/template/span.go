package template

import (
	"slices"
)

// Span is the range of keys after After, up to and including Through, in the order of the key's own
// index. An end that is "" has no limit.
type Span struct {
	After   string `json:"after,omitempty"`
	Through string `json:"through,omitempty"`
}

// Walk returns the query for the first records in a span that match a filter.
func (t *Template) Walk(span Span, where *Filter, limit int) *Query {
	order := t.TotalOrder(nil)
	page := all(t.beyondKey(order, span.After, Greater, Greater), t.beyondKey(order, span.Through, Less, LessOrEqual), where)
	// A span must mean the same keys in the cool tier, whose collections have no collation.
	return &Query{Template: t, Where: page, Page: page, Order: order, Limit: limit, KeyOrder: ExactKeys}
}

// Between matches the keys from one to another, both included.
func (t *Template) Between(first, last string) *Filter {
	order := t.TotalOrder(nil)
	return all(t.beyondKey(order, first, Greater, GreaterOrEqual), t.beyondKey(order, last, Less, LessOrEqual))
}

// beyondKey matches the records on one side of a key. It compares the key part by part, with lastOp
// for the last part and op for the others. An empty key gives nil, which matches everything.
func (t *Template) beyondKey(order []Sort, key string, op, lastOp Operator) *Filter {
	if key == "" {
		return nil
	}
	r := t.KeyRecord(key)
	var branches, ties []*Filter
	for at, sort := range order {
		if at == len(order)-1 {
			op = lastOp
		}
		values := []Value{r[sort.Field.Index]}
		branches = append(branches, all(append(slices.Clone(ties), &Filter{Op: op, Field: sort.Field, Values: values, Collated: sort.Collated})...))
		ties = append(ties, &Filter{Op: In, Field: sort.Field, Values: values, Collated: sort.Collated})
	}
	return either(branches...)
}
