package store_test

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// The same cases run every time, unless -rapid.seed or -rapid.checks asks for others.
func init() {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "40", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

const everyType = `
soft_delete = true
[fields]
s = "string"
t = "text"
i = "integer"
f = "float"
d = { type = "decimal", scale = 3 }
b = "boolean"
at = "datetime"
day = "date"
bin = "binary"
j = "json"
ls = { type = "list", of = "string" }
li = { type = "list", of = "integer" }
lf = { type = "list", of = "float" }
ld = { type = "list", of = "datetime" }
o = { type = "object", fields = { s = "string", i = "integer" } }
[[indexes]]
fields = ["s", "-i"]
`

// Few values of each type, so that records tie and filters match, and those at the edges.
var (
	fragments = []string{"a", "A", "b", " ", "ß", "é", "É", "K", "\u212a", "😀", "\uffff", "%", "_", "!", "'", `"`, `\`, "\n", "\x00", "\t", ",", ".", "$", "?", "[", "/"}
	spellings = map[template.Type][]string{
		template.Integer:  {"0", "1", "-1", "2", "9007199254740992", "9007199254740993", "9223372036854775807", "9223372036854775806", "-9223372036854775808"},
		template.Float:    {"0", "0.1", "0.30000000000000004", "0.3", "-1.5", "1e-300", "5e-324", "1.7976931348623157e308", "1e21", "9007199254740992"},
		template.Decimal:  {`"0"`, `"0.001"`, `"-0.001"`, `"10"`, `"9.5"`, `"999999999999999.999"`, `"999999999999999.998"`, `"-999999999999999.999"`},
		template.Boolean:  {"true", "false"},
		template.DateTime: {`"0001-01-01T00:00:00Z"`, `"1969-12-31T23:59:59.999Z"`, `"1970-01-01T00:00:00Z"`, `"2026-03-29T02:30:00.001+02:00"`, `"9999-12-31T23:59:59.999Z"`},
		template.Date:     {`"0001-01-01"`, `"1969-12-31"`, `"2024-02-29"`, `"9999-12-31"`},
		template.Binary:   {`""`, `"AA=="`, `"AAA="`, `"IA=="`, `"/1wn"`},
		template.JSON:     {`{"b": 1,"a":[[1.10]],"$x.y":1e400}`, `"text"`, `[]`, `12345678901234567890`},
	}
)

func drawText(t *rapid.T, extra ...string) string {
	parts := rapid.SliceOfN(rapid.SampledFrom(append(extra, fragments...)), 0, 3).Draw(t, "text")
	return string(rawjson.AppendString(nil, strings.Join(parts, "")))
}

func drawValue(t *rapid.T, f *template.Field) string {
	switch f.Type {
	case template.String, template.Text:
		if text := drawText(t); !f.Indexed || !strings.HasSuffix(text, `\u0000"`) {
			return text
		}
		return `""`
	case template.List:
		return drawArray(t, 0, func() string { return drawValue(t, f.Element) })
	case template.Object:
		return drawData(t, f.Children)
	default:
		// The other types are drawn from a list, below.
	}
	return rapid.SampledFrom(spellings[f.Type]).Draw(t, f.Path)
}

func drawArray(t *rapid.T, least int, draw func() string) string {
	elements := make([]string, rapid.IntRange(least, 3).Draw(t, "length"))
	for at := range elements {
		elements[at] = draw()
	}
	return "[" + strings.Join(elements, ",") + "]"
}

func drawData(t *rapid.T, fields []*template.Field) string {
	var members []string
	for _, f := range fields {
		switch choice := rapid.IntRange(0, 5).Draw(t, "presence"); {
		case f.ReadOnly || choice == 4:
		case choice == 5:
			members = append(members, fmt.Sprintf("%q:null", f.Name))
		default:
			members = append(members, fmt.Sprintf("%q:%s", f.Name, drawValue(t, f)))
		}
	}
	return "{" + strings.Join(members, ",") + "}"
}

func drawFilter(t *rapid.T, tpl *template.Template, depth int) string {
	switch shape := rapid.IntRange(0, 7).Draw(t, "shape"); {
	case depth > 0 && shape == 7:
		return `{"not":` + drawFilter(t, tpl, depth-1) + "}"
	case depth > 0 && shape >= 5:
		return fmt.Sprintf(`{%q:%s}`, []string{"and", "or"}[shape-5], drawArray(t, 1, func() string { return drawFilter(t, tpl, depth-1) }))
	}
	f := tpl.Field(rapid.SampledFrom(strings.Fields("s t i f d b at day bin ls li lf ld o o.s o.i")).Draw(t, "field"))
	operators := []string{"eq", "neq", "in", "lt", "lte", "gt", "gte", "is"}
	switch f.Type {
	case template.String, template.Text:
		operators = append([]string{"like", "ilike", "like", "ilike"}, operators...)
	case template.Binary:
		operators = []string{"eq", "neq", "in", "is"}
	case template.List:
		operators = []string{"cs", "cs", "cs", "is"}
	case template.Object:
		operators = []string{"is"}
	default:
		// The other types take the operators above.
	}
	operator, operand := rapid.SampledFrom(operators).Draw(t, "operator"), "null"
	switch operator {
	case "is":
	case "in":
		operand = drawArray(t, 0, func() string { return drawValue(t, f) })
	case "like", "ilike":
		operand = drawText(t, "*", "*", "*", "*", "*", "*", "*", "*")
	case "cs":
		operand = drawValue(t, f.Element)
	default:
		operand = drawValue(t, f)
	}
	return fmt.Sprintf(`{%q:{%q:%s}}`, f.Path, operator, operand)
}

// model is what a store must hold: the template's own meaning of each change, kept in a map.
type model struct {
	template *template.Template
	records  map[string]template.Record
}

func (m model) apply(t fataler, request string) string {
	c, cause := m.template.NewChange(parseRequest(t, request))
	if cause != nil {
		t.Fatalf("%s: %v", request, cause)
	}
	keys := []string{c.Key}
	if c.Where != nil {
		keys = slices.DeleteFunc(slices.Sorted(maps.Keys(m.records)), func(key string) bool { return !c.Where.Matches(m.records[key]) })
	}
	var reply event.Reply
	for _, key := range keys {
		next, cause := c.Apply(key, m.records[key], time.Now())
		if cause != nil {
			return summary(event.Reply{Error: cause})
		}
		m.records[key], reply.Records = next, append(reply.Records, m.template.Render(next, nil))
	}
	return summary(reply)
}

func (m model) query(t fataler, r *event.Request) (records []string) {
	q, cause := m.template.NewQuery(r)
	if cause != nil {
		t.Fatalf("%s: %v", r.Where, cause)
	}
	for _, record := range slices.SortedFunc(maps.Values(m.records), func(a, b template.Record) int {
		for _, sort := range q.Order {
			if order := a[sort.Field.Index].Compare(b[sort.Field.Index]); order != 0 && sort.Descending {
				return -order
			} else if order != 0 {
				return order
			}
		}
		return 0
	}) {
		if q.Where.Matches(record) {
			records = append(records, timeless(m.template.Render(record, nil)))
		}
	}
	return records
}

func TestBothStoresAnswerQueriesAsTheModelDoes(t *testing.T) {
	eachStore(t, everyType, func(t *testing.T, s *subject) {
		m := model{s.template, map[string]template.Record{}}
		var writes []string
		for seed := range 40 {
			data := rapid.Custom(func(t *rapid.T) string { return drawData(t, s.template.Top()) }).Example(seed)
			writes = append(writes, fmt.Sprintf(`{"op":"write","key":%s,"data":%s}`, rawjson.AppendString(nil, fragments[seed%len(fragments)]+fmt.Sprint(seed)), data))
			m.apply(t, writes[seed])
		}
		s.batch(t, writes...)
		rapid.Check(t, func(t *rapid.T) {
			for range 4 {
				r := &event.Request{Op: event.OpFetch, Where: []byte(drawFilter(t, s.template, 3)), Limit: rapid.IntRange(7, 40).Draw(t, "limit"), Count: true}
				for _, name := range rapid.SliceOfNDistinct(rapid.SampledFrom(strings.Fields("s t i f d b at day o.i id")), 0, 3, rapid.ID).Draw(t, "order") {
					r.Order = append(r.Order, rapid.SampledFrom([]string{"", "-"}).Draw(t, "direction")+name)
				}
				want := m.query(t, r)
				var got []string
				for more := true; more; more, r.Count = r.Cursor != "", false {
					page := s.fetch(t, r)
					if r.Count && *page.Total != int64(len(want)) {
						t.Fatalf("where %s: a total of %d, not %d", r.Where, *page.Total, len(want))
					}
					for _, record := range page.Records {
						got = append(got, timeless(record))
					}
					r.Cursor = page.Cursor
				}
				if diff := cmp.Diff(want, got); diff != "" {
					t.Fatalf("where %s order %v:\n%s", r.Where, r.Order, diff)
				}
			}
		})
	})
}

func TestBothStoresMakeChangesAsTheModelDoes(t *testing.T) {
	eachStore(t, everyType, func(t *testing.T, s *subject) {
		m := model{s.template, map[string]template.Record{}}
		rapid.Check(t, func(t *rapid.T) {
			var requests []string
			for range rapid.IntRange(1, 6).Draw(t, "batch") {
				key, data := rapid.SampledFrom([]string{"a", "b", "c", "d"}).Draw(t, "key"), drawData(t, s.template.Top())
				requests = append(requests, fmt.Sprintf(`{"key":%q,`, key)+rapid.SampledFrom([]string{
					`"op":"write","data":` + data, `"op":"upsert","data":` + data, `"op":"update","data":{"id":"` + key + `",` + data[1:len(data)-1] + strings.Repeat(`"b":true`, 2/len(data)) + "}",
					`"op":"update","inc":{"i":1,"d":"0.001","o.i":-1}`, `"op":"delete"`, `"op":"restore"`, `"op":"delete","if_version":3`,
				}).Draw(t, "op")+"}")
			}
			if rapid.Bool().Draw(t, "by filter") {
				requests = []string{`{"op":"update","data":{"t":` + drawText(t) + `},"where":` + drawFilter(t, s.template, 1) + "}"}
			}
			for at, reply := range s.batch(t, requests...) {
				got, want := summary(reply), m.apply(t, requests[at])
				if got != want {
					t.Fatalf("%s\n got %s\nwant %s", requests[at], got, want)
				}
			}
			all := &event.Request{Op: event.OpFetch, Deleted: "include"}
			got, want := summary(s.fetch(t, all)), strings.Join(m.query(t, all), " ")
			if got != want {
				t.Fatalf("after %v\n got %s\nwant %s", requests, got, want)
			}
		})
	})
}
