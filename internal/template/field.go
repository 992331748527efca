package template

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// Field is a declared or built-in field.
type Field struct {
	Name   string
	Path   string // dotted, from the top of the record
	Column string // the stored name, within its object
	Index  int    // its place in a Record
	Type   Type
	// typeRow is the Type's row of typeTable, kept so that no value needs a search. Read it with spec.
	typeRow *typeSpec

	Parent   *Field
	Children []*Field
	Element  *Field // of a list; it holds the options that apply to each element

	Required  bool
	Immutable bool
	Hidden    bool
	ReadOnly  bool // set by BEDS, or by the server of an adopted table
	Derived   bool // kept for searching, and returned only when selected
	Indexed   bool // the key, or part of a declared index
	MaxLength int  // characters, or bytes of binary; 0 is no limit
	Scale     int  // digits after the point: of a decimal, or of an adopted datetime's or time's seconds

	// These describe a column or parameter of an adopted table. An Adopted field may hold its Value in
	// another member than its type usually does, so make and read one with the Parse and Append methods.
	Adopted       bool
	Keyed         bool // part of the primary key
	ServerDefault bool // a create may leave it to the server
	Unsigned      bool // an integer of 0 to 2^64-1
	Bits          int  // 32 for a narrow integer or float
	Precision     int  // a decimal's digits in all
	Format        Format
	Mixed         bool // json in a collection, where it is any BSON value; see mixed.go
	Mode          Mode // of a parameter
	form          form
	scoped        bool // the key of a tenant_scoped template
	ofTenants     bool // the key of a tenant_scoped template, or of its rollup

	Default, Min, Max Value
	Enum              []Value
}

// StoredPath joins the stored names of the field and the objects around it.
func (f *Field) StoredPath(separator string) string {
	if f.Parent == nil {
		return f.Column
	}
	return f.Parent.StoredPath(separator) + separator + f.Column
}

// Check applies the field's options to a value of its type.
func (f *Field) Check(v Value) error {
	if !v.Present {
		return nil
	}
	for at, element := range v.List {
		if err := f.Element.Check(element); err != nil {
			return fmt.Errorf("element %d %w", at, err)
		}
	}
	if f.Adopted {
		if err := f.checkColumn(v); err != nil {
			return err
		}
	}
	if f.MaxLength > 0 && len(v.Text) > f.MaxLength {
		if f.Type == Binary {
			return fmt.Errorf("is %d bytes; its max_length is %d", len(v.Text), f.MaxLength)
		}
		if length := utf8.RuneCountInString(v.Text); length > f.MaxLength {
			return fmt.Errorf("is %d characters; its max_length is %d", length, f.MaxLength)
		}
	}
	if f.Indexed && endsInNUL(v.Text) {
		return errors.New("is indexed, and so cannot end in U+0000")
	}
	if f.Min.Present && v.Compare(f.Min) < 0 {
		return fmt.Errorf("must be at least %s", f.AppendJSON(nil, f.Min))
	}
	if f.Max.Present && v.Compare(f.Max) > 0 {
		return fmt.Errorf("must be at most %s", f.AppendJSON(nil, f.Max))
	}
	if len(f.Enum) > 0 && !slices.ContainsFunc(f.Enum, v.Equal) {
		choices := make([]string, len(f.Enum))
		for at, choice := range f.Enum {
			choices[at] = string(f.AppendJSON(nil, choice))
		}
		return errors.New("must be one of " + strings.Join(choices, ", "))
	}
	return nil
}

// endsInNUL reports whether text ends in U+0000. When MariaDB sorts without an index, it takes such
// text as equal to the same text without the NULs. A second sort by length would separate them, but
// would keep an index from being used.
func endsInNUL(text string) bool { return strings.HasSuffix(text, "\x00") }

// NeverNull reports whether the store itself rules out null. A required field does not count:
// records written before it was required may lack it.
func (f *Field) NeverNull() bool { return f.Keyed || f.ReadOnly && f.Required && !f.Adopted }
