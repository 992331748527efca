package template_test

import (
	"encoding/json"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// head takes three lines, so a test's first field is on line 4.
const head = "name = \"T\"\nstore = \"rel\"\n[fields]\n"

var noon = time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)

func load(text string) (*template.Set, error) {
	return template.Load(fstest.MapFS{"T.toml": {Data: []byte(text)}}, "dir", "ms")
}

func mustLoad(t testing.TB, text string) *template.Template {
	t.Helper()
	set, err := load(text)
	if err != nil {
		t.Fatal(err)
	}
	found, cause := set.Lookup("T")
	if cause != nil {
		t.Fatal(cause)
	}
	return found
}

// request reads an op and the other members of a request, as they are spelled on the wire.
func request(t testing.TB, op event.Op, members string) *event.Request {
	t.Helper()
	var r event.Request
	if err := json.Unmarshal([]byte("{"+members+"}"), &r); err != nil {
		t.Fatalf("%s: %v", members, err)
	}
	r.Op = op
	return &r
}

// apply runs a change on the record "k".
func apply(t testing.TB, tpl *template.Template, old template.Record, op event.Op, members string) (template.Record, *event.Error) {
	t.Helper()
	change, err := tpl.NewChange(request(t, op, members))
	if err != nil {
		return nil, err
	}
	return change.Apply("k", old, noon)
}

func create(t testing.TB, tpl *template.Template, key, data string) template.Record {
	t.Helper()
	record, err := apply(t, tpl, nil, event.OpWrite, `"data":`+data)
	if err != nil {
		t.Fatalf("%s: %v", data, err)
	}
	record[tpl.Key.Index] = template.TextValue(key)
	return record
}

// declared renders a record without the fields that BEDS adds.
func declared(tpl *template.Template, record template.Record) string {
	selection := make(template.Selection, len(tpl.Fields))
	for at, f := range tpl.Fields {
		selection[at] = !f.ReadOnly
	}
	return string(tpl.Render(record, selection))
}

type refusal struct {
	code        event.Code
	field, says string
}

func invalid(field, says string) refusal  { return refusal{event.CodeInvalid, field, says} }
func tooLarge(field, says string) refusal { return refusal{event.CodeTooLarge, field, says} }

func (want refusal) check(t testing.TB, input string, err *event.Error) {
	t.Helper()
	if err == nil || err.Code != want.code || err.Field != want.field || !strings.Contains(err.Message, want.says) {
		t.Errorf("%.200s\n got %#v\nwant %+v", input, err, want)
	}
}

func repeat(element string, count int) string {
	return strings.TrimSuffix(strings.Repeat(element+",", count), ",")
}

// cursorAfter returns the cursor of a page that ends with a record.
func cursorAfter(q *template.Query, last template.Record) string {
	place := q.Start()
	place.Pass(last)
	return place.Cursor(q.Template.NewRecord())
}
