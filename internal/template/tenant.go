package template

import (
	"cmp"
	"strings"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

// A managed record of a tenant is stored under the key tenant/id, so that each tenant has ids of
// its own. No tenant's name has the separator, and callers see the id alone.
const (
	tenantSeparator = "/"
	maxTenantLength = 64
	tenantField     = "tenant"
)

// addTenant gives a managed template its tenant field, after the key and the version.
func (t *Template) addTenant() {
	t.Key.scoped = true
	t.Key.ofTenants = true
	t.Key.MaxLength = maxTenantLength + len(tenantSeparator) + event.MaxIDBytes
	t.Tenant = t.add(&Field{Name: tenantField, Type: String, MaxLength: maxTenantLength, Indexed: true, ReadOnly: true, Required: true}, nil)
	t.Indexes = append(t.Indexes, Index{Sorts: []Sort{{Field: t.Tenant}}})
}

// parseTenancy checks tenant_scoped and tenant_field. Call it after the fields are parsed, because in
// an adopted table one of them holds the tenant.
func (t *Template) parseTenancy(root *tomlfile.Node, spec *templateFile) (err error) {
	switch named := root.Child("tenant_field"); {
	case named != nil && !spec.TenantScoped:
		return named.Errorf("tenant_field needs tenant_scoped = true")
	case spec.TenantScoped && spec.Procedures != nil:
		return spec.Procedures.Errorf("BEDS cannot hold a procedure to one tenant, so a tenant_scoped template declares none")
	case spec.TenantScoped && t.Adopted:
		t.Tenant, err = t.ownerOrTenantField(cmp.Or(named, root.Child("tenant_scoped")), cmp.Or(spec.TenantField, tenantField))
	}
	return err
}

// HoldsTenant reports whether the field is a key that is made with its record's tenant.
func (f *Field) HoldsTenant() bool { return f.ofTenants }

// shown returns a stored value as callers see it.
func (f *Field) shown(v Value) Value {
	if f.scoped {
		v.Text = v.Text[strings.Index(v.Text, tenantSeparator)+1:]
	}
	return v
}

// ID returns a managed record's id, given its stored key.
func (t *Template) ID(key string) string { return t.Key.shown(TextValue(key)).Text }

// storedKey is the reverse of ID. It leaves an absent key as it is.
func (t *Template) storedKey(tenant, id string) string {
	if t.Key == nil || !t.Key.scoped || tenant == "" || id == "" || id == pendingKey {
		return id
	}
	return tenant + tenantSeparator + id
}

// NewKey makes the key of a managed record whose create gave none.
func (c *Change) NewKey() string { return c.Template.storedKey(c.scope.tenant, ids.New()) }

// SetID names the managed record that the change creates.
func (c *Change) SetID(id string) { c.Key = c.Template.storedKey(c.scope.tenant, id) }

// scopeIDs puts the tenant before each value in a filter's conditions on id, so that they match stored keys.
func (t *Template) scopeIDs(f *Filter, tenant string) {
	if f == nil || t.Key == nil || !t.Key.scoped || tenant == "" {
		return
	}
	for _, part := range f.Parts {
		t.scopeIDs(part, tenant)
	}
	if f.Field != t.Key {
		return
	}
	for at := range f.Values {
		f.Values[at].Text = tenant + tenantSeparator + f.Values[at].Text
	}
	if f.Pattern != nil {
		f.Pattern.Literals[0] = tenant + tenantSeparator + f.Pattern.Literals[0]
	}
}
