package rec

import (
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

var comparisons = map[template.Operator]string{
	template.Less: "$lt", template.LessOrEqual: "$lte", template.Greater: "$gt", template.GreaterOrEqual: "$gte",
}

// notTombstone matches the documents that hold a record.
var notTombstone = mongodb.Doc(tombField, "")

// live matches the records that pass a filter, and no tombstones.
func (d dialect) live(f *template.Filter) bson.D {
	var conditions []bson.D
	if f != nil {
		conditions = append(conditions, d.translate(f, false))
	}
	if revised(d.template) {
		conditions = append(conditions, notTombstone)
	}
	return allOf(conditions...)
}

// translate pushes negation down to the tests, so that a chain of them adds no depth. A caller's
// value is always the operand of an operator, and so is never read as one.
func (d dialect) translate(f *template.Filter, negated bool) bson.D {
	switch {
	case f.Op == template.Not:
		return d.translate(f.Parts[0], !negated)
	case f.Op == template.And || f.Op == template.Or:
		return d.translateGroup(f, negated)
	case f.Op == template.Null:
		return nullTest(f.Field, negated)
	case negated:
		return mongodb.Doc("$nor", []bson.D{d.test(f)})
	}
	return d.test(f)
}

func (d dialect) translateGroup(f *template.Filter, negated bool) bson.D {
	parts := make([]bson.D, len(f.Parts))
	for at, part := range f.Parts {
		parts[at] = d.translate(part, negated)
	}
	if (f.Op == template.And) != negated {
		return allOf(parts...)
	}
	return anyOf(parts...)
}

// nullTest matches the documents in which a field is null or missing, or those in which it is neither.
func nullTest(f *template.Field, negated bool) bson.D {
	path := f.StoredPath(".")
	switch {
	case f.Adopted && negated:
		return mongodb.Doc("$nor", []bson.D{nullTest(f, false)})
	case f.Adopted:
		return allOf(on(path, "$eq", nil), noArrayAt(f))
	case f.Type == template.List:
		// BEDS leaves a null field out of its own documents.
		return on(path, "$exists", negated)
	case negated:
		// Unlike $exists, this bounds an index scan.
		return on(path, "$ne", nil)
	}
	return on(path, "$eq", nil)
}

// test translates a test of a field's value.
func (d dialect) test(f *template.Filter) bson.D {
	path := f.Field.StoredPath(".")
	var condition bson.D
	switch {
	case f.Op == template.Like:
		condition = d.like(path, f.Pattern)
	case f.Op == template.Contains:
		condition = d.equals(path, f.Field.Element, f.Values)
	case f.Op == template.In:
		condition = d.equals(path, f.Field, f.Values)
	case f.Collated:
		return d.sortsAt(f.Field, f.Op, f.Values[0])
	default:
		condition = on(path, comparisons[f.Op], operand(encodeValue(f.Field, f.Values[0])))
	}
	switch {
	case !f.Field.Adopted:
		return condition
	case f.Op == template.Contains:
		// MongoDB would also match a lone value that is no list.
		return allOf(condition, on(path+".0", "$exists", true), noArrayAt(f.Field.Parent))
	}
	return allOf(condition, noArrayAt(f.Field))
}

// equals matches a path that holds one of the values, which are of the field's type.
func (d dialect) equals(path string, f *template.Field, values []template.Value) bson.D {
	condition := on(path, "$eq", operand(encodeValue(f, values[0])))
	if len(values) > 1 {
		condition = on(path, "$in", operand(encodeList(f, values)))
	}
	if d.usesOwnCollation && holdsText(f) {
		return allOf(condition, exactlyOneOf(path, f, values))
	}
	return condition
}

// noArrayAt rules out an array in a field of an adopted collection, and in the objects around it. MongoDB
// would match an array by any one element, and so serve or delete a document that has no such value.
func noArrayAt(f *template.Field) bson.D {
	var conditions []bson.D
	// A collection's _id is never an array.
	for ; f != nil && !f.Keyed; f = f.Parent {
		conditions = append(conditions, on(f.StoredPath("."), "$not", mongodb.Doc("$type", "array")))
	}
	return allOf(conditions...)
}

// on returns the condition that applies an operator to a path.
func on(path, operator string, operand any) bson.D {
	return mongodb.Doc(path, mongodb.Doc(operator, operand))
}

// allOf matches the documents that meet every condition.
func allOf(conditions ...bson.D) bson.D {
	var parts []bson.D
	for _, condition := range conditions {
		if len(condition) > 0 {
			parts = append(parts, condition)
		}
	}
	switch len(parts) {
	case 0:
		return bson.D{}
	case 1:
		return parts[0]
	}
	return mongodb.Doc("$and", parts)
}

// anyOf matches the documents that meet at least one condition.
func anyOf(conditions ...bson.D) bson.D {
	switch len(conditions) {
	case 0:
		return on(idField, "$in", bson.A{})
	case 1:
		return conditions[0]
	}
	return mongodb.Doc("$or", conditions)
}

func operand(v bsoncore.Value) bson.RawValue {
	return bson.RawValue{Type: bson.Type(v.Type), Value: v.Data}
}

// order spells sorts as the keys of a sort or of an index.
func order(sorts []template.Sort) bson.D {
	keys := make(bson.D, len(sorts))
	for at, sort := range sorts {
		keys[at] = bson.E{Key: sort.Field.StoredPath("."), Value: 1}
		if sort.Descending {
			keys[at].Value = -1
		}
	}
	return keys
}
