package template

import (
	"cmp"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/pkg/event"
)

// accessScope says which records one request may touch. Every query and change is made with one, so
// access rules and tenants are enforced on every path. Its zero value allows all records.
type accessScope struct {
	tenant string
	// owner is the id of the user who makes the request. It is empty if the template has no owner
	// field, or if the caller is not a user.
	owner string
	// ownerFixed means that the user cannot choose a record's owner.
	ownerFixed bool
	// filter matches the tenant's records and, with a grant of OwnRecords, only the user's.
	filter *Filter
	// writeOnly means that the user may change records that it may not fetch.
	writeOnly bool
}

func (t *Template) scopeOf(r *event.Request, op event.Op) (accessScope, *event.Error) {
	grant := t.Grant(r.Actor, op)
	if grant == NoRecords {
		return accessScope{}, t.forbid(op)
	}
	if t.Tenant != nil && r.Tenant == "" && !t.builtIn {
		return accessScope{}, invalid("tenant", "%s is tenant_scoped, so a request needs a tenant", t.Name)
	}
	scope := t.tenantScope(r.Tenant)
	scope.writeOnly = op != event.OpWrite && t.Grant(r.Actor, event.OpFetch) < grant
	scope.ownerFixed = t.rulesApplyTo(r.Actor)
	if t.Owner != nil && r.Actor != nil && (scope.ownerFixed || r.Actor.Source == event.SourceLogin) {
		scope.owner = r.Actor.ID
	}
	if grant == OwnRecords {
		v, err := t.Owner.ParseText(scope.owner)
		if err != nil {
			return accessScope{}, t.forbid(op)
		}
		scope.filter = all(scope.filter, test(t.Owner, In, v))
	}
	return scope, nil
}

func (t *Template) tenantScope(tenant string) accessScope {
	if t.Tenant == nil || tenant == "" {
		return accessScope{}
	}
	return accessScope{tenant: tenant, filter: test(t.Tenant, In, TextValue(tenant))}
}

// setTenantAndOwner refuses a change that names another tenant. If the change gives a whole record,
// it also fills in the tenant and the owner.
func (c *Change) setTenantAndOwner(whole bool) *event.Error {
	t := c.Template
	if c.scope.tenant != "" {
		f := t.Tenant
		if c.Names(f) && c.values[f.Index].Text != c.scope.tenant {
			return event.Errorf(event.CodeForbidden, f.Path, "%s must be the request's tenant, %s", f.Path, c.scope.tenant)
		}
		if whole {
			if err := c.give(f, c.scope.tenant); err != nil {
				return err
			}
		}
	}
	if f := t.Owner; c.scope.owner != "" && whole && (!c.Names(f) || !c.values[f.Index].Present) {
		c.ownerImplied = true
		return c.give(f, c.scope.owner)
	}
	return nil
}

func (c *Change) give(f *Field, text string) *event.Error {
	v, err := f.ParseText(text)
	if err == nil {
		err = f.Check(v)
	}
	if err != nil {
		return invalid(f.Path, "%s cannot hold %q: it %v", f.Path, clip.Short(text), err)
	}
	c.uses[f.Index] = assigned
	c.values[f.Index] = v
	return nil
}

// keepOwner makes sure that a stored record keeps its owner, and that a new one belongs to the user
// who creates it.
func (c *Change) keepOwner(old, next Record) *event.Error {
	f := c.Template.Owner
	if c.scope.owner == "" {
		return nil
	}
	want, _ := f.ParseText(c.scope.owner) // An id that the field cannot hold equals none of its values.
	if old != nil {
		want = old[f.Index]
	}
	if c.ownerImplied {
		next[f.Index] = want
	}
	if c.scope.ownerFixed && !next[f.Index].Equal(want) {
		return event.Errorf(event.CodeForbidden, f.Path, "%s is the record's owner, which BEDS sets", f.Path)
	}
	return nil
}

// outOfScope returns the error for a record that belongs to another tenant or owner. To reveal as
// little as it can, it tells a create that the key is taken, and any other op that there is no record.
func (c *Change) outOfScope(key string) *event.Error {
	t := c.Template
	switch c.Op {
	case event.OpWrite, event.OpUpsert:
		return t.taken(key)
	case event.OpRestore:
		return t.notDeleted(key)
	}
	return t.NotFound(key)
}

// hideUnreadableFields limits the reply to the key and the version, for a user who may not fetch the
// record. It also refuses a where, because what a filter matches would reveal the records' values.
func (c *Change) hideUnreadableFields(r *event.Request) *event.Error {
	t := c.Template
	if r.Where != nil {
		return event.Errorf(event.CodeForbidden, "where", "this user may not fetch all that it may %s in %s, so it must name a record by key", c.Op, t.Name)
	}
	c.Select = make(Selection, len(t.Fields))
	for _, f := range t.Fields {
		c.Select[f.Index] = f == t.Version || f == t.Key || f.Keyed
	}
	return nil
}

// Guard returns what must still hold of a record when the change is stored, or nil.
func (c *Change) Guard() *Filter { return cmp.Or(c.Where, c.scope.filter) }
