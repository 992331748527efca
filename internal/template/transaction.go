package template

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

const transactionShape = `transaction takes args like {"steps": [{"op": "write", "template": "Orders", "data": {…}}]}`

var (
	validStepName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_-]{0,63}$`)
	stepMembers   = []string{"name", "op", "template", "key", "data", "inc", "where", "select", "if_version", "max_affected", "refs", "key_ref"}
)

// Step is a checked write of a transaction.
type Step struct {
	Template *Template
	// Referred means that a later step takes a value from this one's record.
	Referred bool

	position int
	name     string
	request  event.Request
	change   *Change // if there are references, it is only checked, and Change makes the real one
	refs     []reference
	keyRef   *reference
}

// Resolver finds the template of a step, or says why the step may not use it.
type Resolver func(name string, op event.Op) (*Template, *event.Error)

// Resolve is the [Resolver] of a trusted caller.
func (s *Set) Resolve(name string, _ event.Op) (*Template, *event.Error) { return s.Lookup(name) }

// ParseSteps makes every check of a transaction that needs no stored data.
func ParseSteps(r *event.Request, resolve Resolver) ([]*Step, *event.Error) {
	if err := CheckMembers(r); err != nil {
		return nil, err
	}
	args, err := readArgs(r.Args, transactionShape, "steps")
	if err != nil {
		return nil, err
	}
	var texts [][]byte
	if rawjson.KindOf(args[0]) == rawjson.Array {
		for text := range rawjson.Elements(args[0]) {
			texts = append(texts, text)
			if len(texts) > event.MaxSteps {
				return nil, event.Errorf(event.CodeTooLarge, "steps", "a transaction has at most %d steps", event.MaxSteps)
			}
		}
	}
	if len(texts) == 0 {
		return nil, invalid("steps", "%s, with at least one step", transactionShape)
	}
	steps := make([]*Step, 0, len(texts))
	for at, text := range texts {
		step := &Step{position: at}
		if err := step.parse(text, r, steps, resolve); err != nil {
			return nil, step.Blame(err)
		}
		steps = append(steps, step)
	}
	return steps, nil
}

func (s *Step) parse(text []byte, whole *event.Request, earlier []*Step, resolve Resolver) (err *event.Error) {
	if err := s.readRequest(text); err != nil {
		return err
	}
	s.request.Actor = whole.Actor
	s.request.Tenant = whole.Tenant
	if raw := rawjson.Member(text, "name"); rawjson.KindOf(raw) != rawjson.Null {
		name, _ := rawjson.Text(raw)
		if !validStepName.MatchString(name) || slices.ContainsFunc(earlier, func(other *Step) bool { return other.name == name }) {
			return invalid("name", "a step's name is its own, starts with a letter, and has at most 64 letters, digits, _ or -")
		}
		s.name = name
	}
	if !slices.Contains(protocol.StepOps, s.request.Op) {
		return invalid("op", "a step's op is one of %v, not %q", protocol.StepOps, clip.Short(string(s.request.Op)))
	}
	if s.Template, err = resolve(cmp.Or(s.request.Template, whole.Template), s.request.Op); err != nil {
		return err
	}
	switch t := s.Template; {
	case t.Store == Rec:
		return invalid("template", "%s is on rec, and a transaction takes only rel templates: a standalone MongoDB cannot change several documents all or nothing", t.Name)
	case t.Writable() && !t.Transactional():
		return t.NoRollback()
	}
	if err := s.parseReferences(rawjson.Member(text, "refs"), rawjson.Member(text, "key_ref"), earlier); err != nil {
		return err
	}
	later := make([]*Field, len(s.refs))
	for at, ref := range s.refs {
		later[at] = ref.target
	}
	s.change, err = s.Template.newChange(&s.request, later, s.keyRef != nil)
	return err
}

// NoRollback is the refusal of a step on a table that has no transactions.
func (t *Template) NoRollback() *event.Error {
	return invalid("template", "%s cannot be in a transaction: its table cannot roll a change back", t.Name)
}

// readRequest reads the members that a step shares with a request.
func (s *Step) readRequest(text []byte) *event.Error {
	if kind := rawjson.KindOf(text); kind != rawjson.Object {
		return invalid("steps", "a step is an object, not %s", kind)
	}
	shared := append(make([]byte, 0, len(text)), '{')
	var seen []string
	for member, value := range rawjson.Members(text) {
		name := clip.Short(string(member))
		switch {
		case !slices.Contains(stepMembers, name):
			return invalid(name, "unknown step field %q; the fields are %s", name, strings.Join(stepMembers, ", "))
		case slices.Contains(seen, name):
			return invalid(name, "%s is given twice", name)
		case name != "name" && name != "refs" && name != "key_ref":
			shared = append(rawjson.AppendName(shared, name), value...)
		}
		seen = append(seen, name)
	}
	cause, _ := errors.AsType[*event.Error](s.request.UnmarshalJSON(append(shared, '}')))
	return cause
}

// Blame returns the error with the step named in it.
func (s *Step) Blame(cause *event.Error) *event.Error {
	label := strconv.Itoa(s.position)
	if s.name != "" {
		label += " " + strconv.Quote(s.name)
	}
	if s.Template != nil {
		label += fmt.Sprintf(" (%s %s)", s.request.Op, s.Template.Name)
	}
	blamed := event.Errorf(cause.Code, cause.Field, "step %s: %s", label, cause.Message)
	blamed.Step = new(s.position)
	return blamed
}
