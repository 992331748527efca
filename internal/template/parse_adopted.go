package template

import (
	"errors"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/tomlfile"
)

// adoptedKeys are the keys of a file that only a template with managed = false takes.
var adoptedKeys = []string{"primary_key", "version_column", "at_least_once", "transactional", "read_only", "tenant_field"}

// mongoID is the stored name of a document's key.
const mongoID = "_id"

// Reserved reports whether a name is a built-in template's.
func Reserved(name string) bool { return slices.Contains(reservedNames, strings.ToLower(name)) }

// OwnTable reports whether a table or collection is one of those that BEDS keeps for itself.
func OwnTable(name string) bool { return strings.HasPrefix(strings.ToLower(name), "beds_") }

// UsableFieldName reports whether an adopted field may have the name. It must not look like the syntax
// of where, order or select, in JSON or in a URL.
func UsableFieldName(name string) bool {
	head, _, _ := strings.Cut(name, ".")
	return !slices.Contains([]string{"", "and", "or", "not", "*"}, head) && name[0] != '-' && name == strings.TrimSpace(name) &&
		!strings.HasSuffix(name, ".asc") && !strings.HasSuffix(name, ".desc") &&
		!strings.ContainsAny(name, `,="`) && !strings.ContainsFunc(name, unicode.IsControl) && utf8.RuneCountInString(name) <= maxColumnLength
}

// parseAdopted reads the rest of a template with managed = false.
func (t *Template) parseAdopted(root *tomlfile.Node, spec *templateFile) error {
	t.AtLeastOnce = spec.AtLeastOnce
	t.readOnly = spec.ReadOnly
	t.transactional = t.Store == Rel && spec.Transactional
	switch {
	case spec.SoftDelete:
		return at(root, "soft_delete").Errorf("soft_delete needs a column of BEDS's own, and BEDS never alters a table with managed = false")
	case len(spec.Indexes) > 0:
		return spec.Indexes[0].Errorf("BEDS makes no indexes on a table with managed = false; its owner does")
	case t.Store == Rec && root.Child("transactional") != nil:
		return at(root, "transactional").Errorf("transactional is for rel; a collection with managed = false never is")
	case spec.Fields == nil && len(spec.PrimaryKey) == 0 && spec.VersionColumn == "":
		t.Table = ""
		return nil
	case spec.Fields == nil:
		return root.Errorf("a template with a key needs a [fields] table")
	}
	if err := errors.Join(t.parseFields(spec.Fields, nil)...); err != nil {
		return err
	}
	if err := t.parsePrimaryKey(at(root, "primary_key"), spec.PrimaryKey); err != nil {
		return err
	}
	if spec.VersionColumn == "" {
		return nil
	}
	f := t.byPath[spec.VersionColumn]
	if f == nil || f.Type != Integer || f.Parent != nil || f.Keyed || f.Hidden || f.Immutable {
		return at(root, "version_column").Errorf("version_column must name a top-level integer field that is not hidden, immutable or part of the key")
	}
	t.Version = f
	f.ServerDefault = true
	return nil
}

func (t *Template) parsePrimaryKey(node *tomlfile.Node, names []string) error {
	for _, name := range names {
		f := t.byPath[name]
		switch {
		case f == nil:
			return node.Errorf("%s", t.unknownField(name).Message)
		case f.Keyed:
			return node.Errorf("%s is in the key twice", name)
		case f.Parent != nil || f.Hidden || !f.Type.Scalar() && !f.Mixed:
			return node.Errorf("%s cannot be in the key, which takes top-level scalars that are not hidden", name)
		}
		f.Keyed = true
		f.Required = true
		t.Keys = append(t.Keys, f)
	}
	switch {
	case len(t.Keys) == 0 && t.Store == Rel:
		t.RowDigest = &Field{Name: "(row)", Path: "(row)", Type: String, Index: len(t.Fields), Keyed: true}
	case len(t.Keys) == 0 || t.Store == Rel:
	case len(t.Keys) > 1 || t.Keys[0].Column != mongoID:
		return node.Errorf(`a collection's key is the field that is stored as _id, like primary_key = ["_id"]`)
	case t.Keys[0].ServerDefault && t.Keys[0].Format != ObjectID:
		return node.Errorf(`only a key with format = "objectid" can be made for a write; remove server_default from %s`, t.Keys[0].Name)
	}
	return nil
}

func (t *Template) checkAdoptedNames(f *Field, node *tomlfile.Node) error {
	switch {
	case !UsableFieldName(f.Name) || t.Store == Rec && strings.Contains(f.Name, "."):
		return node.Errorf("the field name %q cannot be told apart in a filter or an order; choose another, and keep this one as its column", clip.Short(f.Name))
	case strings.ContainsRune(f.Column, 0) || t.Store == Rec && (strings.Contains(f.Column, ".") || f.Column[0] == '$'):
		return node.Errorf("the column %q cannot be reached by name", clip.Short(f.Column))
	case strings.Count(f.Path, ".") >= maxObjectDepth && f.Parent != nil:
		return node.Errorf("objects nest at most %d deep", maxObjectDepth)
	}
	for _, other := range t.Fields[:f.Index] {
		if other.Parent == f.Parent && (other.Column == f.Column || t.Store == Rel && strings.EqualFold(other.Column, f.Column)) {
			return node.Errorf("%s and %s are both stored as %s", other.Path, f.Path, f.Column)
		}
	}
	return nil
}

// parseColumnOptions reads the options that describe a DBA's column, into the field or its element.
func (f *Field) parseColumnOptions(scalar *Field, store Store, node *tomlfile.Node, spec *fieldFile) error {
	kind := scalar.Type
	f.ReadOnly = spec.ReadOnly
	f.ServerDefault = spec.ServerDefault
	scalar.Adopted = true
	scalar.Unsigned = spec.Unsigned
	scalar.Bits = spec.Bits
	scalar.Format = spec.Format
	f.Mixed = store == Rec && f.Type == JSON
	if spec.Scale != nil {
		scalar.Scale = *spec.Scale
	}
	switch {
	case store == Rel && (f.Type == Object || f.Type == List && kind != String):
		return at(node, "type").Errorf("%s must be one column: a scalar, json, or a list of string for a SET", f.Path)
	case store == Rec && (kind == Time || spec.Unsigned):
		return at(node, "type").Errorf("%s has a type that only MariaDB has", f.Path)
	case spec.Default != nil && (spec.ServerDefault || spec.ReadOnly):
		return spec.Default.Errorf("%s cannot have a default of its own and one from the server", f.Path)
	case spec.Bits != 0 && (spec.Bits != 32 && spec.Bits != 64 || spec.Unsigned):
		return at(node, "bits").Errorf("bits is 32 or 64, and not for an unsigned integer")
	case spec.Format != "" && formats[spec.Format] == nil, spec.Format == ObjectID && store == Rel:
		return at(node, "format").Errorf(`format is "uuid" or, on rec, "objectid"`)
	case kind == Decimal:
		return scalar.parsePrecision(node, spec)
	case spec.Unsigned:
		scalar.form = wide
	case kind == Float && spec.Bits == 32 && store == Rel:
		scalar.form = single
	case spec.Format != "":
		scalar.form = formatted
	case scalar.Scale < 0 || scalar.Scale > maxSecondDigits:
		return at(node, "scale").Errorf("the scale of %s is its digits after the point, 0 to %d", f.Path, maxSecondDigits)
	case kind == Time:
		scalar.form = clock
	case store == Rel && (kind == Date || kind == DateTime):
		scalar.form = calendar
	}
	return nil
}

func (f *Field) parsePrecision(node *tomlfile.Node, spec *fieldFile) error {
	f.Precision = DecimalDigits
	if spec.Precision != nil {
		f.Precision = *spec.Precision
	}
	switch {
	case f.Precision < 1 || f.Precision > maxPrecision:
		return at(node, "precision").Errorf("the precision of %s is its digits in all, 1 to %d", f.Path, maxPrecision)
	case spec.Scale == nil || f.Scale < 0 || f.Scale > min(f.Precision, maxWideScale):
		return at(node, "scale").Errorf("the decimal %s needs a scale: its digits after the point, 0 to %d", f.Path, min(f.Precision, maxWideScale))
	case f.Precision > DecimalDigits:
		f.form = wide
	}
	return nil
}
