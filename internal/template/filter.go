package template

import (
	"iter"
	"slices"
)

// Operator is what a [Filter] tests.
type Operator uint8

// The operators that reach a store. Unlike in SQL, a test is always true or false: on a null field
// every test but Null is false, and Not matches exactly the records that its part does not.
const (
	And Operator = iota // of Parts
	Or                  // of Parts; false when there are none
	Not                 // of Parts[0]
	Null
	In // Field is one of Values, of which there is at least one
	Less
	LessOrEqual
	Greater
	GreaterOrEqual
	Contains // the list Field holds Values[0]
	Like     // Field matches Pattern
)

// Filter is a checked condition. It holds only declared fields and typed, non-null values.
// Nil matches everything.
type Filter struct {
	Op      Operator
	Parts   []*Filter
	Field   *Field
	Values  []Value
	Pattern *Pattern
	// Collated compares text by the server's collation, as a collated [Sort] does. Only a store can evaluate it.
	Collated bool
}

// Matches evaluates the filter. It is the meaning that both stores must reproduce.
func (f *Filter) Matches(r Record) bool {
	if f == nil {
		return true
	}
	switch f.Op {
	case And:
		return !slices.ContainsFunc(f.Parts, func(part *Filter) bool { return !part.Matches(r) })
	case Or:
		return slices.ContainsFunc(f.Parts, func(part *Filter) bool { return part.Matches(r) })
	case Not:
		return !f.Parts[0].Matches(r)
	case Null, In, Less, LessOrEqual, Greater, GreaterOrEqual, Contains, Like:
		return f.matchesField(r)
	}
	return false
}

// matchesField evaluates a test of one field.
func (f *Filter) matchesField(r Record) bool {
	v := r[f.Field.Index]
	if !v.Present {
		return f.Op == Null
	}
	if f.Field.Mixed {
		return f.matchesMixed(v)
	}
	switch f.Op {
	case In:
		return slices.ContainsFunc(f.Values, v.Equal)
	case Less, LessOrEqual, Greater, GreaterOrEqual:
		return f.Op.accepts(v.Compare(f.Values[0]))
	case Contains:
		return slices.ContainsFunc(v.List, f.Values[0].Equal)
	case Like:
		return f.Pattern.matches(v.Text)
	case Null, And, Or, Not:
		// The value is not null, and the others test no field.
	}
	return false
}

// accepts reports whether a comparison holds, given how the value compares with the operand.
func (op Operator) accepts(order int) bool {
	switch {
	case order < 0:
		return op == Less || op == LessOrEqual
	case order > 0:
		return op == Greater || op == GreaterOrEqual
	}
	return op == LessOrEqual || op == GreaterOrEqual
}

// Tests yields the filter's tests of fields, at any depth.
func (f *Filter) Tests() iter.Seq[*Filter] {
	return func(yield func(*Filter) bool) { f.yieldTests(yield) }
}

func (f *Filter) yieldTests(yield func(*Filter) bool) (more bool) {
	if f == nil {
		return true
	}
	if f.Field != nil {
		return yield(f)
	}
	for _, part := range f.Parts {
		if !part.yieldTests(yield) {
			return false
		}
	}
	return true
}

// Pins reports whether every record that matches has one and the same value in a field.
func (f *Filter) Pins(field *Field) bool {
	switch {
	case f == nil:
		return false
	case f.Op == And:
		return slices.ContainsFunc(f.Parts, func(part *Filter) bool { return part.Pins(field) })
	}
	return f.Field == field && (f.Op == Null || f.Op == In && len(f.Values) == 1)
}

func all(parts ...*Filter) *Filter {
	parts = slices.DeleteFunc(parts, func(part *Filter) bool { return part == nil })
	switch len(parts) {
	case 0:
		return nil
	case 1:
		return parts[0]
	}
	return &Filter{Op: And, Parts: parts}
}

func either(parts ...*Filter) *Filter {
	if len(parts) == 1 {
		return parts[0]
	}
	return &Filter{Op: Or, Parts: parts}
}

func not(part *Filter) *Filter { return &Filter{Op: Not, Parts: []*Filter{part}} }

func test(f *Field, op Operator, values ...Value) *Filter {
	return &Filter{Op: op, Field: f, Values: values}
}

// oneOf matches any of the values, null among them.
func oneOf(f *Field, values ...Value) *Filter {
	present := slices.DeleteFunc(slices.Clone(values), func(v Value) bool { return !v.Present })
	var parts []*Filter
	if len(present) > 0 {
		parts = append(parts, test(f, In, present...))
	}
	if len(present) < len(values) {
		parts = append(parts, test(f, Null))
	}
	return either(parts...)
}

// deletedFilter matches the soft-deleted records, or the others.
func (t *Template) deletedFilter(deleted bool) *Filter {
	switch {
	case t.Deleted == nil:
		return nil
	case deleted:
		return not(test(t.Deleted, Null))
	}
	return test(t.Deleted, Null)
}
