package protocol

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

// declaredOps reads the values of the Op constants from the source of pkg/event.
func declaredOps(t *testing.T) (ops []event.Op) {
	t.Helper()
	paths, err := filepath.Glob("../../pkg/event/*.go")
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			spec, ok := node.(*ast.ValueSpec)
			if !ok {
				continue
			}
			if typeName, ok := spec.Type.(*ast.Ident); !ok || typeName.Name != "Op" {
				continue
			}
			for _, value := range spec.Values {
				literal, ok := value.(*ast.BasicLit)
				if !ok {
					t.Fatalf("%s: %s is not a string literal", path, spec.Names[0])
				}
				name, err := strconv.Unquote(literal.Value)
				if err != nil {
					t.Fatal(err)
				}
				ops = append(ops, event.Op(name))
			}
		}
	}
	return ops
}

func TestOperations(t *testing.T) {
	t.Parallel()
	t.Run("every op has exactly one row", func(t *testing.T) {
		t.Parallel()
		declared := append(declaredOps(t), OpClusterHeartbeat, OpAuditRecord)
		for _, op := range declared {
			if Lookup(op).Op != op {
				t.Errorf("%s has no row in operations.go", op)
			}
		}
		if len(operations) != len(declared) {
			t.Errorf("the table has %d rows for %d ops", len(operations), len(declared))
		}
	})
	t.Run("every row says where it is served and who may send it", func(t *testing.T) {
		t.Parallel()
		for _, row := range operations {
			if (row.Key == "") == (row.Queue == 0) {
				t.Errorf("%s needs either a Key or a Queue", row.Op)
			}
			if row.Who == 0 {
				t.Errorf("%s needs a Who", row.Op)
			}
			if row.Who == Nodes && row.OverHTTP {
				t.Errorf("%s is for nodes, so the gateway must not accept it", row.Op)
			}
		}
	})
	t.Run("a step is a change that never expires", func(t *testing.T) {
		t.Parallel()
		for _, op := range StepOps {
			if !slices.Contains(ChangeOps, op) || Expires(op) {
				t.Errorf("%s cannot be a step", op)
			}
		}
	})
}

func TestRoute(t *testing.T) {
	t.Parallel()
	home := Home{ReadKey: "rel.read", WriteKey: "rel.write", ObjectKey: "rel.obj", Dedicated: []string{"big"}}
	for name, test := range map[string]struct {
		request event.Request
		want    string
	}{
		"a read":                    {event.Request{Op: event.OpFetch}, "rel.read"},
		"a write":                   {event.Request{Op: event.OpUpdate, Tenant: "small"}, "rel.write"},
		"bulk work":                 {event.Request{Op: event.OpBulkExport}, "rel.obj"},
		"a dedicated tenant":        {event.Request{Op: event.OpWrite, Tenant: "big"}, "rel.write.tenant.big"},
		"a missing key has no lane": {event.Request{Op: event.OpPing, Tenant: "big"}, ""},
		"a fixed key has no lane":   {event.Request{Op: event.OpJobList, Tenant: "big"}, "mig"},
		"a built-in template":       {event.Request{Op: event.OpFetch, Template: "Users"}, "rec.read.user"},
		"the cool tier":             {event.Request{Op: event.OpFetch, Tier: event.TierCool}, "mig"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if got := Route(&test.request, home); got != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}
