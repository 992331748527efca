package gateway

import (
	"slices"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// The gateway enforces an API key's scope. The pools enforce a user's access rules and the separation of
// tenants, using the actor and tenant that are set here.

func (c *caller) isOperator() bool {
	return c.keyless || slices.Contains(c.actor.Roles, event.RoleOperator)
}

func (c *caller) String() string {
	if c.isUser() {
		return "this user"
	}
	return "the API key " + c.actor.ID
}

func concernsUsers(op event.Op) bool {
	key := protocol.KeyOf(op)
	return key != "" && key != event.KeyAdmin && key != event.KeyJobs
}

// permit checks that the caller may send an op. "*" in a key's scope covers only the ordinary ops, unless the
// key has the operator role.
func (c *caller) permit(op event.Op) *event.Error {
	name := string(op)
	switch guarded := protocol.IsOperators(op) || concernsUsers(op) && !c.isUser(); {
	case op == event.OpBulkExport && c.operations.Allows(string(event.OpFetch)):
	case !c.operations.Allows(name):
		return event.Errorf(event.CodeForbidden, "op", "%s may not %s", c, op)
	case guarded && !c.isOperator() && !c.operations.Names(name):
		return event.Errorf(event.CodeForbidden, "op", "%s needs the role %s, or an API key that lists it among its operations", op, event.RoleOperator)
	case c.tenant != "" && protocol.Lookup(op).Who >= protocol.Operators:
		return event.Errorf(event.CodeForbidden, "op", "%s concerns every tenant, and %s belongs to one", op, c)
	}
	return nil
}

// mayUse checks that the caller may use the template.
func (c *caller) mayUse(t *template.Template) *event.Error {
	switch {
	case t.Internal() && !c.isOperator() && !c.templates.Names(t.Name):
		return event.Errorf(event.CodeForbidden, "template", "%s needs the role %s, or an API key that lists it among its templates", t.Name, event.RoleOperator)
	case !c.templates.Allows(t.Name) || !t.OpenTo(c.actor) || t == template.Logger && c.tenant != "":
		return event.Errorf(event.CodeForbidden, "template", "%s may not use the template %q", c, t.Name)
	}
	return nil
}

// lookup returns a template that the caller may use. It checks the scope first, so that a key learns nothing
// about the templates outside it.
func (c *call) lookup(name string) (*template.Template, *event.Error) {
	if name != "" && !c.caller.templates.Allows(name) {
		return nil, event.Errorf(event.CodeForbidden, "template", "%s may not use the template %q", c.caller, clip.Short(name))
	}
	t, err := c.templates.Lookup(name)
	if err != nil {
		t = template.Elsewhere(name)
	}
	switch {
	case t != nil:
		return t, c.caller.mayUse(t)
	case name != "" && (!c.caller.templates.All() || c.caller.isUser()):
		err = event.Errorf(event.CodeNotFound, "template", "there is no template %q", clip.Short(name))
	}
	return nil, err
}

// tenantFor returns the tenant to act for. The caller's own tenant, the header and the tenant that a request
// names must all agree.
func (c *call) tenantFor(named string) (string, *event.Error) {
	tenant := c.caller.tenant
	for _, given := range c.r.Header[tenantHeader] {
		if cause := protocol.CheckTenant(given); cause != nil {
			return "", cause
		}
		if tenant = agree(tenant, given); tenant == "" {
			return "", errTenantsDiffer()
		}
	}
	if named != "" {
		if tenant = agree(tenant, named); tenant == "" {
			return "", errTenantsDiffer()
		}
	}
	if tenant != c.caller.tenant && c.caller.isUser() && !c.caller.isOperator() {
		return "", event.Errorf(event.CodeForbidden, "tenant", "this user belongs to no tenant")
	}
	return tenant, nil
}

// agree returns given, or "" if a different tenant is already settled.
func agree(settled, given string) string {
	if settled != "" && settled != given {
		return ""
	}
	return given
}

func errTenantsDiffer() *event.Error {
	return event.Errorf(event.CodeForbidden, "tenant", "the caller's own tenant, the %s header and the request's tenant must agree", tenantHeader)
}

// request starts a request in the caller's name.
func (c *call) request(op event.Op, templateName string) event.Request {
	return event.Request{Op: op, Template: templateName, Actor: c.caller.actor, Tenant: c.tenant, Traceparent: traceparent(c.r.Header)}
}
