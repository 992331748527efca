package rel

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/template"
)

// exampleField declares a field of the type, and returns it with the type's example value.
func exampleField(t *testing.T, kind template.Type, managed bool) (*template.Field, template.Value) {
	t.Helper()
	example := kind.Example()
	if kind == template.DateTime && !managed {
		// An adopted datetime has whole seconds by default.
		example.Options += ", scale = 3"
	}
	header := fmt.Sprintf("name = \"T\"\nstore = \"rel\"\nmanaged = %t\n", managed)
	fields := fmt.Sprintf("[fields]\nf = { type = %q%s }\n", kind, example.Options)
	set, err := template.Parse(map[string]string{"T.toml": header + fields}, "ms")
	if err != nil {
		t.Fatal(err)
	}
	f := set.In(template.Rel)[0].Field("f")
	if kind == template.Object {
		// An object's own value says only that it is not null.
		return f, template.Value{Present: true}
	}
	v, err := f.ParseJSON([]byte(example.JSON))
	if err != nil {
		t.Fatal(err)
	}
	return f, v
}

// written returns the text of the one value in a statement.
func written(s *statement) string {
	if len(s.arguments) > 0 {
		return fmt.Sprintf("%s", s.arguments[0])
	}
	return strings.Trim(string(s.text), "'")
}

// asScanned returns text as the driver gives it for a column of the SQL type.
func asScanned(t *testing.T, sqlType, text string) any {
	t.Helper()
	var source any = []byte(text)
	var err error
	switch {
	case strings.Contains(sqlType, "int("):
		source, err = strconv.ParseInt(text, 10, 64)
	case sqlType == "double":
		source, err = strconv.ParseFloat(text, 64)
	}
	if err != nil {
		t.Fatalf("a %s column cannot hold %q", sqlType, text)
	}
	return source
}

func TestManagedColumnsMapEveryType(t *testing.T) {
	t.Parallel()
	for _, kind := range template.Types() {
		if kind.AdoptedOnly() {
			continue
		}
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			f, v := exampleField(t, kind, true)
			var s statement
			s.addValue(f, v)
			read := cell{field: f}
			err := read.Scan(asScanned(t, columnType(f), written(&s)))
			if err != nil || !read.value.Equal(v) {
				t.Errorf("%+v was written as %q, and read as %+v, %v", v, written(&s), read.value, err)
			}
		})
	}
}

func TestAdoptedColumnsMapEveryType(t *testing.T) {
	t.Parallel()
	for _, kind := range template.Types() {
		if kind == template.Object {
			continue
		}
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			f, v := exampleField(t, kind, false)
			if selected := readColumn(f, "`f`"); !strings.Contains(selected, "`f`") {
				t.Errorf("it is selected as %q", selected)
			}
			var s statement
			s.addValue(f, v)
			read, err := parseAdopted(f, written(&s))
			if err != nil || !read.Equal(v) {
				t.Errorf("%+v was written as %q, and read as %+v, %v", v, written(&s), read, err)
			}
		})
	}
}
