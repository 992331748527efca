package template

import (
	"cmp"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// readValues reads data and inc. named counts the fields that earlier steps will supply.
func (c *Change) readValues(r *event.Request, named int) *event.Error {
	whole := c.Op == event.OpWrite || c.Op == event.OpUpsert
	if whole && r.Data == nil {
		return invalid("data", "%s needs data", c.Op)
	}
	for _, member := range [...]struct {
		name string
		raw  []byte
		use  use
	}{{"data", r.Data, assigned}, {"inc", r.Inc, increased}} {
		if member.raw == nil {
			continue
		}
		if kind := rawjson.KindOf(member.raw); kind != rawjson.Object {
			return invalid(member.name, "%s must be an object, not %s", member.name, kind)
		}
		count, err := c.readObject(member.raw, "", member.use)
		if err != nil {
			return err
		}
		named += count
	}
	if err := c.setTenantAndOwner(whole); err != nil {
		return err
	}
	switch {
	case whole:
		return c.complete()
	case c.Op == event.OpUpdate && named == 0:
		return invalid("data", "update needs at least one field in data or inc")
	}
	return nil
}

// readObject reads the members of data or inc, or of an object inside them. It returns how many it
// read, not counting the key, which changes nothing.
func (c *Change) readObject(raw []byte, prefix string, how use) (int, *event.Error) {
	count := 0
	for name, value := range rawjson.Members(raw) {
		f := c.Template.byPath[prefix+string(name)]
		if f == nil {
			return 0, c.Template.unknownField(prefix + string(name))
		}
		if err := c.readField(f, value, how); err != nil {
			return 0, err
		}
		if f != c.Template.Key {
			count++
		}
	}
	return count, nil
}

func (c *Change) readField(f *Field, raw []byte, how use) *event.Error {
	switch {
	case f == c.Template.Key && how == assigned && (c.Op != event.OpUpdate || c.Key != ""):
		return c.readKeyField(f, raw)
	case f.ReadOnly && f != c.Template.Tenant, f == c.Template.Version && c.Op != event.OpWrite:
		return c.checkWritable(f)
	case f.Keyed && how == assigned && rawjson.KindOf(raw) == rawjson.Null:
		return nil
	case f.Type == Object && rawjson.KindOf(raw) == rawjson.Object:
		if err := c.name(f, implied, Value{Present: true}); err != nil {
			return err
		}
		_, err := c.readObject(raw, f.Path+".", how)
		return err
	case how == increased && (!f.Type.numeric() || rawjson.KindOf(raw) == rawjson.Null):
		return invalid(f.Path, "inc adds a number to an integer, float or decimal field; %s is %s and was given %s", f.Path, f.Type, rawjson.KindOf(raw))
	}
	v, err := f.ParseJSON(raw)
	if err == nil && how == assigned {
		err = f.Check(v)
	}
	if err != nil {
		return invalid(f.Path, "%s %v", f.Path, err)
	}
	if f.Required && !v.Present {
		return missing(f)
	}
	return c.name(f, how, v)
}

func (c *Change) readKeyField(f *Field, raw []byte) *event.Error {
	key, err := parseKey(raw, f.Path)
	if err == nil && key != "" && c.Key != "" && key != c.Key {
		err = invalid(f.Path, "%s differs from the request's key; a key cannot change", f.Path)
	}
	c.Key = cmp.Or(c.Key, key)
	return err
}

// name records what the change does to a field, and marks the objects around it as present.
func (c *Change) name(f *Field, how use, v Value) *event.Error {
	if before := c.uses[f.Index]; before != unnamed && (before != implied || how != implied) {
		return invalid(f.Path, "%s is given twice", f.Path)
	}
	c.uses[f.Index] = how
	c.values[f.Index] = v
	if f.Parent != nil {
		return c.name(f.Parent, implied, Value{Present: true})
	}
	return nil
}

// complete gives a whole record its defaults, and checks that nothing required is left out.
func (c *Change) complete() *event.Error {
	for _, f := range c.Template.Fields {
		if f.ReadOnly || f.Keyed || f.ServerDefault || c.uses[f.Index] != unnamed || f.Parent != nil && !c.values[f.Parent.Index].Present {
			continue
		}
		c.values[f.Index] = f.Default
		if f.Required && !f.Default.Present {
			return missing(f)
		}
	}
	return nil
}

func missing(f *Field) *event.Error { return invalid(f.Path, "%s is required", f.Path) }
