package rec

import (
	"math"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// A cursor asks for the documents that sort after a position. $gt cannot say that of a collection that
// others write: it matches only values of its operand's class, so documents of any other class would be
// dropped in silence. The conditions here rule out what sorts on the wrong side instead. A value that
// fits nowhere, such as an array, then stays in the result, and reading it gives an error that names it.

// lowest has the smallest value of each class, in the order in which the classes sort.
var lowest = []struct {
	class bsonvalue.Class
	value any
}{
	{bsonvalue.Number, math.Inf(-1)},
	{bsonvalue.Text, ""},
	{bsonvalue.Object, bson.D{}},
	{bsonvalue.Binary, bson.Binary{}},
	{bsonvalue.ObjectID, bson.NilObjectID},
	{bsonvalue.Boolean, false},
	{bsonvalue.Date, bson.DateTime(math.MinInt64)},
	{bsonvalue.Timestamp, bson.Timestamp{}},
}

// opposites gives the comparison that holds, within one class, where another does not.
var opposites = map[template.Operator]template.Operator{
	template.Less: template.GreaterOrEqual, template.LessOrEqual: template.Greater,
	template.Greater: template.LessOrEqual, template.GreaterOrEqual: template.Less,
}

// sortsAt matches the documents whose field compares with a value by op, in the order of a sort.
// The value is not null.
func (d dialect) sortsAt(f *template.Field, op template.Operator, v template.Value) bson.D {
	path := f.StoredPath(".")
	bound := bsonvalue.Simplified(encodeValue(f, v))
	above := op == template.Greater || op == template.GreaterOrEqual
	ruleOut := func(operator string, value any) bson.D { return on(path, "$not", mongodb.Doc(operator, value)) }

	conditions := []bson.D{ruleOut(comparisons[opposites[op]], operand(bound))}
	if above {
		conditions = append(conditions, on(path, "$ne", nil))
	}
	if !f.Mixed {
		// Any other class is an error in this field, on whichever side it sorts.
		return allOf(conditions...)
	}
	class := bsonvalue.ClassOf(bound)
	for _, other := range lowest {
		wrongSide := above && other.class < class || !above && other.class > class
		if wrongSide {
			conditions = append(conditions, d.outsideClass(path, other.class, other.value))
		}
	}
	// NaN sorts below every other number, but no comparison with another number matches it.
	switch {
	case bsonvalue.IsNaN(bound) && !above:
		conditions = append(conditions, ruleOut("$gte", math.Inf(-1)))
	case !bsonvalue.IsNaN(bound) && above && !d.ferretDB:
		conditions = append(conditions, on(path, "$ne", math.NaN()))
	}
	return allOf(conditions...)
}

// outsideClass rules out the values of a class, given the lowest of them.
func (d dialect) outsideClass(path string, class bsonvalue.Class, lowestValue any) bson.D {
	if d.ferretDB {
		// FerretDB cannot take an infinity. MongoDB would take this form, but use no index for it.
		return on(path, "$not", mongodb.Doc("$type", class.Alias()))
	}
	return on(path, "$not", mongodb.Doc("$gte", lowestValue))
}

// after matches the documents that come after a position in an order.
func (d dialect) after(sorts []template.Sort, position template.Record) bson.D {
	return anyOf(d.rangesAfter(sorts, position)...)
}

// between matches the documents that come after one position and before another. A nil start is the
// start of the order. It spells out each pair of ranges, because MongoDB would bound an index scan by
// only one of two separate lists.
func (d dialect) between(sorts []template.Sort, start, end template.Record) bson.D {
	reversed := make([]template.Sort, len(sorts))
	for at, sort := range sorts {
		sort.Descending = !sort.Descending
		reversed[at] = sort
	}
	if start == nil {
		return d.after(reversed, end)
	}
	var ranges []bson.D
	for _, afterStart := range d.rangesAfter(sorts, start) {
		for _, beforeEnd := range d.rangesAfter(reversed, end) {
			ranges = append(ranges, allOf(afterStart, beforeEnd))
		}
	}
	return anyOf(ranges...)
}

// rangesAfter returns the ranges of an index that come after a position: at most one for each sort.
func (d dialect) rangesAfter(sorts []template.Sort, position template.Record) []bson.D {
	var ranges []bson.D
	for at, sort := range sorts {
		beyond, possible := d.beyond(sort, position[sort.Field.Index])
		if possible {
			ranges = append(ranges, allOf(tiesWith(sorts[:at], position), beyond))
		}
	}
	return ranges
}

// beyond matches the documents that come after a value in one sort. It reports false if none can.
func (d dialect) beyond(sort template.Sort, v template.Value) (condition bson.D, possible bool) {
	switch {
	case v.Present && sort.Descending:
		return d.sortsAt(sort.Field, template.Less, v), true
	case v.Present:
		return d.sortsAt(sort.Field, template.Greater, v), true
	case sort.Descending:
		return d.belowNull(sort.Field)
	}
	return on(sort.Field.StoredPath("."), "$ne", nil), true
}

// belowNull matches an empty array, MinKey and undefined. They sort below null, and each is an error in
// a sorted field.
func (d dialect) belowNull(f *template.Field) (condition bson.D, possible bool) {
	path := f.StoredPath(".")
	switch {
	case !f.Adopted:
		return nil, false
	case d.ferretDB:
		return on(path, "$size", 0), true
	}
	return anyOf(on(path, "$eq", bson.A{}), on(path, "$type", bson.A{"minKey", "undefined"})), true
}

// tiesWith matches the documents that sort as a position does.
func tiesWith(sorts []template.Sort, position template.Record) bson.D {
	conditions := make([]bson.D, len(sorts))
	for at, sort := range sorts {
		f := sort.Field
		conditions[at] = on(f.StoredPath("."), "$eq", nil)
		if v := position[f.Index]; v.Present {
			conditions[at] = on(f.StoredPath("."), "$eq", operand(encodeValue(f, v)))
		}
	}
	return allOf(conditions...)
}
