package template

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/base/tomlfile"
)

const (
	defaultStringLength = 255
	maxObjectDepth      = 8
	maxColumnLength     = 64
)

var (
	validFieldName = regexp.MustCompile(`^\pL[\pL\pM\pN_-]{0,63}$`)
	validColumn    = regexp.MustCompile(`^[\pL\pN]([\pL\pM\pN_ -]*[\pL\pM\pN_])?$`)
	systemFields   = []string{"id", "version", "created", "updated", "deleted"}
	// adoptedOptions are the options of a field that only a template with managed = false takes.
	adoptedOptions = []string{"read_only", "server_default", "unsigned", "bits", "precision", "format"}
)

type fieldFile struct {
	Type      Type             `toml:"type"`
	Of        Type             `toml:"of"`
	Fields    *tomlfile.Node   `toml:"fields"`
	Column    string           `toml:"column"`
	Required  bool             `toml:"required"`
	Immutable bool             `toml:"immutable"`
	Hidden    bool             `toml:"hidden"`
	MaxLength *int             `toml:"max_length"`
	Scale     *int             `toml:"scale"`
	Default   *tomlfile.Node   `toml:"default"`
	Min       *tomlfile.Node   `toml:"min"`
	Max       *tomlfile.Node   `toml:"max"`
	Enum      []*tomlfile.Node `toml:"enum"`

	ReadOnly      bool   `toml:"read_only"`
	ServerDefault bool   `toml:"server_default"`
	Unsigned      bool   `toml:"unsigned"`
	Bits          int    `toml:"bits"`
	Precision     *int   `toml:"precision"`
	Format        Format `toml:"format"`
	Mode          Mode   `toml:"mode"`
}

func (t *Template) parseFields(table *tomlfile.Node, parent *Field) (faults []error) {
	for _, node := range table.Children {
		var spec fieldFile
		var err error
		switch node.Kind {
		case tomlfile.String:
			spec.Type = Type(node.Text)
		case tomlfile.Table:
			err = tomlfile.Bind(node, &spec)
		default:
			err = node.Errorf(`field %s must be a type, like "string", or a table of options`, node.Key)
		}
		f := t.add(&Field{
			Name: node.Key, Column: spec.Column, Type: spec.Type,
			Required: spec.Required, Immutable: spec.Immutable, Hidden: spec.Hidden, Adopted: t.Adopted,
		}, parent)
		if err == nil {
			err = t.checkNames(f, node)
		}
		if err == nil {
			err = t.parseOptions(f, node, &spec)
		}
		if err != nil {
			faults = append(faults, err)
		} else if f.Type == Object {
			faults = append(faults, t.parseFields(spec.Fields, f)...)
		}
	}
	return faults
}

// checkNames checks a field's name and column. Both stores follow MariaDB's rules, under which each
// sub-field of an object is a column too.
func (t *Template) checkNames(f *Field, node *tomlfile.Node) error {
	if t.Adopted {
		return t.checkAdoptedNames(f, node)
	}
	column := f.StoredPath("_")
	switch {
	case !validFieldName.MatchString(f.Name):
		return node.Errorf("the field name %q must start with a letter, and go on with at most 63 letters, digits, _ or -", f.Name)
	case f.Name == "and" || f.Name == "or" || f.Name == "not":
		return node.Errorf("the field name %s is reserved for filters", f.Name)
	case slices.Contains(systemFields, f.Path), t.Tenant != nil && f.Path == tenantField:
		return node.Errorf("the field %s is reserved: BEDS adds and sets it", f.Name)
	case slices.Contains(systemFields, strings.ToLower(column)):
		return node.Errorf("%s would be stored as %s, which BEDS uses; give it another column", f.Path, column)
	case !validColumn.MatchString(f.Column) || utf8.RuneCountInString(column) > maxColumnLength:
		return node.Errorf("the column %q must be at most %d letters, digits, spaces, _ or -, and start with a letter or digit", column, maxColumnLength)
	case strings.Count(f.Path, ".") >= maxObjectDepth:
		return node.Errorf("objects nest at most %d deep", maxObjectDepth)
	}
	for _, other := range t.Fields[:f.Index] {
		if strings.EqualFold(other.StoredPath("_"), column) {
			return node.Errorf("%s and %s would both be stored as %s; give one another column", other.Path, f.Path, column)
		}
	}
	return nil
}

// parseType checks the field's type, and gives a list its element. It returns the field that holds the
// options of single values: a list's element, or else the field itself.
func (t *Template) parseType(f *Field, node *tomlfile.Node, spec *fieldFile) (*Field, error) {
	if !f.Type.known() || f.Type.AdoptedOnly() && !t.Adopted {
		names := commonTypeNames()
		return nil, at(node, "type").Errorf("%s has the unknown type %q (the types are %s)%s",
			f.Path, f.Type, strings.Join(names, ", "), suggest.Hint(string(f.Type), names))
	}
	if f.Type != List {
		return f, nil
	}
	f.Element = &Field{Name: f.Name, Path: f.Path, Type: spec.Of, typeRow: spec.Of.spec()}
	if !spec.Of.Scalar() || spec.Of.AdoptedOnly() {
		return nil, at(node, "of").Errorf(`the list %s needs the scalar type of its elements, like of = "string"`, f.Path)
	}
	return f.Element, nil
}

// checkOptionsApply refuses an option that the field's type, or its kind of template, does not take.
func (t *Template) checkOptionsApply(f, scalar *Field, node *tomlfile.Node) error {
	for _, name := range adoptedOptions {
		if given := node.Child(name); given != nil && !t.Adopted {
			return given.Errorf("%s describes a column that BEDS does not manage; it needs managed = false", name)
		}
	}
	const doesNotApply = "%s does not apply to %s, which is %s"
	isRelColumn := t.Adopted && t.Store == Rel
	for _, name := range typeOptions {
		applies := f.spec().takes(name, isRelColumn) || scalar.spec().takes(name, isRelColumn)
		if given := node.Child(name); given != nil && !applies {
			return given.Errorf(doesNotApply, name, f.Path, scalar.Type)
		}
	}
	if given := node.Child("mode"); given != nil && !t.ofParams {
		return given.Errorf(doesNotApply, "mode", f.Path, scalar.Type)
	}
	return nil
}

// parseOptions checks a field's type and options, and sets them in the field.
func (t *Template) parseOptions(f *Field, node *tomlfile.Node, spec *fieldFile) error {
	scalar, err := t.parseType(f, node, spec)
	if err != nil {
		return err
	}
	if err := t.checkOptionsApply(f, scalar, node); err != nil {
		return err
	}
	kind := scalar.Type
	if t.Adopted {
		if err := f.parseColumnOptions(scalar, t.Store, node, spec); err != nil {
			return err
		}
	}
	if t.ofParams {
		f.Mode = cmp.Or(spec.Mode, ModeIn)
		if f.Mode != ModeIn && f.Mode != ModeOut && f.Mode != ModeInOut {
			return at(node, "mode").Errorf(`mode is "in", "out" or "inout"`)
		}
	}
	switch {
	case f.Type == Object && (spec.Fields == nil || spec.Fields.Kind != tomlfile.Table || len(spec.Fields.Children) == 0):
		return node.Errorf(`the object %s needs its sub-fields, like fields = { name = "string" }; for free-form data use json`, f.Path)
	case kind == Decimal && !t.Adopted && (spec.Scale == nil || *spec.Scale < 0 || *spec.Scale > DecimalDigits):
		return at(node, "scale").Errorf("the decimal %s needs a scale: its digits after the point, 0 to %d", f.Path, DecimalDigits)
	case spec.MaxLength != nil && *spec.MaxLength < 1:
		return at(node, "max_length").Errorf("max_length must be at least 1")
	case spec.MaxLength != nil:
		scalar.MaxLength = *spec.MaxLength
	case kind == Decimal:
		scalar.Scale = *spec.Scale
	case kind == String && scalar.Format == "":
		scalar.MaxLength = defaultStringLength
	}
	return f.parseValues(scalar, node, spec)
}

// parseValues reads min, max, enum and default, in that order. Each must satisfy the ones before it.
func (f *Field) parseValues(scalar *Field, node *tomlfile.Node, spec *fieldFile) (err error) {
	if scalar.Min, err = scalar.parseOption("min", spec.Min); err != nil {
		return err
	}
	if scalar.Max, err = scalar.parseOption("max", spec.Max); err != nil {
		return err
	}
	if enum := node.Child("enum"); enum != nil && len(spec.Enum) == 0 {
		return enum.Errorf("the enum of %s is empty", f.Path)
	}
	choices := make([]Value, len(spec.Enum))
	for at, choice := range spec.Enum {
		if choices[at], err = scalar.parseOption("enum", choice); err != nil {
			return err
		}
	}
	scalar.Enum = choices
	f.Default, err = f.parseOption("default", spec.Default)
	return err
}

func (f *Field) parseOption(name string, node *tomlfile.Node) (Value, error) {
	if node == nil {
		return Value{}, nil
	}
	raw, err := rawjson.Check(appendNode(nil, node))
	if err != nil {
		return Value{}, node.Errorf("the %s of %s must be finite", name, f.Path)
	}
	v, err := f.ParseJSON(raw)
	if err == nil {
		err = f.Check(v)
	}
	if err != nil {
		return Value{}, node.Errorf("the %s of %s %v", name, f.Path, err)
	}
	return v, nil
}

// appendNode spells a TOML value as JSON.
func appendNode(dst []byte, node *tomlfile.Node) []byte {
	switch node.Kind {
	case tomlfile.String:
		return rawjson.AppendString(dst, node.Text)
	case tomlfile.DateTime:
		return rawjson.AppendString(dst, strings.Replace(node.Text, " ", "T", 1))
	case tomlfile.Array:
		dst = append(dst, '[')
		for _, child := range node.Children {
			dst = appendNode(rawjson.AppendComma(dst), child)
		}
		return append(dst, ']')
	case tomlfile.Table:
		dst = append(dst, '{')
		for _, child := range node.Children {
			dst = appendNode(rawjson.AppendName(dst, child.Key), child)
		}
		return append(dst, '}')
	case tomlfile.Integer, tomlfile.Float, tomlfile.Bool:
		// JSON spells these as the node does.
	}
	return append(dst, node.Text...)
}
