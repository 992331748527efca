package template

import (
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// NewImport checks a row of a bulk import, and returns the change that creates it. Unlike a write,
// a row may bring the fields that BEDS sets, so that an export can be put back as it was.
// The row belongs to the tenant that its tenant field names.
func (t *Template) NewImport(row []byte) (*Change, *event.Error) {
	var tenant string
	if t.Tenant != nil {
		if tenant, _ = rawjson.Text(rawjson.Member(row, t.Tenant.Name)); !validName.MatchString(tenant) {
			return nil, invalid(t.Tenant.Path, "%s must be a tenant's name: 1 to 64 letters, digits, _ or -", t.Tenant.Path)
		}
	}
	return t.NewTenantImport(tenant, row)
}

// CheckImporter refuses a bulk import by an ordinary user, because its rows could name any owner.
// It also refuses one that lacks a tenant, if the template needs one.
func (t *Template) CheckImporter(r *event.Request) *event.Error {
	if t.rulesApplyTo(r.Actor) {
		return event.Errorf(event.CodeForbidden, "op", "%s needs the role %s", r.Op, event.RoleOperator)
	}
	_, err := t.scopeOf(r, event.OpWrite)
	return err
}

// NewTenantImport is NewImport for a row that must be a given tenant's, if the template has tenants.
func (t *Template) NewTenantImport(tenant string, row []byte) (*Change, *event.Error) {
	if kind := rawjson.KindOf(row); kind != rawjson.Object {
		return nil, invalid("", "a row must be an object, not %s", kind)
	}
	data := append(make([]byte, 0, len(row)), '{')
	stamps := Record{}
	for name, raw := range rawjson.Members(row) {
		f := t.byPath[string(name)]
		if f != nil && f.Adopted && f.ReadOnly && !f.Keyed {
			// An export has the generated columns, and the server makes them again.
			continue
		}
		if f == nil || !t.Managed || !t.isStamp(f) {
			data = append(rawjson.AppendName(data, string(name)), raw...)
			continue
		}
		v, err := f.ParseJSON(raw)
		if err != nil {
			return nil, invalid(f.Path, "%s %v", f.Path, err)
		}
		const versionLimit = 1 << 62
		if f == t.Version && v.Present && (v.Int < 1 || v.Int > versionLimit) {
			return nil, invalid(f.Path, "%s must be from 1 to %d", f.Path, versionLimit)
		}
		if len(stamps) == 0 {
			stamps = t.NewRecord()
		}
		stamps[f.Index] = v
	}
	c, err := t.NewChange(&event.Request{Op: event.OpWrite, Tenant: tenant, Data: append(data, '}')})
	if err != nil {
		return nil, err
	}
	c.stamps = stamps
	return c, nil
}

// isStamp reports whether the field is a stamp: the version, or a time that BEDS sets on a change.
func (t *Template) isStamp(f *Field) bool {
	return f == t.Version || f == t.Created || f == t.Updated || f == t.Deleted
}

// stampOf returns the value that an imported row gives for a stamp, or null. f may be nil.
func (c *Change) stampOf(f *Field) Value {
	switch {
	case f != nil && f.Adopted && f == c.Template.Version:
		return c.values[f.Index]
	case f == nil || len(c.stamps) == 0:
		return Value{}
	}
	return c.stamps[f.Index]
}

// Replacing returns the imported row as an upsert.
func (c *Change) Replacing() *Change {
	replacing := *c
	replacing.Op = event.OpUpsert
	return &replacing
}

// finishImport copies the row's stamps into next. It also keeps the hidden fields that the row leaves
// out, because an export never has them. A version must not go back, so if the row's version is not
// above the stored one, the record is stamped as for any other change.
func (c *Change) finishImport(old, next Record) {
	t := c.Template
	ahead := old == nil || c.isAheadOf(old)
	for _, f := range t.Fields {
		switch stamp := c.stampOf(f); {
		case stamp.Present && (ahead || f == t.Deleted):
			next[f.Index] = stamp
		case stamp.Present && f.Adopted:
			// At the column's limit this is null, and the server refuses it.
			next[f.Index], _ = f.add(old[f.Index], f.whole(1))
		case old != nil && c.Keeps(f) && (f.Parent == nil || next[f.Parent.Index].Present && c.keepsHidden(f.Parent)):
			next[f.Index] = old[f.Index]
		}
	}
}

// Keeps reports whether the change is an import that leaves a hidden field as it is.
func (c *Change) Keeps(f *Field) bool { return c.stamps != nil && f.Hidden && !c.Names(f) }

// keepsHidden is false inside a hidden object that the row gives, and so replaces whole.
func (c *Change) keepsHidden(object *Field) bool {
	return !object.Hidden || c.uses[object.Index] == unnamed
}

func (c *Change) isAheadOf(old Record) bool {
	version := c.stampOf(c.Template.Version)
	return version.Present && version.Compare(old[c.Template.Version.Index]) > 0
}

// Reaches reports whether a stored record is within the change's tenant and access rules.
func (c *Change) Reaches(old Record) bool { return c.scope.filter.Matches(old) }

// Agrees reports whether a stored record has every value that the imported row gives.
func (c *Change) Agrees(old Record) bool {
	t := c.Template
	for _, f := range t.Fields {
		if c.Names(f) && f != t.Version && !c.values[f.Index].Equal(old[f.Index]) {
			return false
		}
	}
	return c.stampOf(t.Deleted).Present == t.SoftDeleted(old)
}

// Alters reports whether replacing a stored record with the imported row would do more than
// raise its version.
func (c *Change) Alters(old Record) bool {
	t := c.Template
	if !c.Agrees(old) || c.isAheadOf(old) {
		return true
	}
	next, refusal := c.Replacing().Apply(t.KeyOf(old), old, time.Time{})
	for _, f := range t.Fields {
		if refusal != nil || !t.isStamp(f) && (c.Names(f) || !f.ServerDefault) && !next[f.Index].Equal(old[f.Index]) {
			return true
		}
	}
	return false
}
