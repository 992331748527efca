package datafile

import (
	"bytes"
	"cmp"
	"errors"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/beds-go/beds/internal/base/rawjson"
)

var errUnknownType = errors.New("is for a field type that this version of beds does not know; upgrade beds")

var booleans = map[string]string{}

func init() {
	for meaning, words := range map[string]string{
		"true":  "true t yes y on 1 1.0 wahr ja vrai oui verdadero sí si sì vero waar verdadeiro sim ✓",
		"false": "false f no n off 0 0.0 falsch nein faux non falso onwaar nee não",
	} {
		for word := range strings.FieldsSeq(words) {
			booleans[word] = meaning
		}
	}
}

// convert builds the row's JSON, key and identity from its values. It does not repeat the checks
// that BEDS makes when it stores a record.
func (f *File) convert(values []value, row *Row) *Fault {
	row.Data = append(row.Data[:0], '{')
	data := row.Data
	identity := row.Identity[:0]
	key := row.Key[:0]
	keyParts := 0
	for at, v := range values {
		target := f.schema.fields[at]
		if v.kind == absent || v.kind == null && target.isKey {
			continue
		}
		data = append(rawjson.AppendComma(data), target.label...)
		start := len(data)
		var err error
		if data, err = f.appendValue(data, target, v); err != nil {
			return faultf(target.path, "%s: %q %v", target.path, excerpt(v.text), err)
		}
		if v.kind != null && target.Type != "object" {
			identity = rawjson.AppendCanonical(append(identity, target.label...), data[start:])
		}
		if target.isKey {
			key = append(rawjson.AppendCanonical(key, data[start:]), ',')
			keyParts++
		}
	}
	if keyParts < f.schema.keyParts {
		key = key[:0]
	}
	data = append(data, '}')
	row.Data = data
	row.Identity = identity
	row.Key = key
	return nil
}

func (f *File) appendValue(dst []byte, target *field, v value) ([]byte, error) {
	switch {
	case v.kind == null:
		return append(dst, "null"...), nil
	case v.kind == spelled && target.Type == "list" && f.options.ListSeparator != "":
		return f.appendList(dst, target, v.text)
	case v.kind == spelled:
		return f.appendSpelled(dst, target.syntax, v.text, &f.columns[target.index])
	}
	isNumber := v.text[0] == '-' || isDigits(v.text[:1])
	switch {
	case isNumber && target.numeric():
		canonical, err := readNumber(v.text, '.', false)
		return appendNumber(dst, target.syntax, canonical), err
	case isNumber && target.Type != "json" && target.Type != "list" && target.Type != "object":
		return f.appendSpelled(dst, target.syntax, v.text, &f.columns[target.index])
	}
	return append(dst, v.text...), nil
}

// appendSpelled converts text that a person may have typed to JSON.
func (f *File) appendSpelled(dst []byte, kind syntax, text string, c *column) (_ []byte, err error) {
	switch kind {
	case numberSyntax, decimalSyntax:
		text, err = readNumber(text, cmp.Or(f.options.DecimalMark, c.mark, '.'), f.options.DecimalMark != 0)
		return appendNumber(dst, kind, text), err
	case booleanSyntax:
		if text = booleans[strings.ToLower(text)]; text == "" {
			err = errors.New("is not true or false, yes or no, or 1 or 0")
		}
		return append(dst, text...), err
	case dateSyntax, dateTimeSyntax:
		// Pass MariaDB's zero dates, like 2030-00-00, unchanged. BEDS decides whether the table takes them.
		if !isZeroDate(text) {
			text, err = readMoment(text, kind == dateTimeSyntax, cmp.Or(f.options.DateOrder, c.order), &f.options)
		}
	case timeSyntax:
		text = readTime(text)
	case textSyntax:
		if f.options.Compose {
			text = norm.NFC.String(text)
		}
	case base64Syntax, verbatimSyntax:
		// BEDS checks the text as it is.
	case unknownSyntax:
		err = errUnknownType
	}
	return rawjson.AppendString(dst, text), err
}

func appendNumber(dst []byte, kind syntax, canonical string) []byte {
	if kind == decimalSyntax {
		return rawjson.AppendString(dst, canonical)
	}
	return append(dst, canonical...)
}

func (f *File) appendList(dst []byte, target *field, text string) (_ []byte, err error) {
	dst = append(dst, '[')
	for element := range f.elements(text) {
		if dst, err = f.appendSpelled(rawjson.AppendComma(dst), target.elementSyntax, element, &f.columns[target.index]); err != nil {
			return dst, errors.New("has an element that " + err.Error())
		}
	}
	return append(dst, ']'), nil
}

// Row is a row of a file, read as a record. Its slices are valid until the next row is read.
type Row struct {
	// Number counts the file's rows from 1. Line is where this one starts.
	Number, Line int
	// Fault is why the row cannot be stored. If it is set, Data, Key and Identity are not valid.
	Fault *Fault
	// Data is a JSON object, with sub-fields under their dotted paths.
	Data []byte
	// Key is empty unless the row gives its whole primary key. Equal keys have equal bytes.
	Key []byte
	// Identity is the same for rows with the same values, however they were spelled and laid out.
	// Stored keys are derived from it, so its encoding must never change.
	Identity []byte
}

// Value returns what the row gives for a field, or nil.
func (r *Row) Value(path string) []byte {
	if raw := rawjson.Member(r.Data, path); !bytes.Equal(raw, []byte("null")) {
		return raw
	}
	return nil
}
