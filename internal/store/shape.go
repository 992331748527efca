package store

import (
	"context"
	"fmt"
	"strconv"

	"github.com/beds-go/beds/internal/template"
)

// Migrator looks at and changes the table of any managed template, served or not.
type Migrator interface {
	// Inspect returns nil if there is no table.
	Inspect(ctx context.Context, t *template.Template) (*Shape, error)
	// Hazard returns what the table's owner must change before BEDS can keep its promises there, or nil.
	Hazard(ctx context.Context, t *template.Template) (*Hazard, error)
	// CountValues counts the records in which a stored field is not null.
	CountValues(ctx context.Context, t *template.Template, stored string) (int64, error)
	// Alter makes a change of a [Plan]. It is harmless to repeat, also while another node makes it.
	Alter(ctx context.Context, t *template.Template, change Alteration) error
}

// Hazard is a change that a table needs, and that BEDS cannot make.
type Hazard struct {
	Change string
	// Reason says what would go wrong, and how to make the change.
	Reason string
}

// Shape is a table as it is.
type Shape struct {
	// Fields has an entry for each of the template's, in its order.
	Fields []StoredField
	// Leftovers are the stored names of fields that BEDS made, and the template no longer has.
	Leftovers []string
	Indexes   []string
	// OutdatedIndexes means that the indexes work, but that a new table would have faster ones.
	OutdatedIndexes bool
}

// StoredField is how a template's field is stored.
type StoredField struct {
	Name string
	// Type is spelled by [TypeName], and empty if the field is not stored yet.
	Type string
	// Becoming is the type that an unfinished conversion is to give it.
	Becoming string
	// Unfit means that the field cannot be written as things are: it needs a column, or a wider one.
	Unfit bool
}

// tenantKeyType is the stored type of the key of a tenant_scoped template or its rollup. It is how a plan
// recognises such a table.
const tenantKeyType = "string with its tenant"

// TypeName names a field's type with just the detail that decides how a stored value is read. Both stores
// keep this name beside the data.
func TypeName(f *template.Field) string {
	if f.HoldsTenant() {
		return tenantKeyType
	}
	name := string(f.Type.StoredAs())
	if f.Type == template.Decimal {
		name += " with scale " + strconv.Itoa(f.Scale)
	}
	if f.Element != nil {
		name += " of " + TypeName(f.Element)
	}
	return name
}

// ScaleOf returns the digits after the point of an integer or decimal, given its [TypeName].
func ScaleOf(typeName string) (scale int, exact bool) {
	if typeName == string(template.Integer) {
		return 0, true
	}
	_, err := fmt.Sscanf(typeName, "decimal with scale %d", &scale)
	return scale, err == nil
}
