package selector

import (
	"errors"
	"fmt"
	"slices"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/builtin"
	"github.com/shopspring/decimal"

	"github.com/beds-go/beds/internal/base/rawjson"
)

// ownFunctions adds decimal, which expr lacks, and disables the builtins that only work in float64.
var ownFunctions = []expr.Option{
	expr.Function("decimal", toDecimal, new(func(any) any), new(func(any, int) any)),
	expr.DisableBuiltin("mean"), expr.DisableBuiltin("median"), expr.DisableBuiltin("log2"),
}

type function func(b *budget, arguments []any) (any, error)

// exactFunctions replace expr's builtins of the same names. expr has already checked the number of arguments.
var exactFunctions = map[string]function{
	"abs":      rounding(decimal.Decimal.Abs),
	"ceil":     rounding(decimal.Decimal.Ceil),
	"floor":    rounding(decimal.Decimal.Floor),
	"round":    rounding(func(d decimal.Decimal) decimal.Decimal { return d.Round(0) }),
	"int":      toInt,
	"float":    toFloat,
	"type":     typeOf,
	"sum":      sum,
	"max":      extreme(slices.MaxFunc),
	"min":      extreme(slices.MinFunc),
	"sort":     func(b *budget, a []any) (any, error) { return sortBy(b, slices.Insert(slices.Clone(a), 0, a[0])) },
	"sortBy":   sortBy,
	"uniq":     uniq,
	"fromJSON": fromJSON,
	"toJSON":   toJSON,
}

// toDecimal converts a string to a number. With a second argument, it rounds to that many places,
// half away from zero.
func toDecimal(arguments ...any) (any, error) {
	d, err := needExact(arguments[0])
	if err != nil || len(arguments) == 1 {
		return fromExact(d), err
	}
	places, ok := arguments[1].(int)
	if !ok || places < 0 || places > quotientPlaces {
		return nil, fmt.Errorf("decimal takes 0 to %d places", quotientPlaces)
	}
	return numberOf(d.StringFixed(int32(places))), nil
}

func rounding(round func(decimal.Decimal) decimal.Decimal) function {
	return func(_ *budget, a []any) (any, error) {
		d, err := needExact(a[0])
		return fromExact(round(d)), err
	}
}

func toInt(_ *budget, a []any) (any, error) {
	d, ok := exact(a[0])
	if !ok {
		return builtin.Int(a[0]), nil
	}
	return numberOf(d.BigInt().String()), nil
}

func toFloat(_ *budget, a []any) (any, error) { return builtin.Float(approximate(a[0])), nil }

func typeOf(_ *budget, a []any) (any, error) {
	if _, ok := a[0].(number); ok {
		return "float", nil
	}
	return builtin.Type(a[0]), nil
}

// needList returns a value as a list, and charges a step for each element.
func needList(b *budget, value any) ([]any, error) {
	list, ok := asList(value)
	if !ok {
		return nil, fmt.Errorf("want a list, not %s", KindOf(value))
	}
	b.steps += len(list)
	return list, b.step()
}

func sum(b *budget, a []any) (total any, err error) {
	list, err := needList(b, a[0])
	total = 0
	for at := 0; at < len(list) && err == nil; at++ {
		total, err = calculate("+", total, list[at])
	}
	return total, err
}

func extreme(pick func([]any, func(a, b any) int) any) function {
	return func(b *budget, a []any) (_ any, err error) {
		if _, isList := asList(a[0]); isList && len(a) == 1 {
			a, err = needList(b, a[0])
		}
		if err != nil || len(a) == 0 {
			return nil, err
		}
		return pick(a, compare), nil
	}
}

// sortBy sorts a list. Its arguments are the list, the sort key of each element, and an optional order.
func sortBy(b *budget, a []any) (any, error) {
	list, err := needList(b, a[0])
	if err != nil {
		return nil, err
	}
	direction := 1
	if len(a) > 2 && a[2] == "desc" {
		direction = -1
	} else if len(a) > 2 && a[2] != "asc" {
		return nil, errors.New(`the order must be "asc" or "desc"`)
	}
	keys, _ := asList(a[1])
	order := make([]int, len(list))
	for at := range order {
		order[at] = at
	}
	slices.SortStableFunc(order, func(x, y int) int { return direction * compare(keys[x], keys[y]) })
	sorted := make([]any, len(list))
	for at, from := range order {
		sorted[at] = list[from]
	}
	return sorted, nil
}

func uniq(b *budget, a []any) (any, error) {
	list, err := needList(b, a[0])
	kept := []any{}
	seen := map[any]bool{}
	for at := 0; at < len(list) && err == nil; at++ {
		var name any
		if name, err = b.allocated(toJSON(b, list[at:])); err == nil && !seen[name] {
			kept = append(kept, list[at])
			seen[name] = true
		}
	}
	return kept, err
}

func fromJSON(b *budget, a []any) (any, error) {
	source, ok := a[0].(string)
	if !ok {
		return nil, fmt.Errorf("fromJSON takes a string, not %s", KindOf(a[0]))
	}
	if err := b.allocate(len(source) * elementBytes); err != nil {
		return nil, err
	}
	text, err := rawjson.Check([]byte(source))
	if err != nil {
		return nil, fmt.Errorf("the text is not JSON: %w", err)
	}
	return Decode(text)
}

func toJSON(_ *budget, a []any) (any, error) {
	text, err := appendJSON(nil, a[0], 0)
	return string(text), err
}
