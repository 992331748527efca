package template

import (
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

// Tracked reports whether each change to the template's records makes an event.
func (t *Template) Tracked() bool { return t.Changes || t.Audited }

// checkTracking refuses the changes and audit settings on a table where an event could not be
// committed together with its change.
func (t *Template) checkTracking(root *tomlfile.Node) error {
	key := "changes"
	if !t.Changes {
		key = "audit"
	}
	switch {
	case !t.Tracked() || t.Managed:
		return nil
	case t.AtLeastOnce || !t.transactional:
		return at(root, key).Errorf("%s needs an event to commit with its change, so with managed = false it takes an InnoDB table without at_least_once", key)
	case !t.Writable():
		return at(root, key).Errorf("%s reports the writes that BEDS makes, and %s takes none", key, t.Name)
	}
	return nil
}

// Audit is the built-in template of the audit trail. Only admin stores and reads it, and no [Set] has it.
var Audit = newAudit()

func newAudit() *Template {
	t := &Template{Name: "Audit", Store: Rec, builtIn: true}
	add := func(name string, kind Type, parent *Field) *Field {
		return t.add(&Field{Name: name, Type: kind}, parent)
	}
	t.Key = t.add(&Field{Name: "id", Column: "_id", Type: String, MaxLength: event.MaxIDBytes}, nil)
	when := add("time", DateTime, nil)
	name := add("template", String, nil)
	add("op", String, nil)
	key := add("key", String, nil)
	add("version", Integer, nil)
	sequence := add("sequence", Integer, nil)
	actor := add("actor", Object, nil)
	add("id", String, actor)
	add("roles", List, actor).Element = &Field{Type: String}
	add("source", String, actor)
	for _, text := range []string{"tenant", "request_id", "traceparent", "node", "error"} {
		add(text, String, nil)
	}
	t.Tenant = t.Field("tenant")
	add("hops", Integer, nil)
	add("omitted", List, nil).Element = &Field{Type: String}
	for _, raw := range []string{"record", "before", "args", "result"} {
		add(raw, JSON, nil)
	}
	stored := add("stored", DateTime, nil)
	t.Indexes = []Index{
		{Sorts: []Sort{{Field: key}, {Field: sequence}}},
		{Sorts: []Sort{{Field: name}, {Field: when}}},
		{Sorts: []Sort{{Field: when}}},
		{Sorts: []Sort{{Field: stored}}},
	}
	return t
}
