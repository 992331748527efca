package template

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
)

const (
	dateTimeLayout = "2006-01-02T15:04:05.000Z"
	maxListLength  = 10_000
)

// ParseJSON reads a value of any type but object. It does not apply the field's options.
func (f *Field) ParseJSON(raw []byte) (Value, error) {
	kind := rawjson.KindOf(raw)
	switch {
	case kind == rawjson.Null:
		return Value{}, nil
	case f.Mixed && f.Keyed:
		return parseMixed(raw)
	case f.Type == JSON:
		if !utf8.Valid(raw) {
			return Value{}, errors.New("is not valid UTF-8")
		}
		return TextValue(string(raw)), nil
	case kind == rawjson.Array && f.Type == List:
		return f.parseList(raw)
	case kind == rawjson.Number && f.Type.numeric(), kind == rawjson.Boolean && f.Type == Boolean:
		return f.ParseText(string(raw))
	case kind == rawjson.String && f.quoted():
		text, ok := rawjson.Text(raw)
		if !ok {
			return Value{}, errors.New("is not valid Unicode")
		}
		return f.ParseText(text)
	}
	return Value{}, fmt.Errorf("must be %s, not %s", f.wanted(), kind)
}

func (f *Field) parseList(raw []byte) (Value, error) {
	list := Value{Present: true}
	for element := range rawjson.Elements(raw) {
		if len(list.List) == maxListLength {
			return Value{}, fmt.Errorf("has more than %d elements", maxListLength)
		}
		v, err := f.Element.ParseJSON(element)
		if err == nil && !v.Present {
			err = errors.New("must not be null")
		}
		if err != nil {
			return Value{}, fmt.Errorf("element %d %w", len(list.List), err)
		}
		list.List = append(list.List, v)
	}
	return list, nil
}

// ParseText reads a scalar from its spelling without quotes.
func (f *Field) ParseText(text string) (Value, error) {
	v := Value{Present: true}
	var err error
	if f.form != plain {
		if v, err = f.parseForm(text); err != nil {
			return v, fmt.Errorf("%w: it must be %s", err, f.wanted())
		}
		return v, nil
	}
	switch f.Type {
	case String, Text:
		v.Text = text
	case Integer, Decimal:
		v.Int, err = parseScaled(text, f.Scale)
		if f.Type == Decimal && !fitsDecimal(v.Int) {
			err = errOutOfRange
		}
	case Float:
		v.Float, err = parseFloat(text)
	case Boolean:
		if v = BoolValue(text == "true"); text != "true" && text != "false" {
			err = errMisspelled
		}
	case DateTime:
		v.Int, err = parseDateTime(text)
	case Date:
		v.Int, err = parseDateTime(text + "T00:00:00Z")
	case Binary:
		var decoded []byte
		if decoded, err = base64.StdEncoding.DecodeString(text); err != nil {
			err = errMisspelled
		}
		v.Text = string(decoded)
	default:
		err = errMisspelled
	}
	if err != nil {
		return v, fmt.Errorf("%w: it must be %s", err, f.wanted())
	}
	return v, nil
}

var errMisspelled = errors.New("cannot be read")

func parseDateTime(text string) (int64, error) {
	at, err := time.Parse(time.RFC3339Nano, strings.ToUpper(text))
	if err != nil {
		return 0, errMisspelled
	}
	if year := at.UTC().Year(); year < 1 || year > 9999 {
		return 0, errOutOfRange
	}
	// time.Parse drops digits past the ninth, so look at the text.
	if len(strings.TrimRight(secondFraction(text), "0")) > 3 {
		return at.UnixMilli(), errInexact
	}
	return at.UnixMilli(), nil
}

func (f *Field) quoted() bool {
	return f.Type.textual() || f.Type == Decimal || f.Type == DateTime || f.Type == Date || f.Type == Binary || f.Type == Time
}

func (f *Field) wanted() string {
	if words := f.wantedForm(); words != "" {
		return words
	}
	switch f.Type {
	case Integer:
		return "a 64-bit integer"
	case Float:
		return "a number"
	case Decimal:
		return fmt.Sprintf("a decimal with at most %d digits before the point and %d after", cmp.Or(f.Precision, DecimalDigits)-f.Scale, f.Scale)
	case Boolean:
		return "true or false"
	case DateTime:
		return "an RFC 3339 time in whole milliseconds, like 2030-01-31T12:00:00.250Z"
	case Date:
		return "a date like 2030-01-31"
	case Binary:
		return "a string in base64"
	case List:
		return "an array"
	case Object:
		return "an object"
	}
	return "a string"
}

// AppendJSON appends a value of any type but object. Equal values are spelled alike.
func (f *Field) AppendJSON(dst []byte, v Value) []byte {
	switch {
	case !v.Present:
		return append(dst, "null"...)
	case f.Type.textual():
		return rawjson.AppendString(dst, v.Text)
	case f.Type == List:
		dst = append(dst, '[')
		for _, element := range v.List {
			dst = f.Element.AppendJSON(rawjson.AppendComma(dst), element)
		}
		return append(dst, ']')
	case f.quoted():
		return append(f.AppendText(append(dst, '"'), v), '"')
	}
	return f.AppendText(dst, v)
}

// AppendText appends a present scalar or json value without quotes or escapes.
func (f *Field) AppendText(dst []byte, v Value) []byte {
	if f.form != plain {
		return f.appendForm(dst, v)
	}
	switch f.Type {
	case Integer:
		return strconv.AppendInt(dst, v.Int, 10)
	case Decimal:
		return appendScaled(dst, v.Int, f.Scale)
	case Float:
		return appendFloat(dst, v.Float, 64)
	case Boolean:
		return strconv.AppendBool(dst, v.Int != 0)
	case DateTime:
		return time.UnixMilli(v.Int).UTC().AppendFormat(dst, dateTimeLayout)
	case Date:
		return time.UnixMilli(v.Int).UTC().AppendFormat(dst, time.DateOnly)
	case Binary:
		return base64.StdEncoding.AppendEncode(dst, []byte(v.Text))
	}
	return append(dst, v.Text...)
}
