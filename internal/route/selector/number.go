package selector

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"regexp"
	"strconv"

	"github.com/expr-lang/expr/vm/runtime"
	"github.com/shopspring/decimal"
)

const (
	// maxDigits limits the size of operands, and so the time that arithmetic takes.
	maxDigits = 400
	// quotientPlaces is the number of decimal places to which a quotient is rounded.
	quotientPlaces = 18
)

// numberForm matches a JSON number whose exponent has at most three digits, and so is cheap to expand.
var numberForm = regexp.MustCompile(`^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d{1,3})?$`)

// number is a number that is not a 64-bit integer. It keeps its digits as they were written.
type number struct{ digits string }

func (n number) String() string { return n.digits }

func numberOf(digits string) any {
	if whole, err := strconv.Atoi(digits); err == nil {
		return whole
	}
	return number{digits}
}

// fromExact keeps the decimal places, so that 12.50 + 1 is 13.50.
func fromExact(d decimal.Decimal) any { return numberOf(d.StringFixed(max(-d.Exponent(), 0))) }

// exact converts a number to a decimal. It also accepts a numeric string, because BEDS sends decimals as strings.
func exact(value any) (decimal.Decimal, bool) {
	var digits string
	switch v := value.(type) {
	case int:
		return decimal.NewFromInt(int64(v)), true
	case int64:
		return decimal.NewFromInt(v), true
	case float64:
		digits = strconv.FormatFloat(v, 'f', -1, 64)
	case number:
		digits = v.digits
	case string:
		digits = v
	}
	if len(digits) > maxDigits || !numberForm.MatchString(digits) {
		return decimal.Decimal{}, false
	}
	d, err := decimal.NewFromString(digits)
	return d, err == nil
}

func needExact(value any) (decimal.Decimal, error) {
	d, ok := exact(value)
	if !ok {
		return d, fmt.Errorf("want a number of up to %d digits, not %s", maxDigits, KindOf(value))
	}
	return d, nil
}

func exactPair(a, b any) (x, y decimal.Decimal, ok bool) {
	if x, ok = exact(a); ok {
		y, ok = exact(b)
	}
	return x, y, ok
}

func bothText(a, b any) bool {
	_, first := a.(string)
	_, second := b.(string)
	return first && second
}

// otherArithmetic has expr's own operators, for operands that are not exact numbers.
var otherArithmetic = map[string]func(a, b any) any{
	"+": runtime.Add, "-": runtime.Subtract, "*": runtime.Multiply,
	"/": func(a, b any) any { return runtime.Divide(a, b) }, "%": func(a, b any) any { return runtime.Modulo(a, b) },
}

// calculate applies an arithmetic operator exactly: nothing overflows, and only a quotient is rounded.
// + joins two strings, even if both are numeric.
func calculate(operator string, a, b any) (any, error) {
	x, y, numbers := exactPair(a, b)
	switch {
	case !numbers || operator == "+" && bothText(a, b):
		return otherArithmetic[operator](approximate(a), approximate(b)), nil
	case operator == "+":
		return fromExact(x.Add(y)), nil
	case operator == "-":
		return fromExact(x.Sub(y)), nil
	case operator == "*":
		return fromExact(x.Mul(y)), nil
	case y.IsZero():
		return nil, errors.New("division by zero")
	case operator == "%":
		return fromExact(x.Mod(y)), nil
	case operator == "/":
		return numberOf(x.DivRound(y, quotientPlaces).String()), nil
	}
	return nil, fmt.Errorf("unknown operator %q", operator)
}

// approximate converts a number to float64, for operations with no exact result, like a power or a
// fraction of a duration. Other values are returned unchanged.
func approximate(value any) any {
	n, ok := value.(number)
	if !ok {
		return value
	}
	if f, err := strconv.ParseFloat(n.digits, 64); err == nil && !math.IsInf(f, 0) {
		return f
	}
	panic(fmt.Errorf("the number %.40s is out of range", n.digits)) // expr's VM turns it into an error, as for its own operators.
}

// compare orders two values. Numbers and numeric strings are compared by value.
func compare(a, b any) int {
	if x, ok := a.(int); ok {
		if y, ok := b.(int); ok {
			return cmp.Compare(x, y)
		}
	}
	switch x, y, numbers := exactPair(a, b); {
	case numbers:
		return x.Cmp(y)
	case runtime.Less(approximate(a), approximate(b)):
		return -1
	case runtime.More(approximate(a), approximate(b)):
		return 1
	}
	return 0
}

// equal compares two strings as text, and a string with a number by value.
func (b *budget) equal(x, y any) (bool, error) {
	if err := b.step(); err != nil || bothText(x, y) {
		return err == nil && x == y, err
	}
	if first, second, numbers := exactPair(x, y); numbers {
		return first.Equal(second), nil
	}
	if first, ok := asMap(x); ok {
		second, ok := asMap(y)
		if !ok || len(first) != len(second) {
			return false, nil
		}
		for name, member := range first {
			other, has := second[name]
			if same, err := b.equal(member, other); !same || !has {
				return false, err
			}
		}
		return true, nil
	}
	first, ok := asList(x)
	if !ok {
		return runtime.Equal(x, y), nil
	}
	second, ok := asList(y)
	if !ok || len(first) != len(second) {
		return false, nil
	}
	for at := range first {
		if same, err := b.equal(first[at], second[at]); !same {
			return false, err
		}
	}
	return true, nil
}

func (b *budget) contains(collection, wanted any) (bool, error) {
	if reflect.ValueOf(collection).Kind() != reflect.Slice {
		return runtime.In(wanted, collection), nil
	}
	list, _ := asList(collection)
	for _, element := range list {
		if same, err := b.equal(element, wanted); same || err != nil {
			return same, err
		}
	}
	return false, nil
}
