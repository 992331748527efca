package cli

import (
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestWritableValues(t *testing.T) {
	t.Parallel()
	fields := []event.FieldDescription{
		{Name: "total"},
		{Name: "created", ReadOnly: true},
		{Name: "card", Fields: []event.FieldDescription{{Name: "brand"}, {Name: "number", Hidden: true}}},
	}
	for _, c := range []struct {
		name, earlier, current string
		want                   string // "" for an error
	}{
		{"leaves out read-only and absent fields", `{"total":1.50,"created":"x"}`, `{}`, `{"total":1.50}`},
		{"leaves out an object's hidden fields", `{"card":{"brand":"a","number":"1"}}`, `{}`, `{"card":{"brand":"a"}}`},
		{"restores a null that erases nothing", `{"card":null}`, `{"card":null}`, `{"card":null}`},
		{"refuses a null that would erase hidden fields", `{"card":null}`, `{"card":{"brand":"a"}}`, ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			got, err := writableValues(fields, []byte(c.earlier), []byte(c.current))
			if (err != nil) != (c.want == "") || string(got) != c.want {
				t.Errorf("got %s, %v; want %s", got, err, c.want)
			}
		})
	}
}
