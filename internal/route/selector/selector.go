// Package selector runs expr-lang/expr over a message, with exact numbers and within a budget.
//
// expr has no limit on time, counts little of what its functions allocate, and does its arithmetic
// in float64 and wrapping integers. So each expression is patched: see patch.go.
package selector

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/vm"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

const (
	maxSourceBytes = 8 << 10
	maxNodes       = 1000
	// machineBudget is expr's own memory limit for each run. It counts the elements of ranges and
	// literals, and the bytes by which strings grow.
	machineBudget = 4_000_000
)

// ErrTooLarge means that an expression exceeds a size limit.
var ErrTooLarge = errors.New("too large")

// Result is what an expression must give.
type Result reflect.Kind

// The results.
const (
	Anything = Result(reflect.Interface)
	Boolean  = Result(reflect.Bool)
	Map      = Result(reflect.Map)
)

func (r Result) String() string { return map[Result]string{Boolean: "true or false", Map: "a map"}[r] }

// variables are what an expression sees.
type variables struct {
	Body    any            `expr:"body"`
	Headers map[string]any `expr:"headers"`
	Key     string         `expr:"key"`
	ID      string         `expr:"id"`
	Hops    int            `expr:"hops"`
	State   map[string]any `expr:"state"`
	Taken   int            `expr:"taken"`
	// Budget's name contains a space, so no expression can refer to it.
	Budget any `expr:"the budget"`
}

// Program is a compiled expression. It is safe for concurrent use.
type Program struct {
	code      *vm.Program
	gives     Result
	readsBody bool
}

// Compile compiles an expression. It refuses bad syntax, unknown names, and a result whose static type is wrong.
func Compile(source string, gives Result) (*Program, error) {
	if len(source) > maxSourceBytes {
		return nil, fmt.Errorf("is %w: %d bytes, and the limit is %d", ErrTooLarge, len(source), maxSourceBytes)
	}
	// Patching loses type information, so check the expression as it was written first.
	options := slices.Concat(ownFunctions, []expr.Option{expr.Env(variables{}), expr.MaxNodes(maxNodes), expr.Optimize(false)})
	plain, err := expr.Compile(source, options...)
	if err != nil && strings.Contains(err.Error(), "exceeds maximum allowed nodes") {
		return nil, fmt.Errorf("is %w: it has more than %d terms", ErrTooLarge, maxNodes)
	}
	if err != nil {
		return nil, fmt.Errorf("does not compile: %w", located(err))
	}
	if t := plain.Node().Type(); gives != Anything && t != nil && t.Kind() != reflect.Interface && t.Kind() != reflect.Kind(gives) {
		return nil, fmt.Errorf("must give %s, not %s", gives, t)
	}
	p := &patcher{}
	code, err := expr.Compile(source, slices.Concat(options, patchFunctions, []expr.Option{expr.Patch(p)})...)
	if err != nil {
		return nil, fmt.Errorf("does not compile: %w", located(err))
	}
	return &Program{code, gives, p.readsBody}, nil
}

// located shortens one of expr's errors to a single line with its position.
func located(err error) error {
	if at, ok := errors.AsType[*file.Error](err); ok {
		return fmt.Errorf("%.300s (line %d, column %d)", at.Message, at.Line, at.Column+1)
	}
	return err
}

// Scope is one message, and the state and budget that its expressions share.
type Scope struct {
	variables variables
	unread    []byte
	bodyRead  bool
	budget    budget
}

// NewScope returns the scope of a message. The body is not parsed until an expression needs it.
func NewScope(key, id string, hops int, headers map[string]any, body []byte) *Scope {
	s := &Scope{unread: body, budget: budget{began: time.Now()}}
	s.variables = variables{Key: key, ID: id, Hops: hops, Headers: fromTable(headers), State: map[string]any{}, Budget: &s.budget}
	return s
}

// Run evaluates a program, and returns a value of the program's Result type. taken counts the
// destinations that have taken the message so far.
func (s *Scope) Run(p *Program, taken int) (any, error) {
	if p.readsBody && !s.bodyRead {
		if err := s.readBody(); err != nil {
			return nil, err
		}
	}
	s.variables.Taken = taken
	machine := vm.VM{MemoryBudget: machineBudget}
	value, err := machine.Run(p.code, &s.variables)
	if err != nil {
		return nil, located(err)
	}
	_, isBoolean := value.(bool)
	_, isMap := value.(map[string]any)
	if p.gives == Boolean && !isBoolean || p.gives == Map && !isMap {
		return nil, fmt.Errorf("it gave %s, not %s", KindOf(value), p.gives)
	}
	return value, nil
}

// readBody parses the body as JSON. A body that is not JSON becomes a string.
func (s *Scope) readBody() error {
	if len(s.unread) > event.MaxMessageBytes {
		return fmt.Errorf("the body is %d bytes, and an expression reads at most %d", len(s.unread), event.MaxMessageBytes)
	}
	text, err := rawjson.Check(s.unread)
	if err != nil {
		s.variables.Body = string(s.unread)
	} else if s.variables.Body, err = Decode(text); err != nil {
		return fmt.Errorf("the body %w", err)
	}
	s.bodyRead = true
	return nil
}

// Keep merges values into the state. It builds a new map, so that storing the old state as a value
// cannot create a cycle.
func (s *Scope) Keep(values map[string]any) error {
	state := maps.Clone(s.variables.State)
	maps.Copy(state, values)
	s.variables.State = state
	return s.budget.allocate(sizeOf(state))
}

// IsText reports whether Encode returns the value's own bytes, rather than JSON.
func IsText(value any) bool {
	switch value.(type) {
	case string, []byte:
		return true
	}
	return false
}

// Encode returns a value as a body.
func (s *Scope) Encode(value any) (body []byte, err error) {
	switch v := value.(type) {
	case nil:
		return nil, errors.New("it gave nil, and a body cannot be nil")
	case string:
		body = []byte(v)
	case []byte:
		body = v
	default:
		if body, err = appendJSON(nil, value, 0); err != nil {
			return nil, err
		}
	}
	if len(body) > event.MaxMessageBytes {
		return nil, errLongJSON
	}
	return body, s.budget.allocate(len(body))
}
