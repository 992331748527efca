package template

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// declareField loads a template whose one field has the type.
func declareField(kind Type, options string, managed bool) (*Field, error) {
	text := fmt.Sprintf("name = \"T\"\nstore = \"rel\"\nmanaged = %t\n[fields]\nf = { type = %q%s }\n", managed, kind, options)
	t, err := parse("T.toml", []byte(text), "ms", map[string]string{})
	if err != nil {
		return nil, err
	}
	return t.Field("f"), nil
}

func TestTypesListsEveryConstantOnce(t *testing.T) {
	t.Parallel()
	source, err := os.ReadFile("types.go")
	if err != nil {
		t.Fatal(err)
	}
	var declared []Type
	for _, match := range regexp.MustCompile(`(?m)^\t\w+ +Type = "(.+)"`).FindAllSubmatch(source, -1) {
		declared = append(declared, Type(match[1]))
	}
	if !slices.Equal(Types(), declared) {
		t.Errorf("the table has %v, and the constants are %v", Types(), declared)
	}
}

func TestTypeTableIsComplete(t *testing.T) {
	t.Parallel()
	for _, kind := range Types() {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			checkTypeRow(t, kind.spec())
			example := kind.Example()
			if example.JSON == "" {
				t.Fatal("it has no example")
			}
			f, err := declareField(kind, example.Options, !kind.AdoptedOnly())
			if err != nil {
				t.Fatal(err)
			}
			v, err := f.ParseJSON([]byte(example.JSON))
			if err != nil {
				t.Fatal(err)
			}
			if got := string(f.AppendJSON(nil, v)); got != example.JSON {
				t.Errorf("%s came back as %s", example.JSON, got)
			}
			if !kind.Scalar() {
				return
			}
			text := string(f.AppendText(nil, v))
			if again, err := f.ParseText(text); err != nil || !again.Equal(v) {
				t.Errorf("the text %q was read as %+v, %v", text, again, err)
			}
		})
	}
}

func checkTypeRow(t *testing.T, row *typeSpec) {
	t.Helper()
	if row.wanted == nil || row.wanted(&Field{}) == "" {
		t.Error("it has no words for errors")
	}
	if !row.storedAs.known() {
		t.Errorf("it is stored as %q, which is no type", row.storedAs)
	}
	if row.indexable && !row.ordered || row.ordered && !row.scalar || row.textual && !row.quoted {
		t.Errorf("its flags contradict each other: %+v", row)
	}
	for _, option := range slices.Concat(row.options, row.relColumnOptions) {
		if !slices.Contains(typeOptions, option) {
			t.Errorf("typeOptions lacks its option %s", option)
		}
	}
}

func TestTypesThatATemplateMayNotDeclare(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name    string
		kind    Type
		options string
		managed bool
		says    string
	}{
		{"unknown type", "money", "", true, "unknown type"},
		{"adopted-only type in a managed table", Time, "", true, "unknown type"},
		{"list of an adopted-only type", List, `, of = "time"`, false, "needs the scalar type"},
		{"list of json", List, `, of = "json"`, true, "needs the scalar type"},
		{"column option in a managed table", DateTime, ", scale = 3", true, "scale does not apply"},
		{"option that a list's element does not take", List, `, of = "boolean", min = 1`, true, "min does not apply"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			_, err := declareField(c.kind, c.options, c.managed)
			if err == nil || !strings.Contains(err.Error(), c.says) {
				t.Errorf("got %v, want an error with %q", err, c.says)
			}
		})
	}
}
