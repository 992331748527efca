package datafile

import (
	"io"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

func TestSyntaxOfKnowsEveryType(t *testing.T) {
	t.Parallel()
	for _, kind := range template.Types() {
		if syntaxOf(string(kind)) == unknownSyntax {
			t.Errorf("the type %s has no syntax", kind)
		}
	}
}

func TestRowsRejectOnlyValuesOfAnUnknownType(t *testing.T) {
	t.Parallel()
	later := event.Description{Name: "Things", Fields: []described{{Name: "name", Type: "string"}, {Name: "spot", Type: "hologram"}}}
	content := strings.NewReader("name,spot\na,x\nb,\n")
	f, err := Open(t.Context(), io.NewSectionReader(content, 0, content.Size()), "things.csv", later, Options{})
	if err != nil {
		t.Fatal(err)
	}
	holds(t, strings.Join(rowsOf(t, f), "\n"), `line 2 spot: spot: "x" `+errUnknownType.Error(), `{"name":"b"}`)
}
