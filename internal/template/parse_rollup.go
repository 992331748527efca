package template

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

// averageDigits is how many more digits after the point an average has than its field, as in MariaDB.
const averageDigits = 4

var appliedForm = regexp.MustCompile(`^(\w+)\((.*)\)$`)

type rollupFile struct {
	Name     string         `toml:"name"`
	Table    string         `toml:"table"`
	GroupBy  *tomlfile.Node `toml:"group_by"`
	Measures *tomlfile.Node `toml:"measures"`
	Where    *tomlfile.Node `toml:"where"`
	Schedule *tomlfile.Node `toml:"schedule"`
}

// parseJobs reads what a template declares for segundo.
func (t *Template) parseJobs(spec *templateFile, wbid string, owners map[string]string) error {
	for _, node := range spec.Rollups {
		rollup, err := t.parseRollup(node, wbid)
		if err == nil {
			err = rollup.claim(at(node, "name"), true, owners)
		}
		if err != nil {
			return err
		}
		t.Rollups = append(t.Rollups, rollup)
	}
	return t.parseWarehouse(spec.Warehouse)
}

func (t *Template) parseRollup(node *tomlfile.Node, wbid string) (_ *Template, err error) {
	var spec rollupFile
	if err := tomlfile.Bind(node, &spec); err != nil {
		return nil, err
	}
	if spec.Measures == nil || spec.Measures.Kind != tomlfile.Table || len(spec.Measures.Children) == 0 {
		return nil, at(node, "measures").Errorf(`a rollup needs measures, like measures = { orders = "count", revenue = "sum(total)" }`)
	}
	u := &Rollup{Source: t}
	r := &Template{Name: spec.Name, Store: t.Store, Table: cmp.Or(spec.Table, wbid+spec.Name), Managed: true, Rollup: u}
	if err := checkHead(node, &templateFile{Fields: spec.Measures}, r, wbid); err != nil {
		return nil, err
	}
	r.addRollupHead()
	if err := r.parseGroups(spec.GroupBy); err != nil {
		return nil, err
	}
	for _, measure := range spec.Measures.Children {
		if err := r.parseMeasure(measure); err != nil {
			return nil, err
		}
	}
	if u.where, u.Where, err = t.parseDeclaredWhere(spec.Where); err != nil {
		return nil, err
	}
	u.Where = all(u.Where, t.deletedFilter(false))
	u.Schedule, err = parseSchedule(spec.Schedule)
	r.inheritAccess()
	r.indexRollup()
	return r, err
}

// addRollupHead adds the fields that every rollup has. No declared field's name starts with "_".
func (t *Template) addRollupHead() {
	u := t.Rollup
	t.Key = t.add(&Field{Name: "_id", Type: String, MaxLength: event.MaxIDBytes, Hidden: true, Indexed: true, ReadOnly: true, Required: true}, nil)
	u.run = t.add(&Field{Name: "_run", Type: Integer, Hidden: true, Indexed: true, ReadOnly: true, Required: true}, nil)
	u.published = t.add(&Field{Name: "_published", Type: DateTime, Hidden: true, ReadOnly: true}, nil)
	u.id = t.add(&Field{Name: "id", Type: String, MaxLength: 2 * rowIDBytes, Indexed: true, ReadOnly: true}, nil)
	t.Keys = []*Field{u.id}
	if u.Source.Tenant != nil {
		t.Tenant = t.add(&Field{Name: tenantField, Type: String, MaxLength: maxTenantLength, Indexed: true, ReadOnly: true}, nil)
		t.Key.ofTenants = true
		u.groups = append(u.groups, term{source: u.Source.Tenant, field: t.Tenant})
	}
}

func (t *Template) parseGroups(list *tomlfile.Node) error {
	switch {
	case list == nil:
		return nil
	case list.Kind != tomlfile.Array && list.Kind != tomlfile.Table || len(list.Children) >= maxSorts:
		return list.Errorf(`group_by is a list of at most %d fields, like ["country", "month(created)"], or a table that names each`, maxSorts-1)
	}
	for _, node := range list.Children {
		g, err := t.parseTerm(node, "hour", "day", "month")
		if err != nil {
			return err
		}
		f := plainField(g.source)
		name := cmp.Or(g.function, strings.ReplaceAll(g.source.Path, ".", "_"))
		switch kind := g.source.Type; {
		case !kind.ordered():
			return node.Errorf("records cannot be grouped by %s: it is %s", g.source.Path, kind)
		case g.function == "hour" && kind != DateTime, g.function != "" && kind != DateTime && kind != Date:
			return node.Errorf("%s does not apply to %s, which is %s", g.function, g.source.Path, kind)
		case g.function == "hour":
			f = &Field{Type: DateTime}
		case g.function != "":
			f = &Field{Type: Date}
		}
		if list.Kind == tomlfile.Table {
			name = node.Key
		}
		if g.field, err = t.addComputed(f, name, node); err != nil {
			return err
		}
		t.Rollup.groups = append(t.Rollup.groups, g)
	}
	return nil
}

func (t *Template) parseMeasure(node *tomlfile.Node) (err error) {
	m := term{function: "count"}
	f := &Field{Type: Integer}
	if node.Text != "count" {
		if m, err = t.parseTerm(node, "count", "sum", "min", "max", "avg"); err != nil {
			return err
		}
		switch kind := m.source.Type; {
		case m.function == "":
			return node.Errorf(`a measure is "count", or count, sum, min, max or avg of a field, like "sum(%s)"`, m.source.Path)
		case m.function == "count":
		case !kind.ordered(), !kind.numeric() && (m.function == "sum" || m.function == "avg"):
			return node.Errorf("%s does not apply to %s, which is %s", m.function, m.source.Path, kind)
		case m.function == "avg" && kind != Float:
			f = &Field{Type: Decimal, Scale: max(m.source.Scale, min(m.source.Scale+averageDigits, DecimalDigits/2))}
		default:
			f = plainField(m.source)
		}
	}
	m.field, err = t.addComputed(f, node.Key, node)
	t.Rollup.measures = append(t.Rollup.measures, m)
	return err
}

// parseTerm reads a field of the source, like "total", or one of the functions of it, like "sum(total)".
func (t *Template) parseTerm(node *tomlfile.Node, functions ...string) (term, error) {
	var parsed term
	path := node.Text
	source := t.Rollup.Source
	if parts := appliedForm.FindStringSubmatch(path); parts != nil && source.byPath[path] == nil {
		parsed.function = parts[1]
		path = strings.TrimSpace(parts[2])
		if !slices.Contains(functions, parsed.function) {
			return parsed, node.Errorf("there is no function %q here; the functions are %s", parsed.function, strings.Join(functions, ", "))
		}
	}
	f, cause := source.visible(path)
	if cause != nil {
		return parsed, node.Errorf("%s", cause.Message)
	}
	parsed.source = f
	return parsed, nil
}

// plainField returns a managed field for the values of another, which may be a DBA's column.
func plainField(source *Field) *Field {
	f := &Field{Type: source.Type}
	if f.Type == Decimal {
		f.Scale = source.Scale
	}
	if f.Type == String || f.Type == Time {
		f.Type = String
		f.MaxLength = cmp.Or(source.MaxLength, defaultStringLength)
	}
	return f
}

func (t *Template) addComputed(f *Field, name string, node *tomlfile.Node) (*Field, error) {
	if f.Scale > DecimalDigits {
		return nil, node.Errorf("a rollup holds at most %d digits after the point", DecimalDigits)
	}
	if t.byPath[name] != nil {
		return nil, node.Errorf(`the rollup has %s already; give each field a name of its own, like group_by = { ordered = "day(created)" }`, name)
	}
	f.Name = name
	f.ReadOnly = true
	return f, t.checkNames(t.add(f, nil), node)
}

// inheritAccess gives the rollup its source's fetch rule. "owner" is kept only if the rollup is grouped
// by the owner, because a row would otherwise include other users' records.
func (t *Template) inheritAccess() {
	source := t.Rollup.Source
	if source.Access == nil {
		return
	}
	for _, g := range t.Rollup.groups {
		if g.source == source.Owner {
			t.Owner = g.field
		}
	}
	rule := slices.DeleteFunc(slices.Clone(source.Access[event.OpFetch]), func(who string) bool { return who == ruleOwner && t.Owner == nil })
	t.Access = Access{event.OpFetch: rule}
}

// indexRollup declares two indexes: one for the default order, with as many of the group's fields as
// fit, and one for fetches by id.
func (t *Template) indexRollup() {
	u := t.Rollup
	byGroup := Index{Sorts: []Sort{{Field: u.run}}}
	size := 9 + 4*t.Key.MaxLength
	for _, g := range u.groups {
		size += max(4*g.field.MaxLength, 9)
		if size > maxIndexBytes || !g.field.Type.indexable() {
			break
		}
		g.field.Indexed = true
		byGroup.Sorts = append(byGroup.Sorts, Sort{Field: g.field})
	}
	t.Indexes = []Index{byGroup, {Sorts: []Sort{{Field: u.id}, {Field: u.run}}}}
}
