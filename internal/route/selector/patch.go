package selector

import (
	"fmt"
	"slices"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/ast"
)

// patcher rewrites an expression's syntax tree. It replaces operators and some of expr's functions
// with this package's exact ones, and charges each loop and allocation to the budget. The names of
// the functions that it inserts contain a space, so no expression can call them itself.
type patcher struct{ readsBody bool }

const (
	callOperator  = "an operator"
	callCondition = "a condition"
	callFunction  = "a function"
	callStep      = "a step"
	callAllocated = "an allocation"
	callFloat     = "a float"
)

var (
	conditions = []string{"==", "!=", "<", "<=", ">", ">=", "in"}
	// freeBuiltins return their argument or a part of it, so they are not charged for memory.
	freeBuiltins = []string{"find", "findLast", "first", "last", "get", "reduce", "take", "trim", "trimPrefix", "trimSuffix"}
)

func call(name string, arguments ...ast.Node) ast.Node {
	return &ast.CallNode{Callee: &ast.IdentifierNode{Value: name}, Arguments: append([]ast.Node{&ast.IdentifierNode{Value: "the budget"}}, arguments...)}
}

func text(value string) ast.Node { return &ast.StringNode{Value: value} }

// Visit implements [ast.Visitor], which goes from the leaves up.
func (p *patcher) Visit(node *ast.Node) {
	switch n := (*node).(type) {
	case *ast.IdentifierNode:
		p.readsBody = p.readsBody || n.Value == "body" || n.Value == "$env"
	case *ast.PredicateNode:
		n.Node = &ast.SequenceNode{Nodes: []ast.Node{call(callStep), n.Node}}
	case *ast.UnaryNode:
		if n.Operator == "-" {
			ast.Patch(node, call(callOperator, text("*"), n.Node, &ast.IntegerNode{Value: -1}))
		}
	case *ast.BinaryNode:
		switch {
		case otherArithmetic[n.Operator] != nil:
			ast.Patch(node, call(callOperator, text(n.Operator), n.Left, n.Right))
		case slices.Contains(conditions, n.Operator):
			ast.Patch(node, call(callCondition, text(n.Operator), n.Left, n.Right))
		case n.Operator == "**" || n.Operator == "^":
			n.Left, n.Right = call(callFloat, n.Left), call(callFloat, n.Right)
		}
	case *ast.BuiltinNode:
		patchBuiltin(node, n)
	}
}

func patchBuiltin(node *ast.Node, n *ast.BuiltinNode) {
	arguments := n.Arguments
	switch {
	case n.Name == "sum" && len(arguments) == 2:
		arguments = []ast.Node{&ast.BuiltinNode{Name: "map", Arguments: arguments}}
	case n.Name == "sortBy" && len(arguments) >= 2:
		keys := &ast.BuiltinNode{Name: "map", Arguments: []ast.Node{&ast.IdentifierNode{Value: "the list"}, arguments[1]}}
		sorted := call(callFunction, slices.Concat([]ast.Node{text(n.Name), &ast.IdentifierNode{Value: "the list"}, keys}, arguments[2:])...)
		ast.Patch(node, &ast.VariableDeclaratorNode{Name: "the list", Value: arguments[0], Expr: sorted})
		return
	}
	if exactFunctions[n.Name] != nil {
		ast.Patch(node, call(callFunction, append([]ast.Node{text(n.Name)}, arguments...)...))
	} else if !slices.Contains(freeBuiltins, n.Name) {
		ast.Patch(node, call(callAllocated, n))
	}
}

func budgeted(name string, do func(b *budget, arguments []any) (any, error), types ...any) expr.Option {
	return expr.Function(name, func(arguments ...any) (any, error) { return do(arguments[0].(*budget), arguments[1:]) }, types...)
}

// allocated charges a new value's size to the budget.
func (b *budget) allocated(value any, err error) (any, error) {
	if err != nil {
		return nil, err
	}
	return value, b.allocate(sizeOf(value))
}

var patchFunctions = []expr.Option{
	budgeted(callStep, func(b *budget, _ []any) (any, error) { return nil, b.step() }),
	budgeted(callAllocated, func(b *budget, a []any) (any, error) { return b.allocated(a[0], nil) }),
	budgeted(callFloat, func(_ *budget, a []any) (any, error) { return toFloat(nil, a) }),
	budgeted(callOperator, func(b *budget, a []any) (any, error) { return b.allocated(calculate(a[0].(string), a[1], a[2])) }),
	budgeted(callFunction, func(b *budget, a []any) (any, error) { return b.allocated(exactFunctions[a[0].(string)](b, a[1:])) }),
	budgeted(callCondition, func(b *budget, a []any) (any, error) { return b.holds(a[0].(string), a[1], a[2]) }, new(func(any, string, any, any) bool)),
}

// holds evaluates one of the comparison operators in conditions.
func (b *budget) holds(operator string, x, y any) (bool, error) {
	switch operator {
	case "==", "!=":
		same, err := b.equal(x, y)
		return same == (operator == "=="), err
	case "in":
		return b.contains(y, x)
	case "<":
		return compare(x, y) < 0, nil
	case "<=":
		return compare(x, y) <= 0, nil
	case ">":
		return compare(x, y) > 0, nil
	case ">=":
		return compare(x, y) >= 0, nil
	}
	return false, fmt.Errorf("unknown comparison %q", operator)
}
