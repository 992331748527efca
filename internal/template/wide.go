package template

import (
	"math/big"
	"regexp"
	"strings"
)

// These are MariaDB's limits for DECIMAL.
const (
	maxPrecision = 65
	maxWideScale = 38
)

var (
	wideForm = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$`)
	// wideBias gives every wide number, and any sum of two, the same count of digits.
	wideBias  = new(big.Int).Mul(big.NewInt(5), powerOfTen(maxPrecision))
	wideLimit = powerOfTen(maxPrecision)
)

func powerOfTen(n int) *big.Int { return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil) }

// wideValue holds a scaled number as the digits of itself plus a bias, which sort as the number does.
func wideValue(n *big.Int) Value { return TextValue(new(big.Int).Add(n, wideBias).String()) }

// wideInt is the reverse of wideValue. It returns 0 for null.
func wideInt(v Value) *big.Int {
	n, ok := new(big.Int).SetString(v.Text, 10)
	if !ok {
		return new(big.Int)
	}
	return n.Sub(n, wideBias)
}

func parseWide(text string, scale int) (Value, error) {
	const longestSpelling = 1000
	if len(text) > longestSpelling {
		return Value{}, errOutOfRange
	}
	if !wideForm.MatchString(text) {
		return Value{}, errNotANumber
	}
	exact, _ := new(big.Rat).SetString(text) // wideForm admits nothing else.
	floor, rest := new(big.Int).DivMod(new(big.Int).Mul(exact.Num(), powerOfTen(scale)), exact.Denom(), new(big.Int))
	switch {
	case floor.CmpAbs(wideLimit) >= 0:
		return Value{}, errOutOfRange
	case rest.Sign() != 0:
		return wideValue(floor), errInexact
	}
	return wideValue(floor), nil
}

func appendWide(dst []byte, v Value, scale int) []byte {
	digits, negative := strings.CutPrefix(wideInt(v).String(), "-")
	if negative {
		dst = append(dst, '-')
	}
	return appendPointed(dst, digits, scale)
}

// whole returns n as a value of an integer field, in the form that the field uses.
func (f *Field) whole(n int64) Value {
	if f.form == wide {
		return wideValue(big.NewInt(n))
	}
	return IntValue(n)
}
