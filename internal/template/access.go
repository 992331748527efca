package template

import (
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

// These words in an access rule have a meaning of their own, so no role may be named after them.
const (
	ruleOwner = "owner"
	ruleUser  = "user"
)

// ruledOps are the ops that can have an access rule.
var ruledOps = protocol.Names(func(o *protocol.Operation) bool {
	return o.Changes || o.Op == event.OpFetch || o.Op == event.OpCall
})

// Access says, for each op, which users may do it. Nil is a template with no rules.
type Access map[event.Op][]string

// Grant says which of a template's records an actor may use an op on.
type Grant uint8

// The grants, from the narrowest.
const (
	NoRecords Grant = iota
	OwnRecords
	AllRecords
)

// UsableRole reports whether a rule could name the role.
func UsableRole(role string) bool {
	return validName.MatchString(role) && role != ruleOwner && role != ruleUser
}

// rulesApplyTo reports whether the access rules limit the actor. They do not limit an API key, which
// has its scope instead, nor the command line or an operator.
func (t *Template) rulesApplyTo(actor *event.Actor) bool {
	switch {
	case actor == nil || actor.Source == event.SourceKey || actor.Source == event.SourceCLI:
		return false
	case actor.Source == event.SourceAnonymous:
		return true
	}
	return (t.Access != nil || actor.Source == event.SourceLogin) && !slices.Contains(actor.Roles, event.RoleOperator)
}

// Grant returns what the rules give the actor.
func (t *Template) Grant(actor *event.Actor, op event.Op) Grant {
	rule, listed := t.Access[op]
	switch {
	case !t.rulesApplyTo(actor):
		return AllRecords
	case actor.Source == event.SourceAnonymous:
		return NoRecords
	case !listed && op == event.OpRestore:
		return t.Grant(actor, event.OpDelete)
	case !listed && op == event.OpUpsert && t.Grant(actor, event.OpWrite) != NoRecords:
		return t.Grant(actor, event.OpUpdate)
	case slices.ContainsFunc(rule, func(who string) bool { return who == ruleUser || who != ruleOwner && slices.Contains(actor.Roles, who) }):
		return AllRecords
	case slices.Contains(rule, ruleOwner):
		return OwnRecords
	}
	return NoRecords
}

// OpenTo reports whether the actor may do anything at all with the template.
func (t *Template) OpenTo(actor *event.Actor) bool {
	return slices.ContainsFunc(ruledOps, func(op string) bool { return t.Grant(actor, event.Op(op)) != NoRecords })
}

func (t *Template) forbid(op event.Op) *event.Error {
	if t.Access == nil {
		return event.Errorf(event.CodeForbidden, "template", "%s has no access rules, so it is closed to users", t.Name)
	}
	return event.Errorf(event.CodeForbidden, "op", "the access rules of %s do not let this user %s", t.Name, op)
}

func (t *Template) parseAccess(table *tomlfile.Node) (err error) {
	if table == nil {
		return nil
	}
	if table.Kind != tomlfile.Table {
		return table.Errorf(`access is a table, like [access] and then fetch = ["user"]`)
	}
	if node := table.Child(ruleOwner); node != nil {
		if t.Owner, err = t.ownerOrTenantField(node, node.Text); err != nil {
			return err
		}
	}
	t.Access = Access{}
	for _, node := range table.Children {
		if node.Key == ruleOwner {
			continue
		}
		if t.Access[event.Op(node.Key)], err = t.parseRule(node); err != nil {
			return err
		}
	}
	return nil
}

func (t *Template) parseRule(node *tomlfile.Node) (rule []string, err error) {
	if !slices.Contains(ruledOps, node.Key) {
		return nil, node.Errorf("access takes owner, %s, not %q%s", strings.Join(ruledOps, ", "), clip.Short(node.Key), suggest.Hint(node.Key, ruledOps))
	}
	if node.Kind != tomlfile.Array {
		return nil, node.Errorf(`access.%s is a list of "owner", "user" or roles, like ["owner", "support"]`, node.Key)
	}
	for _, who := range node.Children {
		rule = append(rule, who.Text)
		switch {
		case who.Kind != tomlfile.String || !validName.MatchString(who.Text):
			return nil, who.Errorf("a role is 1 to 64 ASCII letters, digits, _ or -")
		case who.Text == ruleOwner && node.Key == string(event.OpCall):
			return nil, who.Errorf(`a procedure has no owner, so call takes "user" or roles`)
		case who.Text == ruleOwner && t.Owner == nil:
			return nil, who.Errorf(`"owner" needs the field that holds the owner's id, like owner = "user_id" in [access]`)
		}
	}
	return rule, nil
}

// ownerOrTenantField returns the field that a setting names, or an error if that field cannot hold an
// owner or a tenant.
func (t *Template) ownerOrTenantField(node *tomlfile.Node, name string) (*Field, error) {
	const userIDLength = 36
	f := t.byPath[name]
	switch {
	case f == nil:
		return nil, node.Errorf("%s must name a field: %s", node.Key, t.unknownField(name).Message)
	case f.Type != String || f.Parent != nil || f.Hidden || f.ReadOnly || f == t.Tenant:
		return nil, node.Errorf("%s must name a top-level string field that is not hidden, read-only or the tenant", node.Key)
	case node.Key == ruleOwner && f.Format == "" && f.MaxLength < userIDLength:
		return nil, node.Errorf("%s is too short for a user's id, which has %d characters", f.Path, userIDLength)
	}
	return f, nil
}
