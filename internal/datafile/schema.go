package datafile

import (
	"maps"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/pkg/event"
)

// The columns that Copy adds to a file of rejected rows. An import ignores them.
const (
	lineColumn   = "_line"
	fieldColumn  = "_field"
	reasonColumn = "_reason"
	// textMember holds a JSON row that could not be parsed.
	textMember = "_text"
)

// field is a template's field or sub-field.
type field struct {
	event.FieldDescription
	path   string
	label  string // "path": as JSON
	index  int    // in schema.fields, and in a row's values
	parent *field
	isKey  bool
	// syntax is how its values are spelled, and elementSyntax how those of a list's elements are.
	syntax, elementSyntax syntax
}

// ignored stands for a column that is to be left out.
var ignored = &field{}

// schema finds the field that a column's name means.
type schema struct {
	name string
	// fields are sorted by path, so that a row's identity does not depend on the order of declaration.
	fields   []*field
	keyParts int
	exact    map[string]*field
	folded   map[string]*field // nil where two fields fold alike
}

func newSchema(d event.Description) *schema {
	s := &schema{name: d.Name, keyParts: len(d.PrimaryKey), exact: map[string]*field{}, folded: map[string]*field{}}
	s.add(d.Fields, nil)
	for at, path := range slices.Sorted(maps.Keys(s.exact)) {
		f := s.exact[path]
		f.index = at
		f.isKey = slices.Contains(d.PrimaryKey, path)
		s.fields = append(s.fields, f)
		if _, taken := s.folded[fold(path)]; taken {
			f = nil
		}
		s.folded[fold(path)] = f
	}
	// A cold file holds an adopted document twice: whole, and as fields. An import can store only the
	// fields, so it ignores the whole document, as it does the columns that Copy adds.
	for _, name := range []string{lineColumn, fieldColumn, reasonColumn, bsonvalue.DumpMember} {
		if s.exact[name] == nil {
			s.exact[name] = ignored
		}
	}
	return s
}

func (s *schema) add(descriptions []event.FieldDescription, parent *field) {
	for _, d := range descriptions {
		f := &field{FieldDescription: d, path: d.Name, parent: parent}
		f.syntax = syntaxOf(d.Type)
		f.elementSyntax = syntaxOf(d.Of)
		if parent != nil {
			f.path = parent.path + "." + d.Name
			f.Hidden = d.Hidden || parent.Hidden
		}
		f.label = string(rawjson.AppendString(nil, f.path)) + ":"
		s.exact[f.path] = f
		s.add(d.Fields, f)
	}
}

// rename applies --map and --ignore. If a --map target is not a field, it returns that target.
func (s *schema) rename(o Options) (unknown string) {
	targets := map[string]*field{}
	for column, path := range o.Map {
		if targets[column] = s.find(path); targets[column] == nil {
			return path
		}
	}
	for _, column := range o.Ignore {
		targets[column] = ignored
	}
	for column, f := range targets {
		if other := s.folded[fold(column)]; other != nil {
			s.exact[other.path] = f
		}
		s.exact[column] = f
		s.folded[fold(column)] = f
	}
	return ""
}

// find returns the field that a column's name means, or nil.
func (s *schema) find(name string) *field {
	if f := s.exact[name]; f != nil {
		return f
	}
	if folded := fold(name); folded != "" {
		return s.folded[folded]
	}
	return nil
}

// fold keeps only a name's letters and digits, in lower case: "Unit Price" is unit_price.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || unicode.IsMark(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKC.String(name))
}

func (s *schema) paths() (paths []string) {
	for _, f := range s.fields {
		if f.Type != "object" {
			paths = append(paths, f.path)
		}
	}
	return paths
}

func (s *schema) noField(name string) string {
	name = excerpt(name)
	return s.name + " has no field \"" + name + "\"" + suggest.Hint(name, s.paths())
}
