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

// live matches the records, and no tombstones, that pass a filter.
func live(t *template.Template, f *template.Filter) bson.D {
	filter := bson.D{}
	if f != nil {
		filter = translate(f, false)
	}
	if t.Managed || t.Cool {
		filter = append(filter, mongodb.Doc(tombField, "")...)
	}
	return filter
}

// translate pushes negation down to the tests, so that a chain of them adds no depth. A caller's
// value is always the operand of an operator, and so is never read as one.
func translate(f *template.Filter, negated bool) bson.D {
	switch f.Op {
	case template.Not:
		return translate(f.Parts[0], !negated)
	case template.And, template.Or:
		if len(f.Parts) == 0 {
			return mongodb.Doc(idField, mongodb.Doc("$exists", negated))
		}
		parts := make(bson.A, len(f.Parts))
		for at, part := range f.Parts {
			parts[at] = translate(part, negated)
		}
		if (f.Op == template.And) != negated {
			return mongodb.Doc("$and", parts)
		}
		return mongodb.Doc("$or", parts)
	}
	path := f.Field.StoredPath(".")
	switch {
	case f.Op == template.Null && f.Field.Adopted:
		return adoptedNull(f.Field, negated)
	case f.Op == template.Null && negated:
		return mongodb.Doc(path, mongodb.Doc("$exists", true))
	case f.Op == template.Null && f.Field.Type == template.List:
		return mongodb.Doc(path, mongodb.Doc("$exists", false))
	case negated:
		return mongodb.Doc("$nor", bson.A{mongodb.Doc(path, test(f))})
	}
	return mongodb.Doc(path, test(f))
}

func test(f *template.Filter) bson.D {
	switch {
	case f.Op == template.Null:
		return mongodb.Doc("$eq", nil)
	case f.Op == template.Like:
		return mongodb.Doc("$regex", bson.Regex{Pattern: f.Pattern.Regexp("", ""), Options: "s"})
	case f.Op == template.Contains:
		return mongodb.Doc("$eq", operand(encodeValue(f.Field.Element, f.Values[0])))
	case f.Op == template.In && len(f.Values) > 1:
		return mongodb.Doc("$in", operand(encodeList(f.Field, f.Values)))
	case f.Op == template.In:
		return mongodb.Doc("$eq", operand(encodeValue(f.Field, f.Values[0])))
	}
	return mongodb.Doc(comparisons[f.Op], operand(encodeValue(f.Field, f.Values[0])))
}

func operand(v bsoncore.Value) bson.RawValue {
	return bson.RawValue{Type: bson.Type(v.Type), Value: v.Data}
}

func order(sorts []template.Sort) bson.D {
	keys := make(bson.D, len(sorts))
	for at, sort := range sorts {
		if keys[at] = (bson.E{Key: sort.Field.StoredPath("."), Value: 1}); sort.Descending {
			keys[at].Value = -1
		}
	}
	return keys
}
