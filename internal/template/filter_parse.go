package template

import (
	"errors"
	"fmt"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// These bound the statement that one filter becomes.
const (
	maxConditions   = 1000
	maxFilterValues = 10_000
)

var comparisons = map[string]Operator{"lt": Less, "lte": LessOrEqual, "gt": Greater, "gte": GreaterOrEqual}

type filterParser struct {
	template           *Template
	conditions, values int
}

// parseWhere returns nil for an absent or empty where.
func (t *Template) parseWhere(raw []byte) (*Filter, *event.Error) {
	if raw == nil {
		return nil, nil
	}
	return (&filterParser{template: t}).object(raw, "where")
}

func (p *filterParser) object(raw []byte, member string) (*Filter, *event.Error) {
	if kind := rawjson.KindOf(raw); kind != rawjson.Object {
		return nil, invalid("where", "%s takes an object of conditions, not %s", member, kind)
	}
	var parts []*Filter
	for name, value := range rawjson.Members(raw) {
		part, err := p.member(string(name), value)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	// An empty branch would match everything. In a delete whose filter a program has built, that is a mistake.
	if len(parts) == 0 && member != "where" {
		return nil, invalid("where", "a condition in %q is empty", member)
	}
	return all(parts...), nil
}

func (p *filterParser) member(name string, raw []byte) (*Filter, *event.Error) {
	switch name {
	case "not":
		part, err := p.object(raw, name)
		return not(part), err
	case "and", "or":
		return p.group(name, raw)
	}
	f, err := p.template.visible(name)
	if err != nil {
		return nil, err
	}
	if rawjson.KindOf(raw) != rawjson.Object {
		return p.condition(f, "eq", raw)
	}
	var parts []*Filter
	for operator, operand := range rawjson.Members(raw) {
		part, err := p.condition(f, string(operator), operand)
		if err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	if len(parts) == 0 {
		return nil, invalid(name, "the condition on %s has no operator", name)
	}
	return all(parts...), nil
}

func (p *filterParser) group(name string, raw []byte) (*Filter, *event.Error) {
	var parts []*Filter
	if rawjson.KindOf(raw) == rawjson.Array {
		for element := range rawjson.Elements(raw) {
			part, err := p.object(element, name)
			if err != nil {
				return nil, err
			}
			parts = append(parts, part)
		}
	}
	switch {
	case len(parts) == 0:
		return nil, invalid("where", "%q takes an array of at least one condition", name)
	case name == "and":
		return all(parts...), nil
	}
	return either(parts...), nil
}

func (p *filterParser) condition(f *Field, operator string, raw []byte) (*Filter, *event.Error) {
	p.conditions++
	if p.conditions > maxConditions {
		return nil, event.Errorf(event.CodeTooLarge, "where", "where has more than %d conditions", maxConditions)
	}
	filter, err := p.operator(f, operator, raw)
	if cause, ok := errors.AsType[*event.Error](err); ok {
		return nil, cause
	}
	if err != nil {
		return nil, invalid(f.Path, "%s on %s %v", clip.Short(operator), f.Path, err)
	}
	return filter, nil
}

func (p *filterParser) operator(f *Field, operator string, raw []byte) (*Filter, error) {
	null := rawjson.KindOf(raw) == rawjson.Null
	switch {
	case f.Type == JSON && !f.Mixed:
		return nil, errors.New("is not possible: json is not searchable")
	case operator == "neq":
		equal, err := p.operator(f, "eq", raw)
		return not(equal), err
	case null && (operator == "eq" || operator == "is"):
		return test(f, Null), nil
	case f.Type == Object:
		return nil, errors.New("is not possible: search an object's sub-fields by dotted path")
	case f.Type == List && operator == "cs":
		return p.contains(f, raw)
	case f.Type == List:
		return nil, errors.New("is not possible: a list takes cs, or is with null")
	}
	switch operator {
	case "is":
		if f.Type != Boolean && (!f.Mixed || rawjson.KindOf(raw) != rawjson.Boolean) {
			return nil, errors.New("takes null")
		}
		fallthrough
	case "eq":
		v, err := operand(f, raw)
		return oneOf(f, v), err
	case "in":
		values, err := p.operands(f, raw)
		return oneOf(f, values...), err
	case "lt", "lte", "gt", "gte":
		return comparison(f, comparisons[operator], raw)
	case "like", "ilike":
		text, ok := rawjson.Text(raw)
		if f.Format != "" {
			return nil, fmt.Errorf("is not possible: %s is not stored as text", f.Format)
		}
		if !ok || !f.Type.textual() && !f.Mixed {
			return nil, errors.New("needs a string or text field and a string pattern")
		}
		pattern, err := parsePattern(text, operator == "ilike")
		if err != nil {
			return nil, event.Errorf(event.CodeTooLarge, f.Path, "the pattern for %s %v", f.Path, err)
		}
		return &Filter{Op: Like, Field: f, Pattern: pattern}, nil
	case "cs":
		return nil, errors.New("needs a list field")
	}
	return nil, errors.New("is not an operator; use eq, neq, lt, lte, gt, gte, in, like, ilike, is or cs")
}

// comparison returns the filter for lt, lte, gt or gte. A bound may be more precise than the field, like
// a time in nanoseconds. It is then rounded down, and the operator is changed to match the same records.
func comparison(f *Field, op Operator, raw []byte) (*Filter, error) {
	v, err := operand(f, raw)
	switch {
	case f.Mixed && err == nil && v.Present:
		err = checkMixedBound(v)
	case !f.sortable():
		return nil, fmt.Errorf("is not possible: %s has no order", f.Type)
	case errors.Is(err, errInexact) && (op == Less || op == LessOrEqual):
		return test(f, LessOrEqual, v), nil
	case errors.Is(err, errInexact):
		return test(f, Greater, v), nil
	case err == nil && !v.Present:
		return nil, errors.New("cannot take null; use is")
	}
	return test(f, op, v), err
}

// contains takes one element, or an array of elements that must all be there.
func (p *filterParser) contains(f *Field, raw []byte) (*Filter, error) {
	if rawjson.KindOf(raw) != rawjson.Array {
		raw = rawjson.Join([][]byte{raw})
	}
	values, err := p.operands(f.Element, raw)
	parts := []*Filter{not(test(f, Null))}
	for _, v := range values {
		if !v.Present {
			return nil, errors.New("cannot take null: a list never holds one")
		}
		parts = append(parts, test(f, Contains, v))
	}
	return all(parts...), err
}

func (p *filterParser) operands(f *Field, raw []byte) ([]Value, error) {
	if rawjson.KindOf(raw) != rawjson.Array {
		return nil, errors.New("takes an array")
	}
	var values []Value
	for element := range rawjson.Elements(raw) {
		if len(values) == event.MaxLimit {
			return nil, event.Errorf(event.CodeTooLarge, f.Path, "a condition on %s has more than %d values", f.Path, event.MaxLimit)
		}
		p.values++
		if p.values > maxFilterValues {
			return nil, event.Errorf(event.CodeTooLarge, "where", "where has more than %d values", maxFilterValues)
		}
		v, err := operand(f, element)
		if err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

// operand reads a value to compare a field with. Any scalar may be given as a string, because a URL
// has only strings. The exception is a mixed field, where the operand's JSON type matters.
func operand(f *Field, raw []byte) (v Value, err error) {
	text, isText := rawjson.Text(raw)
	switch {
	case f.Mixed:
		v, err = parseMixed(raw)
	case isText:
		v, err = f.ParseText(text)
	default:
		v, err = f.ParseJSON(raw)
	}
	if err != nil {
		err = fmt.Errorf("has a value that %w", err)
	}
	return v, err
}
