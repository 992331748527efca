package template

import (
	"encoding/json"

	"github.com/beds-go/beds/pkg/event"
)

// Operations lists what can be done with the template's records.
func (t *Template) Operations() []event.Op {
	if t.builtIn {
		return append([]event.Op{event.OpFetch}, map[string][]event.Op{Users.Name: {event.OpUpdate}, Sessions.Name: {event.OpDelete}}[t.Name]...)
	}
	var ops []event.Op
	if len(t.Fields) > 0 {
		ops = append(ops, event.OpFetch)
	}
	if t.Writable() {
		ops = append(ops, event.OpWrite)
	}
	if t.Writable() && t != Logger {
		ops = append(ops, event.OpUpsert, event.OpUpdate, event.OpDelete)
	}
	if t.Deleted != nil {
		ops = append(ops, event.OpRestore)
	}
	if t.Writable() && t.Transactional() {
		ops = append(ops, event.OpTransaction)
	}
	if len(t.Procedures) > 0 {
		ops = append(ops, event.OpCall)
	}
	return ops
}

// Writable reports whether the template takes writes.
func (t *Template) Writable() bool {
	return !t.Adopted && t.Rollup == nil || len(t.Keys) > 0 && !t.readOnly && (t.transactional || t.AtLeastOnce)
}

// Transactional reports whether the template declares that its changes can be rolled back.
func (t *Template) Transactional() bool { return t.Store == Rel && (t.Managed || t.transactional) }

// WhyReadOnly returns the refusal of a write, or nil if the template takes them.
func (t *Template) WhyReadOnly() *event.Error {
	switch {
	case t.Writable():
		return nil
	case t.Rollup != nil:
		return invalid("op", "%s is read-only: it is a rollup of %s", t.Name, t.Rollup.Source.Name)
	case len(t.Fields) == 0:
		return invalid("op", "%s has no table: it takes only call", t.Name)
	case t.readOnly:
		return invalid("op", "%s is read-only: its template sets read_only", t.Name)
	case len(t.Keys) == 0:
		return invalid("op", "%s is read-only: its template names no primary_key", t.Name)
	}
	return t.NotAppliedOnce("it has no transactions")
}

// NotAppliedOnce is the refusal of a write to a table where a receipt cannot commit with its effect.
func (t *Template) NotAppliedOnce(reason string) *event.Error {
	return invalid("op", "%s is read-only: %s, so a write could be applied twice; to accept that, set at_least_once = true in its template", t.Name, reason)
}

// Describe returns the template as "describe" reports it.
func (t *Template) Describe() event.Description {
	d := event.Description{
		Name: t.Name, Store: string(t.Store), ReadKey: t.Store.ReadKey(), WriteKey: t.Store.WriteKey(),
		PrimaryKey: t.KeyNames(), SoftDelete: t.Deleted != nil, Operations: t.Operations(), Fields: append([]event.FieldDescription{}, describeFields(t.top)...),
		Managed: t.Managed, AtLeastOnce: t.AtLeastOnce, Changes: t.Changes, Audit: t.Audited,
	}
	if t.Tenant != nil && !t.builtIn {
		d.TenantField = t.Tenant.Name
	}
	if t.Owner != nil {
		d.OwnerField = t.Owner.Name
	}
	if t.Version != nil {
		d.VersionField = t.Version.Name
	}
	for _, p := range t.Procedures {
		d.Procedures = append(d.Procedures, event.ProcedureDescription{Name: p.Name, Commits: p.Commits, Params: describeFields(p.Params)})
	}
	if t == Logger {
		// Its writes stay on rec.write, where a request becomes a log event.
		d.ReadKey = event.KeyAdmin
	}
	for _, index := range t.Indexes {
		d.Indexes = append(d.Indexes, event.IndexDescription{Fields: index.Fields(), Unique: index.Unique})
	}
	if t.Rollup != nil {
		t.describeRollup(&d)
	}
	return d
}

func describeFields(fields []*Field) []event.FieldDescription {
	var described []event.FieldDescription
	for _, f := range fields {
		d := event.FieldDescription{
			Name: f.Name, Type: string(f.Type), Required: f.Required, Immutable: f.Immutable, Hidden: f.Hidden,
			ReadOnly: f.ReadOnly, ServerDefault: f.ServerDefault, Mode: string(f.Mode), Fields: describeFields(f.Children),
		}
		if !f.Hidden {
			d.Default = f.option(f.Default)
		}
		if f.Type == List {
			d.Of = string(f.Element.Type)
			f = f.Element // The options below belong to a list's element.
		}
		d.MaxLength = f.MaxLength
		d.Scale = f.Scale
		d.Min, d.Max = f.option(f.Min), f.option(f.Max)
		if f.scoped {
			d.MaxLength = event.MaxIDBytes
		}
		d.Precision = f.Precision
		d.Unsigned = f.Unsigned
		d.Bits = f.Bits
		d.Format = string(f.Format)
		for _, choice := range f.Enum {
			d.Enum = append(d.Enum, f.option(choice))
		}
		described = append(described, d)
	}
	return described
}

func (f *Field) option(v Value) json.RawMessage {
	if !v.Present {
		return nil
	}
	return f.AppendJSON(nil, v)
}
