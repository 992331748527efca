package template

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"time"
)

// This file has all that the package knows about each field type. A new type needs a constant, a row
// in typeTable and a case in appendPlain here, and then the mappings that docs/contributing.md lists.

// Type is the type of a field.
type Type string

// The field types.
const (
	String   Type = "string"
	Text     Type = "text"
	Integer  Type = "integer"
	Float    Type = "float"
	Decimal  Type = "decimal"
	Boolean  Type = "boolean"
	DateTime Type = "datetime"
	Date     Type = "date"
	Binary   Type = "binary"
	JSON     Type = "json"
	List     Type = "list"
	Object   Type = "object"
	// Time is MariaDB's TIME, a time of day or a span. Only an adopted table has it.
	Time Type = "time"
)

// typeSpec is one row of typeTable.
type typeSpec struct {
	name Type
	// storedAs is the type that both stores record beside the data. Types that share one are stored
	// alike, so a field can change between them with no conversion. It must never change.
	storedAs Type

	scalar      bool // it can be a key, a list's element, or a reference between steps
	ordered     bool // both stores compare and sort it alike
	indexable   bool // it is ordered, and short enough for an index
	numeric     bool // it is read from a JSON number, and inc, sum and avg apply
	textual     bool // it is any text, so JSON must escape it, and like applies
	quoted      bool // it is written as a JSON string
	adoptedOnly bool // only a template with managed = false may declare it

	// options lists which of typeOptions a field of the type takes. A list also takes its element's.
	options []string
	// relColumnOptions lists those that it takes only as a column or parameter of an adopted MariaDB table.
	relColumnOptions []string

	// wanted describes a valid value, to end an error that says "it must be".
	wanted func(f *Field) string
	// parse reads a value from its text without quotes. It is nil for a type that is not read from
	// text, and for one whose fields always have a [form].
	parse func(f *Field, text string) (Value, error)

	example Example
}

// Example is a field of a type, and a value for it. The tests of each mapping of types use it.
type Example struct {
	// Options are those that the field needs, as they follow its type in an inline TOML table.
	Options string
	// JSON is the value in its canonical spelling.
	JSON string
}

// typeOptions are the options that only some types take, in the order in which they are checked.
var typeOptions = []string{"of", "fields", "default", "scale", "max_length", "min", "max", "enum", "unsigned", "bits", "precision", "format"}

// typeTable has a row for each type, in the order in which errors list them.
var typeTable = []typeSpec{
	{
		name: String, storedAs: String, scalar: true, ordered: true, indexable: true, textual: true, quoted: true,
		options: []string{"default", "max_length", "enum", "format"},
		wanted:  always("a string"),
		parse:   parseStringValue,
		example: Example{JSON: `"a\"b"`},
	},
	{
		name: Text, storedAs: String, scalar: true, ordered: true, textual: true, quoted: true,
		options: []string{"default", "max_length", "enum"},
		wanted:  always("a string"),
		parse:   parseStringValue,
		example: Example{JSON: `"a\nb"`},
	},
	{
		name: Integer, storedAs: Integer, scalar: true, ordered: true, indexable: true, numeric: true,
		options: []string{"default", "min", "max", "enum", "unsigned", "bits"},
		wanted:  always("a 64-bit integer"),
		parse:   parseIntegerValue,
		example: Example{JSON: `-7`},
	},
	{
		name: Float, storedAs: Float, scalar: true, ordered: true, indexable: true, numeric: true,
		options:          []string{"default", "min", "max", "enum"},
		relColumnOptions: []string{"bits"},
		wanted:           always("a number"),
		parse:            parseFloatValue,
		example:          Example{JSON: `0.25`},
	},
	{
		name: Decimal, storedAs: Decimal, scalar: true, ordered: true, indexable: true, numeric: true, quoted: true,
		options: []string{"default", "scale", "min", "max", "enum", "precision"},
		wanted:  wantedDecimal,
		parse:   parseDecimalValue,
		example: Example{Options: ", scale = 2", JSON: `"12.50"`},
	},
	{
		name: Boolean, storedAs: Boolean, scalar: true, ordered: true, indexable: true,
		options: []string{"default", "enum"},
		wanted:  always("true or false"),
		parse:   parseBooleanValue,
		example: Example{JSON: `true`},
	},
	{
		name: DateTime, storedAs: DateTime, scalar: true, ordered: true, indexable: true, quoted: true,
		options:          []string{"default", "min", "max", "enum"},
		relColumnOptions: []string{"scale"},
		wanted:           always("an RFC 3339 time in whole milliseconds, like 2030-01-31T12:00:00.250Z"),
		parse:            parseDateTimeValue,
		example:          Example{JSON: `"2030-01-31T12:00:00.250Z"`},
	},
	{
		name: Date, storedAs: Date, scalar: true, ordered: true, indexable: true, quoted: true,
		options: []string{"default", "min", "max", "enum"},
		wanted:  always("a date like 2030-01-31"),
		parse:   parseDateValue,
		example: Example{JSON: `"2030-01-31"`},
	},
	{
		// It is not ordered, because MongoDB sorts binary values by length first and MariaDB does not.
		name: Binary, storedAs: Binary, scalar: true, quoted: true,
		options: []string{"default", "max_length"},
		wanted:  always("a string in base64"),
		parse:   parseBinaryValue,
		example: Example{JSON: `"AP8A"`},
	},
	{
		name: JSON, storedAs: JSON,
		options: []string{"default"},
		wanted:  always("a string"),
		example: Example{JSON: `{"a":[1]}`},
	},
	{
		name: List, storedAs: List,
		options: []string{"of", "default"},
		wanted:  always("an array"),
		example: Example{Options: `, of = "string"`, JSON: `["a","b"]`},
	},
	{
		name: Object, storedAs: Object,
		options: []string{"fields"},
		wanted:  always("an object"),
		example: Example{Options: `, fields = { a = "integer" }`, JSON: `null`},
	},
	{
		// Its fields always have the form clock, which reads and writes their values.
		name: Time, storedAs: Time, scalar: true, ordered: true, indexable: true, quoted: true, adoptedOnly: true,
		options:          []string{"default", "min", "max", "enum"},
		relColumnOptions: []string{"scale"},
		wanted:           wantedClock,
		example:          Example{JSON: `"13:05:00"`},
	},
}

// appendPlain appends the text of a value whose field has no special [form]. It is a switch, not a
// column of typeTable, because a call through a func value would move the caller's buffer to the heap.
func (f *Field) appendPlain(dst []byte, v Value) []byte {
	switch f.Type {
	case String, Text, JSON:
		return append(dst, v.Text...)
	case Integer:
		return strconv.AppendInt(dst, v.Int, 10)
	case Float:
		return appendFloat(dst, v.Float, 64)
	case Decimal:
		return appendScaled(dst, v.Int, f.Scale)
	case Boolean:
		return strconv.AppendBool(dst, v.Int != 0)
	case DateTime:
		return time.UnixMilli(v.Int).UTC().AppendFormat(dst, dateTimeLayout)
	case Date:
		return time.UnixMilli(v.Int).UTC().AppendFormat(dst, time.DateOnly)
	case Binary:
		return base64.StdEncoding.AppendEncode(dst, []byte(v.Text))
	case List, Object, Time:
		// A list or an object has no text, and a time is never plain.
	}
	return dst
}

// Types returns every field type. Code that maps types to something else tests itself against this list.
func Types() []Type {
	types := make([]Type, len(typeTable))
	for at := range typeTable {
		types[at] = typeTable[at].name
	}
	return types
}

// AdoptedOnly reports whether only a template with managed = false may have a field of the type.
func (t Type) AdoptedOnly() bool { return t.spec().adoptedOnly }

// Scalar reports whether a value of the type is one value with a text: not json, a list or an object.
func (t Type) Scalar() bool { return t.spec().scalar }

// StoredAs returns the type that the stores record for a field of this one. It is empty for an unknown type.
func (t Type) StoredAs() Type { return t.spec().storedAs }

// CheapToSort reports whether the type has an order, and values that are short enough for an index.
func (t Type) CheapToSort() bool { return t.indexable() }

// Example returns a field and a value of the type.
func (t Type) Example() Example { return t.spec().example }

// Textual reports whether the field's value is any text, as a string's or a text's is.
func (f *Field) Textual() bool { return f.spec().textual }

// Numeric reports whether the field's value is a number.
func (f *Field) Numeric() bool { return f.spec().numeric }

func (t Type) known() bool     { return t.spec() != &unknownType }
func (t Type) ordered() bool   { return t.spec().ordered }
func (t Type) indexable() bool { return t.spec().indexable }
func (t Type) numeric() bool   { return t.spec().numeric }
func (t Type) textual() bool   { return t.spec().textual }

// unknownType is the row of a name that is not in typeTable. It allows nothing.
var unknownType = typeSpec{wanted: always("of a known type")}

// spec searches typeTable for the type's row. Code that runs for each value uses [Field.spec] instead.
func (t Type) spec() *typeSpec {
	for at := range typeTable {
		if typeTable[at].name == t {
			return &typeTable[at]
		}
	}
	return &unknownType
}

// spec returns the row of the field's type. A template's fields have it from when they were loaded.
// A Field that was made as a literal searches for it.
func (f *Field) spec() *typeSpec {
	if f.typeRow != nil {
		return f.typeRow
	}
	return f.Type.spec()
}

// takes reports whether a field of the type may have one of typeOptions.
func (s *typeSpec) takes(option string, isRelColumn bool) bool {
	return slices.Contains(s.options, option) || isRelColumn && slices.Contains(s.relColumnOptions, option)
}

// commonTypeNames returns the names of the types that every template may declare.
func commonTypeNames() []string {
	var names []string
	for _, t := range Types() {
		if !t.AdoptedOnly() {
			names = append(names, string(t))
		}
	}
	return names
}

// always returns a description that is the same for every field of a type.
func always(words string) func(*Field) string {
	return func(*Field) string { return words }
}

func wantedDecimal(f *Field) string {
	before := cmp.Or(f.Precision, DecimalDigits) - f.Scale
	return fmt.Sprintf("a decimal with at most %d digits before the point and %d after", before, f.Scale)
}

func wantedClock(f *Field) string {
	return fmt.Sprintf("a time like 13:05:00, within %d hours of zero, with at most %d digits after the point", maxClockHours, f.Scale)
}

func parseStringValue(_ *Field, text string) (Value, error) { return TextValue(text), nil }

func parseIntegerValue(f *Field, text string) (Value, error) {
	n, err := parseScaled(text, f.Scale)
	return IntValue(n), err
}

func parseFloatValue(_ *Field, text string) (Value, error) {
	n, err := parseFloat(text)
	return Value{Present: true, Float: n}, err
}

func parseDecimalValue(f *Field, text string) (Value, error) {
	n, err := parseScaled(text, f.Scale)
	if !fitsDecimal(n) {
		err = errOutOfRange
	}
	return IntValue(n), err
}

func parseBooleanValue(_ *Field, text string) (Value, error) {
	if text != "true" && text != "false" {
		return BoolValue(false), errMisspelled
	}
	return BoolValue(text == "true"), nil
}

func parseDateTimeValue(_ *Field, text string) (Value, error) {
	millis, err := parseDateTime(text)
	return IntValue(millis), err
}

func parseDateValue(_ *Field, text string) (Value, error) {
	millis, err := parseDateTime(text + "T00:00:00Z")
	return IntValue(millis), err
}

func parseBinaryValue(_ *Field, text string) (Value, error) {
	decoded, err := base64.StdEncoding.DecodeString(text)
	if err != nil {
		err = errMisspelled
	}
	return TextValue(string(decoded)), err
}
