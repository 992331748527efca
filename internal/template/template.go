// Package template holds the data types that users declare, and all that follows from them:
// which values fit, what a change does to a record, and what a query means. The stores only
// keep and find records, which is why both give the same answers.
package template

import (
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/pkg/event"
)

// Store names where a template's records live.
type Store string

// The stores.
const (
	Rel Store = "rel"
	Rec Store = "rec"
)

// ReadKey is the routing key of the store's fetches.
func (s Store) ReadKey() string {
	if s == Rel {
		return event.KeyRelRead
	}
	return event.KeyRecRead
}

// WriteKey is the routing key of the store's writes.
func (s Store) WriteKey() string {
	if s == Rel {
		return event.KeyRelWrite
	}
	return event.KeyRecWrite
}

// ObjectKey is the routing key of the store's bulk and schema operations.
func (s Store) ObjectKey() string {
	if s == Rel {
		return event.KeyRelObj
	}
	return event.KeyRecObj
}

// Template is one data type. It is not modified once loaded.
type Template struct {
	Name  string
	Store Store
	Table string // the table or collection
	// Managed means that BEDS made the table, with the fields id, version, created and updated.
	Managed bool
	// Adopted means managed = false: a DBA owns the table, and BEDS never alters it. One that only
	// declares procedures has no Table and no Fields.
	Adopted bool
	// AtLeastOnce allows writes where a receipt cannot commit with its effect.
	AtLeastOnce bool
	Procedures  []*Procedure
	// Changes sends each change to the change feed, and Audited to the audit trail.
	Changes, Audited bool
	Warehouse        *Warehouse
	// Rollups are the templates that are computed from this one. Each of those has a Rollup.
	Rollups []*Template
	Rollup  *Rollup
	// Cool means that this is the copy of a template that describes its table in the cool tier.
	Cool bool

	// Fields lists every field, each object just before its sub-fields. A [Record] has this order.
	Fields  []*Field
	Indexes []Index

	Keys             []*Field // the primary key; an adopted table may have none
	Key              *Field   // the one string key; nil if Adopted
	Version          *Field   // nil unless Managed or declared
	Created, Updated *Field   // nil unless Managed
	Deleted          *Field   // nil unless deletes are soft
	Tenant           *Field   // nil unless tenant_scoped
	Owner            *Field   // nil unless the rules name one
	Access           Access
	// RowDigest orders the rows of a MariaDB table that has no key. It is not among the Fields, and comes
	// after them in a Record: its Text is a digest of the row, and its Int counts equal rows from 1.
	RowDigest *Field

	readOnly, transactional bool
	builtIn                 bool // a request with no tenant reaches every tenant's records
	ofParams                bool // its fields are a procedure's parameters

	top    []*Field
	byPath map[string]*Field
}

// Index is a declared index.
type Index struct {
	Sorts  []Sort
	Unique bool
	// wasUnique marks an index of a cool table that is unique in the live one. The key is not added to
	// it, because that could make it too large.
	wasUnique bool
}

// Fields returns the index's fields as declared, for names and messages.
func (i Index) Fields() []string {
	fields := make([]string, len(i.Sorts))
	for at, sort := range i.Sorts {
		fields[at] = sort.String()
	}
	return fields
}

func (i Index) String() string { return strings.Join(i.Fields(), ", ") }

// Sort is a field and a direction. Nulls are the smallest values.
type Sort struct {
	Field      *Field
	Descending bool
	// Collated leaves the order of text to the server, so that the key's own index can serve it.
	Collated bool
}

func (s Sort) String() string {
	if s.Descending {
		return "-" + s.Field.Path
	}
	return s.Field.Path
}

// Top returns the fields that are not inside an object.
func (t *Template) Top() []*Field { return t.top }

// Field returns the field at a dotted path, or nil.
func (t *Template) Field(path string) *Field { return t.byPath[path] }

// TotalOrder returns sorts ended by the key, so that no two records tie. The key follows the
// direction of the last sort, which lets one index serve an order and its reverse.
func (t *Template) TotalOrder(sorts []Sort) []Sort {
	if t.Adopted {
		return t.adoptedOrder(sorts)
	}
	if at := slices.IndexFunc(sorts, func(s Sort) bool { return s.Field == t.Key }); at >= 0 {
		return sorts[:at+1]
	}
	return append(slices.Clip(sorts), Sort{Field: t.Key, Descending: len(sorts) > 0 && sorts[len(sorts)-1].Descending})
}

// adoptedOrder ends the sorts with the template's tie breakers.
func (t *Template) adoptedOrder(sorts []Sort) []Sort {
	descending := len(sorts) > 0 && sorts[len(sorts)-1].Descending
	sorts = slices.Clip(sorts)
	for _, f := range t.tieBreakers() {
		if !slices.ContainsFunc(sorts, func(s Sort) bool { return s.Field == f }) {
			sorts = append(sorts, Sort{Field: f, Descending: descending, Collated: f.Keyed})
		}
	}
	return sorts
}

// tieBreakers returns the key. Without one, it returns a short field, which keeps most records apart,
// and then for MariaDB the row's digest. MongoDB's remaining ties are counted by a [Place].
func (t *Template) tieBreakers() []*Field {
	if len(t.Keys) > 0 {
		return t.Keys
	}
	isID := func(f *Field) bool { return f.Column == mongoID && !f.Hidden && f.Type.ordered() }
	if at := slices.IndexFunc(t.top, isID); at >= 0 && t.Store == Rec {
		return t.top[at : at+1]
	}
	var fields []*Field
	isShort := func(f *Field) bool {
		return !f.Hidden && f.Type.indexable() && f.MaxLength <= MaxSortLength
	}
	if at := slices.IndexFunc(t.Fields, isShort); at >= 0 {
		fields = append(fields, t.Fields[at])
	}
	if t.RowDigest != nil {
		fields = append(fields, t.RowDigest)
	}
	return fields
}

// add appends a field to the template, inside parent unless that is nil, and returns it.
func (t *Template) add(f *Field, parent *Field) *Field {
	f.Index = len(t.Fields)
	f.Parent = parent
	f.Path = f.Name
	f.typeRow = f.Type.spec()
	if f.Column == "" {
		f.Column = f.Name
	}
	if parent == nil {
		t.top = append(t.top, f)
	} else {
		parent.Children = append(parent.Children, f)
		f.Path = parent.Path + "." + f.Name
		f.Hidden = f.Hidden || parent.Hidden
		f.Immutable = f.Immutable || parent.Immutable
	}
	if f.Index == 0 && !t.Adopted {
		t.Keys = []*Field{f} // Unless a template is adopted, its first field is its key.
	}
	if t.byPath == nil {
		t.byPath = map[string]*Field{}
	}
	t.Fields = append(t.Fields, f)
	t.byPath[f.Path] = f
	return f
}

// visible returns a field that a request may read or search.
func (t *Template) visible(path string) (*Field, *event.Error) {
	f := t.byPath[path]
	if f == nil {
		return nil, t.unknownField(path)
	}
	if f.Hidden {
		return nil, invalid(path, "%s is hidden: it is never returned or searched", path)
	}
	return f, nil
}

func (t *Template) unknownField(path string) *event.Error {
	var known []string
	for _, f := range t.Fields {
		if !f.Hidden {
			known = append(known, f.Path)
		}
	}
	path = clip.Short(path)
	return invalid(path, "%s has no field %q%s", t.Name, path, suggest.Hint(path, known))
}

func invalid(field, format string, args ...any) *event.Error {
	return event.Errorf(event.CodeInvalid, field, format, args...)
}
