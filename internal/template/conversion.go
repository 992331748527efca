package template

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

// Conversion turns the records of one template into rows to import into another.
type Conversion struct {
	From, To *Template
	// sources has, by the index of each target field, the field that fills it, or nil.
	sources []*Field
}

// NewConversion pairs fields by the mapping, or else by name. Every source field needs a target, unless
// it is mapped to "" or BEDS sets it. From a managed template to an adopted one with a single key field,
// the id goes to that key unless another field does.
func NewConversion(from, to *Template, mapping map[string]string) (*Conversion, *event.Error) {
	c := &Conversion{From: from, To: to, sources: make([]*Field, len(to.Fields))}
	for _, path := range slices.Sorted(maps.Keys(mapping)) {
		if from.byPath[path] == nil {
			return nil, from.unknownField(path)
		}
	}
	targets := make([]*Field, len(from.Fields))
	for _, f := range from.Fields {
		target, cause := c.targetOf(f, mapping, targets)
		if cause == nil && target != nil {
			targets[f.Index] = target
			cause = c.pair(f, target)
		}
		if cause != nil {
			return nil, cause
		}
	}
	if from.Managed && to.Adopted && len(to.Keys) == 1 && c.sources[to.Keys[0].Index] == nil {
		targets[from.Key.Index] = to.Keys[0]
		c.sources[to.Keys[0].Index] = from.Key
	}
	for _, f := range from.Fields {
		if !c.mayBeLeft(f, mapping) && targets[f.Index] == nil {
			return nil, invalid("args.map", "%s has no field for %s of %s; map it to one, or to \"\" to leave it out", to.Name, f.Path, from.Name)
		}
	}
	return c, c.checkTargets()
}

func (c *Conversion) targetOf(f *Field, mapping map[string]string, targets []*Field) (*Field, *event.Error) {
	path, mapped := mapping[f.Path]
	switch {
	case mapped && path == "":
		return nil, nil
	case mapped && c.To.byPath[path] == nil:
		return nil, c.To.unknownField(path)
	case mapped:
		return c.To.byPath[path], nil
	case f == c.From.Tenant && c.To.Tenant != nil:
		return c.To.Tenant, nil
	}
	siblings := c.To.top
	if f.Parent != nil {
		siblings = nil
		if targets[f.Parent.Index] != nil {
			siblings = targets[f.Parent.Index].Children
		}
	}
	var similar *Field
	for _, target := range siblings {
		switch {
		case slices.Contains(slices.Collect(maps.Values(mapping)), target.Path):
		case target.Name == f.Name:
			return target, nil
		case looseName(target.Name) == looseName(f.Name):
			similar = target
		}
	}
	return similar, nil
}

// looseName drops a name's letter case and underscores, so that TrackId matches track_id.
func looseName(name string) string { return strings.ToLower(strings.ReplaceAll(name, "_", "")) }

func (c *Conversion) pair(f, target *Field) *event.Error {
	switch other := c.sources[target.Index]; {
	case other != nil:
		return invalid("args.map", "%s and %s would both go to %s", other.Path, f.Path, target.Path)
	case (f.Type == Object) != (target.Type == Object), (f.Type == List) != (target.Type == List) && target.Type != JSON && f.Type != JSON:
		return invalid("args.map", "%s is %s, and cannot go to %s, which is %s", f.Path, f.Type, target.Path, target.Type)
	case f.Hidden && !target.Hidden:
		return invalid("args.map", "%s is hidden, and %s would show it; hide that too, or leave it out", f.Path, target.Path)
	}
	c.sources[target.Index] = f
	return nil
}

func (c *Conversion) mayBeLeft(f *Field, mapping map[string]string) bool {
	for outer := f; outer != nil; outer = outer.Parent {
		if path, mapped := mapping[outer.Path]; mapped && path == "" {
			return true
		}
	}
	return f.Type == Object || c.From.Managed && f.ReadOnly && f != c.From.Tenant || f.Keyed && c.derivesID()
}

// derivesID reports whether the target's id is made from the source's key.
func (c *Conversion) derivesID() bool {
	return c.To.Managed && c.sources[c.To.Key.Index] == nil && len(c.From.Keys) > 0
}

func (c *Conversion) checkTargets() *event.Error {
	for _, f := range c.To.Fields {
		isKey := slices.Contains(c.To.Keys, f)
		switch {
		case c.sources[f.Index] != nil, isKey && c.derivesID(), f == c.To.Tenant:
		case isKey:
			return invalid("args.map", "nothing goes to %s, the key of %s; a second run could not find the records again, so map a field to it", f.Path, c.To.Name)
		case f.Required && f.Parent == nil && !f.ReadOnly && !f.ServerDefault && !f.Default.Present:
			return invalid("args.map", "%s requires %s, and no field of %s goes to it", c.To.Name, f.Path, c.From.Name)
		}
	}
	return nil
}

// Fills reports whether a source field goes to a field of the target.
func (c *Conversion) Fills(f *Field) bool { return c.sources[f.Index] != nil }

// KeepsDeleted reports whether the target has a field for the source's deleted time.
func (c *Conversion) KeepsDeleted() bool {
	return c.From.Deleted != nil && slices.Contains(c.sources, c.From.Deleted)
}

// Convert returns a source record's values in the target's fields. A managed key is the bare id.
func (c *Conversion) Convert(r Record) (Record, *event.Error) {
	next := c.To.NewRecord()
	for at, f := range c.sources {
		if f == nil || !r[f.Index].Present {
			continue
		}
		target := c.To.Fields[at]
		var err error
		if next[at], err = convert(f, target, f.shown(r[f.Index])); err != nil {
			return nil, invalid(target.Path, "%s, taken from %s, %v", target.Path, f.Path, err)
		}
		for outer := target.Parent; outer != nil; outer = outer.Parent {
			next[outer.Index].Present = true
		}
	}
	if c.derivesID() {
		next[c.To.Key.Index] = TextValue(c.From.PathKey(r))
	}
	return next, nil
}

// convert writes a value as text and parses that as the target's type. A value that does not fit is
// therefore an error, and is never cut or rounded.
func convert(f, target *Field, v Value) (Value, error) {
	switch {
	case f.Type == Object:
		return v, nil
	case f.Type == List && target.Type == List:
		list := Value{Present: true, List: make([]Value, len(v.List))}
		for at, element := range v.List {
			var err error
			if list.List[at], err = convert(f.Element, target.Element, element); err != nil {
				return v, err
			}
		}
		return list, nil
	case target.Type == JSON, f.Type == JSON && !target.Type.textual():
		return target.ParseJSON(f.AppendJSON(nil, v))
	}
	text := string(f.AppendText(nil, v))
	if day, clock, _ := strings.Cut(text, "T"); f.Type == DateTime && target.Type == Date && strings.Trim(clock, "0:.Z") == "" {
		text = day
	} else if f.Type == Date && target.Type == DateTime {
		text += "T" + time.Time{}.Format(time.TimeOnly) + "Z"
	}
	return target.ParseText(text)
}

// PathKey spells a record's key as a path or a command line takes it.
func (t *Template) PathKey(r Record) string {
	parts := make([]string, len(t.Keys))
	for at, f := range t.Keys {
		parts[at] = string(f.AppendText(nil, f.shown(r[f.Index])))
		if f.Mixed {
			parts[at] = rawjson.ToBare([]byte(parts[at]))
		}
		if len(t.Keys) > 1 {
			parts[at] = url.PathEscape(parts[at])
		}
	}
	return strings.Join(parts, ",")
}

// Change returns the change that imports a converted record. tenant is used if the record names none.
func (c *Conversion) Change(next Record, tenant string) (*Change, *event.Error) {
	row := c.appendRow(nil, c.To.top, next, func(f *Field) bool { return c.copies(f) || f == c.To.Key })
	if f := c.To.Tenant; f != nil && c.sources[f.Index] != nil {
		if tenant = cmp.Or(tenant, next[f.Index].Text); protocol.CheckTenant(tenant) != nil || tenant != next[f.Index].Text {
			return nil, invalid(f.Path, "%s must be the name of a tenant, and of the job's if it has one", f.Path)
		}
	}
	return c.To.NewTenantImport(tenant, row)
}

// copies reports whether a source field goes to the field, or to one inside it.
func (c *Conversion) copies(f *Field) bool {
	return f != c.To.Tenant && c.sources[f.Index] != nil || slices.ContainsFunc(f.Children, c.copies)
}

// AppendCopied appends, as JSON, the values of a target record that a migration must copy exactly.
// It leaves out the version and the created and updated times, because a second run changes them.
func (c *Conversion) AppendCopied(dst []byte, r Record) []byte {
	to := c.To
	return c.appendRow(dst, to.top, r, func(f *Field) bool {
		return c.copies(f) && !f.ReadOnly && f != to.Version || f == to.Deleted
	})
}

func (c *Conversion) appendRow(dst []byte, fields []*Field, r Record, wanted func(*Field) bool) []byte {
	dst = append(dst, '{')
	for _, f := range fields {
		switch v := r[f.Index]; {
		case !wanted(f):
		case f.Type == Object && v.Present:
			dst = c.appendRow(rawjson.AppendName(dst, f.Name), f.Children, r, wanted)
		default:
			dst = f.AppendJSON(rawjson.AppendName(dst, f.Name), v)
		}
	}
	return append(dst, '}')
}
