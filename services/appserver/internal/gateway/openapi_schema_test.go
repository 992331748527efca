package gateway

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/template"
)

// schemaTypesOf returns the JSON Schema types of which one must be allowed for a value to be valid.
func schemaTypesOf(value any) []string {
	switch value.(type) {
	case string:
		return []string{"string"}
	case float64:
		return []string{"number", "integer"}
	case bool:
		return []string{"boolean"}
	case []any:
		return []string{"array"}
	case map[string]any:
		return []string{"object"}
	case nil:
		return []string{"null"}
	}
	return nil
}

func TestOpenAPIMapsEveryType(t *testing.T) {
	t.Parallel()
	for _, kind := range template.Types() {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			example := kind.Example()
			text := fmt.Sprintf("name = \"T\"\nstore = \"rel\"\nmanaged = %t\n[fields]\nf = { type = %q%s }\n", !kind.AdoptedOnly(), kind, example.Options)
			set, err := template.Parse(map[string]string{"T.toml": text}, "ms")
			if err != nil {
				t.Fatal(err)
			}
			declared := set.In(template.Rel)[0]
			var value any
			if err := json.Unmarshal([]byte(example.JSON), &value); err != nil {
				t.Fatal(err)
			}
			for _, v := range []view{returned, written, patched} {
				allowed := recordSchema(declared, v).Properties["f"].Type
				valid := slices.ContainsFunc(schemaTypesOf(value), func(name string) bool { return slices.Contains(allowed, name) })
				if !valid {
					t.Errorf("view %d allows %v, and so not %s", v, allowed, example.JSON)
				}
			}
			sample := sampleFilter(declared.Field("f"))
			if sample == "" || kind == template.Binary && strings.Contains(sample, "gte") {
				t.Errorf("the sample filter is %q", sample)
			}
		})
	}
}
