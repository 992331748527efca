package template

import (
	"cmp"
	"errors"
	"slices"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

// Mode is the direction of a procedure's parameter.
type Mode string

// The modes.
const (
	ModeIn    Mode = "in"
	ModeOut   Mode = "out"
	ModeInOut Mode = "inout"
)

// Procedure is a stored procedure that a template lets callers run.
type Procedure struct {
	Name    string
	Routine string // its name in MariaDB
	// Commits means that it ends transactions itself, so that it can only be run at most once.
	Commits bool
	Params  []*Field // in the routine's order
}

// Call is a checked call of a procedure.
type Call struct {
	Template  *Template
	Procedure *Procedure
	Values    Record // of its Params
}

func (t *Template) parseProcedures(table *tomlfile.Node) error {
	switch {
	case table == nil:
		return nil
	case t.Store != Rel:
		return table.Errorf("only rel has stored procedures")
	case table.Kind != tomlfile.Table || len(table.Children) == 0:
		return table.Errorf("declare each procedure as a table, like [procedures.close_month]")
	}
	var faults []error
	for _, node := range table.Children {
		faults = append(faults, t.parseProcedure(node))
	}
	return errors.Join(faults...)
}

func (t *Template) parseProcedure(node *tomlfile.Node) error {
	var spec struct {
		Routine string         `toml:"routine"`
		Commits bool           `toml:"commits"`
		Params  *tomlfile.Node `toml:"params"`
	}
	if err := tomlfile.Bind(node, &spec); err != nil {
		return err
	}
	params := &Template{Store: Rel, Adopted: true, ofParams: true}
	switch {
	case node.Key == "":
		return node.Errorf("a procedure needs a name")
	case spec.Params == nil:
	case spec.Params.Kind != tomlfile.Table:
		return spec.Params.Errorf("params is a table, declared like [fields] and in the procedure's order")
	default:
		if err := errors.Join(params.parseFields(spec.Params, nil)...); err != nil {
			return err
		}
	}
	t.Procedures = append(t.Procedures, &Procedure{Name: node.Key, Routine: cmp.Or(spec.Routine, node.Key), Commits: spec.Commits, Params: params.Fields})
	return nil
}

// NewCall checks a call.
func (t *Template) NewCall(r *event.Request) (*Call, *event.Error) {
	if t.Grant(r.Actor, event.OpCall) == NoRecords {
		return nil, t.forbid(event.OpCall)
	}
	if err := CheckMembers(r); err != nil {
		return nil, err
	}
	const shape = `call takes args like {"procedure": "close_month", "params": {"month": 3}}`
	args, err := readArgs(r.Args, shape, "procedure", "params")
	if err != nil {
		return nil, err
	}
	name, ok := rawjson.Text(args[0])
	if kind := rawjson.KindOf(args[1]); !ok || kind != rawjson.Object && kind != rawjson.Null {
		return nil, invalid("args", shape)
	}
	var known []string
	for _, p := range t.Procedures {
		known = append(known, p.Name)
		if p.Name == name {
			values, err := p.readParams(args[1])
			return &Call{Template: t, Procedure: p, Values: values}, err
		}
	}
	return nil, event.Errorf(event.CodeNotFound, "procedure", "%s declares no procedure %q%s", t.Name, clip.Short(name), suggest.Hint(clip.Short(name), known))
}

// readArgs returns the named members of args, in that order, and refuses any other.
func readArgs(raw []byte, shape string, names ...string) ([][]byte, *event.Error) {
	if rawjson.KindOf(raw) != rawjson.Object {
		return nil, invalid("args", "%s", shape)
	}
	values := make([][]byte, len(names))
	for name, value := range rawjson.Members(raw) {
		at := slices.Index(names, string(name))
		if at < 0 || values[at] != nil {
			return nil, invalid("args", "args has an unknown or repeated member %q; %s", clip.Short(string(name)), shape)
		}
		values[at] = value
	}
	return values, nil
}

func (p *Procedure) readParams(raw []byte) (Record, *event.Error) {
	values := make(Record, len(p.Params))
	given := make([]bool, len(p.Params))
	var names []string
	for at, f := range p.Params {
		values[at] = f.Default
		names = append(names, f.Name)
	}
	if rawjson.KindOf(raw) == rawjson.Null {
		raw = nil
	}
	for member, value := range rawjson.Members(raw) {
		name := clip.Short(string(member))
		at := slices.Index(names, string(member))
		switch {
		case at < 0:
			return nil, invalid(name, "%s has no parameter %q%s", p.Name, name, suggest.Hint(name, names))
		case given[at]:
			return nil, invalid(name, "%s is given twice", name)
		case p.Params[at].Mode == ModeOut:
			return nil, invalid(name, "%s is an out parameter: it comes back in the reply's out", name)
		}
		v, err := p.Params[at].ParseJSON(value)
		if err == nil {
			err = p.Params[at].Check(v)
		}
		if err != nil {
			return nil, invalid(name, "%s %v", name, err)
		}
		values[at] = v
		given[at] = true
	}
	for at, f := range p.Params {
		if f.Required && f.Mode != ModeOut && !values[at].Present {
			return nil, missing(f)
		}
	}
	return values, nil
}
