package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"slices"
	"testing"
)

// The statement in the header of an if or switch must set one thing that the header then tests, as in
// "if err := f(); err != nil". Any other statement there is easy to read past.
func TestHeadersHideNoStatement(t *testing.T) {
	for path, text := range files(t, ".go") {
		for _, position := range hiddenStatements(t, path, text) {
			t.Errorf("%s: put this statement on a line of its own", position)
		}
	}
}

func TestHiddenStatements(t *testing.T) {
	for header, want := range map[string]int{
		"if err := f(); err != nil":               0,
		"if v, ok := m[k]; ok":                    0,
		"if r.n, err = f(); err != nil":           0,
		"switch v := f(); { case v > 0: }; if ok": 0,
		"if f(); done":                            1,
		"if n++; n > 3":                           1,
		"if list = append(list, x); done":         1,
		"if a, b := f(), g(); a > 0":              1,
		"switch a = f(); b { case 1: }; if ok":    1,
	} {
		t.Run(header, func(t *testing.T) {
			if got := hiddenStatements(t, "sample.go", "package p\nfunc _() { "+header+" {} }"); len(got) != want {
				t.Errorf("found %v, want %d", got, want)
			}
		})
	}
}

func hiddenStatements(t *testing.T, path, text string) (found []token.Position) {
	positions := token.NewFileSet()
	file, err := parser.ParseFile(positions, path, text, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	for node := range ast.Preorder(file) {
		statement, tested := headerOf(node)
		if statement != nil && !setsWhatIsTested(statement, tested) {
			found = append(found, positions.Position(statement.Pos()))
		}
	}
	return found
}

// headerOf returns the statement in the header of an if or switch, and the expressions that it tests.
func headerOf(node ast.Node) (statement ast.Stmt, tested []ast.Expr) {
	switch node := node.(type) {
	case *ast.IfStmt:
		return node.Init, []ast.Expr{node.Cond}
	case *ast.SwitchStmt:
		if node.Tag != nil {
			return node.Init, []ast.Expr{node.Tag}
		}
		for _, clause := range node.Body.List {
			tested = append(tested, clause.(*ast.CaseClause).List...)
		}
		return node.Init, tested
	}
	return nil, nil
}

func setsWhatIsTested(statement ast.Stmt, tested []ast.Expr) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	if !ok || len(assignment.Rhs) > 1 || assignment.Tok != token.DEFINE && assignment.Tok != token.ASSIGN {
		return false
	}
	return slices.ContainsFunc(assignment.Lhs, func(target ast.Expr) bool {
		return slices.ContainsFunc(tested, func(condition ast.Expr) bool { return mentions(condition, target) })
	})
}

func mentions(condition, target ast.Expr) bool {
	for node := range ast.Preorder(condition) {
		if expression, ok := node.(ast.Expr); ok && types.ExprString(expression) == types.ExprString(target) {
			return true
		}
	}
	return false
}
