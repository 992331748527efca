package rec

import (
	"context"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/template"
)

// BEDS compares text exactly, but an adopted collection may have a default collation, such as one that
// ignores case. Its indexes then serve only searches that use that collation. So a search uses it where
// it can: the index finds the candidates, and a regular expression, which no collation affects, keeps the
// exact matches. A search that orders text must ask for the simple collation, and gets no index.

// maxExactBytes is the longest text that is compared by a regular expression, whose size is limited.
const maxExactBytes = 2000

var simpleCollation = &options.Collation{Locale: "simple"}

// dialect is how one search spells its conditions.
type dialect struct {
	template *template.Template
	ferretDB bool
	// usesOwnCollation means that the collection has a collation, and that the search uses it.
	usesOwnCollation bool
	// collationOverride is set if the search must not use it.
	collationOverride *options.Collation
}

// dialectFor chooses the dialect of a search that has no order.
func (s *Store) dialectFor(ctx context.Context, t *template.Template, where *template.Filter) (dialect, error) {
	return s.dialectOf(ctx, &template.Query{Template: t, Where: where})
}

// dialectOf chooses the dialect of a query. If that puts the keys in the collation's order, it notes so in
// the query, because the next page must use the same order.
func (s *Store) dialectOf(ctx context.Context, q *template.Query) (dialect, error) {
	features, err := s.db.Features(ctx)
	if err != nil {
		return dialect{}, err
	}
	d := dialect{template: q.Template, ferretDB: features.FerretDB}
	if !s.sources[q.Template].collated {
		return d, nil
	}
	if ordersText(q) || needsSimpleCollation(q.Where) {
		d.collationOverride = simpleCollation
		return d, nil
	}
	d.usesOwnCollation = true
	if slices.ContainsFunc(q.Order, func(sort template.Sort) bool { return holdsText(sort.Field) }) {
		q.KeyOrder = template.CollatedKeys
	}
	return d, nil
}

// ordersText reports whether the query's order puts text in the order of its code points.
func ordersText(q *template.Query) bool {
	return slices.ContainsFunc(q.Order, func(sort template.Sort) bool {
		return holdsText(sort.Field) && (!sort.Collated || q.KeyOrder == template.ExactKeys)
	})
}

func holdsText(f *template.Field) bool {
	return f.Mixed || f.Format == "" && f.Textual()
}

// needsSimpleCollation reports whether the filter has a test that a collation would change, and that no
// regular expression can make exact again.
func needsSimpleCollation(where *template.Filter) bool {
	for test := range where.Tests() {
		f := test.Field
		if f.Type == template.List {
			f = f.Element
		}
		isEquality := test.Op == template.In || test.Op == template.Contains
		for _, v := range test.Values {
			value := encodeValue(f, v)
			text, isText := value.StringValueOK()
			switch {
			case bsonvalue.ClassOf(value) == bsonvalue.Object:
				return true
			case isText && (!isEquality || len(text) > maxExactBytes):
				return true
			}
		}
	}
	return false
}

// exactlyOneOf matches a path that holds one of the values, whatever the collation.
func exactlyOneOf(path string, f *template.Field, values []template.Value) bson.D {
	operands := make(bson.A, len(values))
	for at, v := range values {
		value := encodeValue(f, v)
		operands[at] = operand(value)
		if text, isText := value.StringValueOK(); isText {
			whole := template.Pattern{Literals: []string{text}}
			operands[at] = dotAll(whole.Regexp("", ""))
		}
	}
	return on(path, "$in", operands)
}
