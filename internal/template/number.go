package template

import (
	"errors"
	"math"
	"math/big"
	"strconv"
	"strings"
)

// DecimalDigits is the precision of every decimal: what a scaled 64-bit integer always holds.
const DecimalDigits = 18

const maxDecimal = 999_999_999_999_999_999

var (
	errNotANumber = errors.New("is not a number")
	errOutOfRange = errors.New("is out of range")
	// errInexact is returned together with the value rounded down.
	errInexact = errors.New("has more digits after the point than the field holds")
)

// parseScaled returns text times 10^scale, working on digits alone so that nothing is rounded.
func parseScaled(text string, scale int) (int64, error) {
	if at := strings.IndexAny(text, "eE"); at >= 0 {
		exponent, err := strconv.ParseInt(text[at+1:], 10, 16)
		if errors.Is(err, strconv.ErrRange) {
			return 0, errOutOfRange
		}
		if err != nil {
			return 0, errNotANumber
		}
		text = text[:at]
		scale += int(exponent)
	}
	text, negative := strings.CutPrefix(text, "-")
	if !negative {
		text = strings.TrimPrefix(text, "+")
	}
	whole, fraction, _ := strings.Cut(text, ".")
	digits := whole + fraction
	if digits == "" || strings.ContainsFunc(digits, func(r rune) bool { return r < '0' || r > '9' }) {
		return 0, errNotANumber
	}

	var magnitude uint64
	kept := max(len(whole)+scale, 0)
	for at := range kept {
		if magnitude > (1<<63)/10 {
			return 0, errOutOfRange
		}
		magnitude *= 10
		if at < len(digits) {
			magnitude += uint64(digits[at] - '0')
		} else if magnitude == 0 {
			break
		}
	}
	var err error
	if kept < len(digits) && strings.Trim(digits[kept:], "0") != "" {
		err = errInexact
		if negative {
			magnitude++
		}
	}
	switch {
	case negative && magnitude <= 1<<63:
		return int64(-magnitude), err
	case !negative && magnitude <= math.MaxInt64:
		return int64(magnitude), err
	}
	return 0, errOutOfRange
}

func appendScaled(dst []byte, n int64, scale int) []byte {
	magnitude := uint64(n)
	if n < 0 {
		dst = append(dst, '-')
		magnitude = -magnitude
	}
	return appendPointed(dst, strconv.FormatUint(magnitude, 10), scale)
}

func appendPointed(dst []byte, digits string, scale int) []byte {
	if scale == 0 {
		return append(dst, digits...)
	}
	if missing := scale + 1 - len(digits); missing > 0 {
		digits = strings.Repeat("0", missing) + digits
	}
	point := len(digits) - scale
	return append(append(append(dst, digits[:point]...), '.'), digits[point:]...)
}

func parseFloat(text string) (float64, error) {
	if _, err := parseScaled(text, 0); errors.Is(err, errNotANumber) {
		return 0, err
	}
	f, err := strconv.ParseFloat(text, 64)
	mantissa, _, _ := strings.Cut(strings.ToLower(text), "e")
	if err != nil || f == 0 && strings.ContainsAny(mantissa, "123456789") {
		return 0, errOutOfRange
	}
	return positiveZero(f), nil
}

// positiveZero drops the sign of zero, which MariaDB does not keep.
func positiveZero(f float64) float64 {
	if f == 0 {
		return 0
	}
	return f
}

func appendFloat(dst []byte, f float64, bits int) []byte {
	format := byte('f')
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		format = 'e'
	}
	return strconv.AppendFloat(dst, f, format, -1, bits)
}

// add returns the sum of two numbers of the field, taking null as 0.
func (f *Field) add(a, b Value) (Value, error) {
	if f.form == wide {
		sum := wideValue(new(big.Int).Add(wideInt(a), wideInt(b)))
		return sum, f.Check(sum)
	}
	sum := Value{Present: true, Int: a.Int + b.Int, Float: positiveZero(a.Float + b.Float)}
	if f.form == single {
		sum.Float = float64(float32(sum.Float))
	}
	wrapped := (sum.Int < a.Int) != (b.Int < 0)
	if wrapped || math.IsInf(sum.Float, 0) || f.Type == Decimal && !fitsDecimal(sum.Int) {
		return Value{}, errOutOfRange
	}
	return sum, f.Check(sum)
}

func fitsDecimal(n int64) bool { return -maxDecimal <= n && n <= maxDecimal }
