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

// form says how a Value holds data that only an adopted column can have. In every form,
// [Value.Compare] gives the right order.
type form uint8

const (
	plain     form = iota
	wide           // a number past 64 bits, in Text: see wideValue
	calendar       // a date or datetime in Text, as MariaDB spells it, so that its parts may be zero
	clock          // a time in Int, as seconds times 10^scale
	single         // a 32-bit float, in Float
	formatted      // a string with a Format
)

// parseForm reads a value of a field whose form is not plain.
func (f *Field) parseForm(text string) (Value, error) {
	switch f.form {
	case wide:
		return parseWide(text, f.Scale)
	case calendar:
		return f.parseCalendar(text)
	case clock:
		return parseClock(text, f.Scale)
	case single:
		return parseSingle(text)
	case formatted:
		return parseFormatted(text, f.Format)
	case plain:
		// ParseText reads it by the field's type.
	}
	return Value{}, errMisspelled
}

func parseSingle(text string) (Value, error) {
	exact, err := parseFloat(text)
	if err != nil {
		return Value{}, err
	}
	nearest, err := strconv.ParseFloat(text, 32)
	if err != nil || nearest == 0 && exact != 0 {
		return Value{}, errOutOfRange
	}
	return Value{Present: true, Float: positiveZero(nearest)}, nil
}

func parseFormatted(text string, format Format) (Value, error) {
	text = strings.ToLower(text)
	if !formats[format].MatchString(text) {
		return Value{}, errMisspelled
	}
	return TextValue(text), nil
}

// appendForm appends the text of a value whose field's form is not plain.
func (f *Field) appendForm(dst []byte, v Value) []byte {
	switch f.form {
	case wide:
		return appendWide(dst, v, f.Scale)
	case calendar:
		if f.Type == DateTime {
			return append(append(dst, strings.Replace(v.Text, " ", "T", 1)...), 'Z')
		}
		return append(dst, v.Text...)
	case clock:
		return appendClock(dst, v.Int, f.Scale)
	case single:
		return appendFloat(dst, v.Float, 32)
	case formatted:
		return append(dst, v.Text...)
	case plain:
		// AppendText writes it by the field's type.
	}
	return dst
}

// wantedForm describes a valid value of an adopted field. It returns "" if the type's own description is right.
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

// checkColumn refuses a value that an adopted column cannot store. Parsing accepts such a value,
// because a filter or an inc may still use it.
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
