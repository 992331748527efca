package template

import (
	"errors"
	"fmt"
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
	case kind == rawjson.Number && f.spec().numeric, kind == rawjson.Boolean && f.Type == Boolean:
		return f.ParseText(string(raw))
	case kind == rawjson.String && f.spec().quoted:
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
	var v Value
	var err error
	switch parse := f.spec().parse; {
	case f.form != plain:
		v, err = f.parseForm(text)
	case parse != nil:
		v, err = parse(f, text)
	default:
		v.Present = true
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

// wanted describes a valid value of the field, for an error.
func (f *Field) wanted() string {
	if words := f.wantedForm(); words != "" {
		return words
	}
	return f.spec().wanted(f)
}

// AppendJSON appends a value of any type but object. Equal values are spelled alike.
func (f *Field) AppendJSON(dst []byte, v Value) []byte {
	switch {
	case !v.Present:
		return append(dst, "null"...)
	case f.spec().textual:
		return rawjson.AppendString(dst, v.Text)
	case f.Type == List:
		dst = append(dst, '[')
		for _, element := range v.List {
			dst = f.Element.AppendJSON(rawjson.AppendComma(dst), element)
		}
		return append(dst, ']')
	case f.spec().quoted:
		return append(f.AppendText(append(dst, '"'), v), '"')
	}
	return f.AppendText(dst, v)
}

// AppendText appends a present scalar or json value without quotes or escapes.
func (f *Field) AppendText(dst []byte, v Value) []byte {
	if f.form != plain {
		return f.appendForm(dst, v)
	}
	return f.appendPlain(dst, v)
}
