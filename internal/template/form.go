package template

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Format narrows a string field to what a store keeps in a type of its own.
type Format string

// The formats. Both are read in any letter case, and held in lower case.
const (
	ObjectID Format = "objectid"
	UUID     Format = "uuid"
)

var formats = map[Format]*regexp.Regexp{
	ObjectID: regexp.MustCompile(`^[0-9a-f]{24}$`),
	UUID:     regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`),
}

// form is how a Value holds what only a DBA's column can. Each keeps [Value.Compare] true.
type form uint8

const (
	plain     form = iota
	wide           // a number past 64 bits, in Text: see wideValue
	calendar       // a date or datetime in Text, as MariaDB spells it, so that its parts may be zero
	clock          // a time in Int, as seconds times 10^scale
	single         // a 32-bit float, in Float
	formatted      // a string with a Format
)

func (f *Field) parseForm(text string) (v Value, err error) {
	switch f.form {
	case wide:
		return parseWide(text, f.Scale)
	case calendar:
		return f.parseCalendar(text)
	case clock:
		return parseClock(text, f.Scale)
	case single:
		if _, err = parseFloat(text); err != nil {
			return v, err
		}
		nearest, err := strconv.ParseFloat(text, 32)
		if exact, _ := parseFloat(text); err != nil || nearest == 0 && exact != 0 {
			return v, errOutOfRange
		}
		return Value{Present: true, Float: positiveZero(nearest)}, nil
	}
	if text = strings.ToLower(text); !formats[f.Format].MatchString(text) {
		return v, errMisspelled
	}
	return TextValue(text), nil
}

func (f *Field) appendForm(dst []byte, v Value) []byte {
	switch {
	case f.form == wide:
		return appendWide(dst, v, f.Scale)
	case f.form == clock:
		return appendClock(dst, v.Int, f.Scale)
	case f.form == single:
		return appendFloat(dst, v.Float, 32)
	case f.Type == DateTime:
		return append(append(dst, strings.Replace(v.Text, " ", "T", 1)...), 'Z')
	}
	return append(dst, v.Text...)
}

// wantedForm is "" where the type's usual words are right.
func (f *Field) wantedForm() string {
	switch {
	case f.Unsigned:
		return "an integer from 0 to " + strconv.FormatUint(math.MaxUint64, 10)
	case f.form == single:
		return "a number that fits a 32-bit float"
	case f.form == calendar && f.Type == DateTime:
		return fmt.Sprintf("an RFC 3339 time like 2030-01-31T12:00:00Z, with at most %d digits after the point", f.Scale)
	case f.Format == ObjectID:
		return "an ObjectId: 24 hexadecimal digits"
	case f.Format == UUID:
		return "a UUID like 123e4567-e89b-12d3-a456-426614174000"
	}
	return ""
}

// checkColumn refuses what may be searched for or added, but not stored.
func (f *Field) checkColumn(v Value) error {
	fits := true
	switch {
	case f.Unsigned:
		fits = wideInt(v).IsUint64()
	case f.form == wide:
		fits = wideInt(v).CmpAbs(powerOfTen(f.Precision)) < 0
	case f.Type == Decimal:
		fits = max(v.Int, -v.Int) < powerOfTen(f.Precision).Int64()
	case f.Type == Integer && f.Bits == 32 && v.Int != int64(int32(v.Int)):
		return errors.New("is out of range: it must be a 32-bit integer")
	case f.form == calendar && !isRealOrZeroDate(v.Text):
		return errors.New("is a day that its month does not have")
	}
	if !fits {
		return fmt.Errorf("%w: it must be %s", errOutOfRange, f.wanted())
	}
	return nil
}
