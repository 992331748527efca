package template_test

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const searchable = "soft_delete = true\n" + head + `
s    = "text"
n    = "integer"
d    = { type = "decimal", scale = 2 }
f    = "float"
b    = "boolean"
at   = "datetime"
tags = { type = "list", of = "string" }
o    = { type = "object", fields = { x = "integer", pin = { type = "string", hidden = true } } }
bin  = "binary"
j    = "json"
`

// samples are keyed a to d. d is all nulls.
func samples(t testing.TB, tpl *template.Template) []template.Record {
	return []template.Record{
		create(t, tpl, "a", `{"s":"Éclair","n":9007199254740993,"d":-1.01,"f":0.5,"b":true,"at":"2030-01-01T00:00:00Z","tags":["x","y"],"o":{"x":1,"pin":"7"},"bin":"AA=="}`),
		create(t, tpl, "b", `{"s":"éclair ","n":9007199254740992,"d":1,"f":-2,"b":false,"at":"2030-01-01T00:00:00.001Z","tags":["y"],"o":{}}`),
		create(t, tpl, "c", `{"s":"5%_*\\.\nz","n":-1,"d":1.01,"tags":[]}`),
		create(t, tpl, "d", `{}`),
	}
}

func matching(tpl *template.Template, filter *template.Filter, records []template.Record) (keys string) {
	for _, record := range records {
		if filter.Matches(record) {
			keys += tpl.KeyOf(record)
		}
	}
	return keys
}

var filters = map[string]string{
	`{}`:                                         "abcd",
	`{"s":"Éclair"}`:                             "a",
	`{"s":"éclair"}`:                             "",
	`{"s":null}`:                                 "d",
	`{"s":{"neq":"Éclair"}}`:                     "bcd",
	`{"s":{"neq":null}}`:                         "abc",
	`{"s":{"gt":"z"}}`:                           "ab",
	`{"n":9007199254740993}`:                     "a",
	`{"n":{"eq":"9007199254740992"}}`:            "b",
	`{"n":{"lt":0}}`:                             "c",
	`{"not":{"n":{"lt":0}}}`:                     "abd",
	`{"n":{"in":[-1,null]}}`:                     "cd",
	`{"n":{"in":[]}}`:                            "",
	`{"n":{"gt":-1.5,"lt":-0.5}}`:                "c",
	`{"d":{"gte":"1","lte":1.00}}`:               "b",
	`{"d":{"gte":1.001}}`:                        "c",
	`{"d":{"lt":1.001}}`:                         "ab",
	`{"d":{"lte":-1.011}}`:                       "",
	`{"d":{"gt":-1.011}}`:                        "abc",
	`{"f":{"lt":"0.5"}}`:                         "b",
	`{"b":"false"}`:                              "b",
	`{"b":{"is":true}}`:                          "a",
	`{"at":"2030-01-01T01:00:00+01:00"}`:         "a",
	`{"at":{"gte":"2030-01-01T00:00:00.0005Z"}}`: "b",
	`{"s":{"like":"*clair"}}`:                    "a",
	`{"s":{"like":"é**"}}`:                       "b",
	`{"s":{"ilike":"éCL*"}}`:                     "ab",
	`{"s":{"like":"5%_\\*\\\\.*z"}}`:             "c",
	`{"s":{"like":"%"}}`:                         "",
	`{"s":{"like":"_clair"}}`:                    "",
	`{"s":{"like":".*"}}`:                        "",
	`{"s":{"like":"*"}}`:                         "abc",
	`{"s":{"like":""}}`:                          "",
	`{"tags":{"cs":"y"}}`:                        "ab",
	`{"tags":{"cs":["y","x"]}}`:                  "a",
	`{"tags":{"cs":[]}}`:                         "abc",
	`{"tags":{"is":null}}`:                       "d",
	`{"o":null}`:                                 "cd",
	`{"o.x":null}`:                               "bcd",
	`{"bin":"AA=="}`:                             "a",
	`{"or":[{"o.x":1},{"and":[{"b":null},{"d":1.01}]}]}`: "ac",
}

func TestFilters(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, searchable)
	records := samples(t, tpl)
	for where, want := range filters {
		q, err := tpl.NewQuery(request(t, "fetch", `"where":`+where))
		if err != nil {
			t.Errorf("%s: %v", where, err)
		} else if got := matching(tpl, q.Where, records); got != want {
			t.Errorf("%s: got %q, want %q", where, got, want)
		}
	}
}

func TestNewQueryRefusesBadRequests(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, searchable)
	thousand := `{"n":{"in":[` + repeat("1", 1000) + `]}}`
	for members, want := range map[string]refusal{
		`"where":[]`:                     invalid("where", "an object"),
		`"where":{"tag":1}`:              invalid("tag", `did you mean "tags"`),
		`"where":{"$where":"1"}`:         invalid("$where", "no field"),
		`"where":{"n":{"$gt":1}}`:        invalid("n", "not an operator"),
		`"where":{"n":{}}`:               invalid("n", "no operator"),
		`"where":{"n":"x"}`:              invalid("n", "not a number"),
		`"where":{"n":[1]}`:              invalid("n", "not an array"),
		`"where":{"d":1.001}`:            invalid("d", "more digits"),
		`"where":{"s":1}`:                invalid("s", "a string"),
		`"where":{"n":{"lt":null}}`:      invalid("n", "use is"),
		`"where":{"n":{"is":1}}`:         invalid("n", "takes null"),
		`"where":{"n":{"in":1}}`:         invalid("n", "an array"),
		`"where":{"n":{"like":"1*"}}`:    invalid("n", "string or text"),
		`"where":{"s":{"cs":"x"}}`:       invalid("s", "a list field"),
		`"where":{"tags":"x"}`:           invalid("tags", "takes cs"),
		`"where":{"tags":{"cs":[null]}}`: invalid("tags", "null"),
		`"where":{"bin":{"gt":"AA=="}}`:  invalid("bin", "no order"),
		`"where":{"j":null}`:             invalid("j", "not searchable"),
		`"where":{"o":{"x":1}}`:          invalid("o", "dotted path"),
		`"where":{"o.pin":"7"}`:          invalid("o.pin", "hidden"),
		`"where":{"or":[]}`:              invalid("where", "at least one"),
		`"where":{"not":{}}`:             invalid("where", "empty"),
		`"order":["o.pin"]`:              invalid("o.pin", "hidden"),
		`"order":["tags"]`:               invalid("tags", "no order"),
		`"order":["n","-n"]`:             invalid("n", "twice"),
		`"select":["o.pin"]`:             invalid("o.pin", "hidden"),
		`"deleted":"all"`:                invalid("deleted", "include"),
		`"data":{}`:                      invalid("data", "does not take"),
		`"cursor":"!"`:                   invalid("cursor", "not one that"),
		`"limit":1001`:                   tooLarge("limit", "1000"),

		`"order":[` + repeat(`"n"`, 9) + `]`:                         tooLarge("order", "8"),
		`"where":{"n":{"in":[` + repeat("1", 1001) + `]}}`:           tooLarge("n", "1000 values"),
		`"where":{"or":[` + repeat(thousand, 11) + `]}`:              tooLarge("where", "10000 values"),
		`"where":{"or":[` + repeat(`{"n":1}`, 1001) + `]}`:           tooLarge("where", "1000 conditions"),
		`"where":{"s":{"like":"` + strings.Repeat("*a", 9) + `"}}`:   tooLarge("s", "8 wildcards"),
		`"where":{"s":{"like":"` + strings.Repeat("a", 1001) + `"}}`: tooLarge("s", "1000 characters"),
	} {
		_, err := tpl.NewQuery(request(t, "fetch", members))
		want.check(t, members, err)
	}
}

func TestQueryMatchesDeletedRecordsOnlyOnRequest(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, searchable)
	records := samples(t, tpl)
	records[1][tpl.Deleted.Index] = template.IntValue(1)
	for deleted, want := range map[string]string{"": "acd", "include": "abcd", "only": "b"} {
		q, err := tpl.NewQuery(&event.Request{Op: "fetch", Deleted: deleted})
		if err != nil || matching(tpl, q.Page, records) != want {
			t.Errorf("deleted=%s: want %s; %v", deleted, want, err)
		}
	}
	_, err := mustLoad(t, everyType).NewQuery(&event.Request{Op: "fetch", Deleted: "only"})
	invalid("deleted", "soft_delete").check(t, "no soft_delete", err)
}

func TestSelectNeverShowsAHiddenField(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, searchable)
	for names, want := range map[string]string{
		`"o"`: `{"o":{"x":1}}`, `"o.x","id"`: `{"id":"a","o":{"x":1}}`, `"deleted"`: `{"deleted":null}`,
	} {
		q, err := tpl.NewQuery(request(t, "fetch", `"select":[`+names+`]`))
		if err != nil {
			t.Fatal(err)
		}
		if got := string(tpl.Render(samples(t, tpl)[0], q.Select)); got != want {
			t.Errorf("%s: got %s", names, got)
		}
	}
}

func sorted(q *template.Query, records []template.Record) []template.Record {
	return slices.SortedFunc(slices.Values(records), func(a, b template.Record) int {
		for _, sort := range q.Order {
			if order := a[sort.Field.Index].Compare(b[sort.Field.Index]); order != 0 && sort.Descending {
				return -order
			} else if order != 0 {
				return order
			}
		}
		return 0
	})
}

func TestCursorSelectsExactlyWhatFollows(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, searchable)
	random := rand.New(rand.NewPCG(3, 4))
	pool := samples(t, tpl)
	records := make([]template.Record, 30)
	for at := range records {
		records[at] = create(t, tpl, fmt.Sprintf("%02d,", at), `{}`)
		for _, f := range tpl.Fields {
			if !f.ReadOnly {
				records[at][f.Index] = pool[random.IntN(len(pool))][f.Index]
			}
		}
	}
	paths := []string{"s", "n", "d", "f", "b", "at", "o.x", "id", "created"}
	for range 100 {
		r := event.Request{Op: "fetch"}
		for _, at := range random.Perm(len(paths))[:random.IntN(4)] {
			r.Order = append(r.Order, []string{"", "-"}[random.IntN(2)]+paths[at])
		}
		first, err := tpl.NewQuery(&r)
		if err != nil {
			t.Fatal(err)
		}
		inOrder := sorted(first, records)
		for at, last := range inOrder {
			r.Cursor = cursorAfter(first, last)
			next, err := tpl.NewQuery(&r)
			if err != nil {
				t.Fatal(err)
			}
			got := matching(tpl, next.Page, inOrder)
			want := matching(tpl, nil, inOrder[at+1:])
			if got != want {
				t.Fatalf("order %v after %s\n got %s\nwant %s", r.Order, tpl.KeyOf(last), got, want)
			}
		}
	}
}

func TestCursorIsRefusedForAnotherOrder(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, searchable)
	q, _ := tpl.NewQuery(request(t, "fetch", `"order":["s"]`))
	record := samples(t, tpl)[0]
	_, err := tpl.NewQuery(request(t, "fetch", `"order":["-s"],"cursor":"`+cursorAfter(q, record)+`"`))
	invalid("cursor", "another template or order").check(t, "reversed", err)

	record[tpl.Field("s").Index] = template.TextValue(strings.Repeat("é", template.MaxSortLength))
	if err := q.CheckSortable(record); err != nil {
		t.Error(err)
	}
	record[tpl.Field("s").Index].Text += "x"
	tooLarge("s", "cannot sort").check(t, "a long value", q.CheckSortable(record))
}

func FuzzFilter(f *testing.F) {
	for where := range filters {
		f.Add([]byte(where))
	}
	f.Add([]byte("{\"b\":{\"\x92\":1}}"))
	tpl := mustLoad(f, searchable)
	records := samples(f, tpl)
	f.Fuzz(func(t *testing.T, text []byte) {
		where, syntax := rawjson.Check(text)
		if syntax != nil || rawjson.DeeperThan(where, event.MaxNesting) {
			return
		}
		q, err := tpl.NewQuery(&event.Request{Op: "fetch", Where: where, Deleted: "include"})
		if err != nil {
			if err.Code != event.CodeInvalid && err.Code != event.CodeTooLarge || !utf8.ValidString(err.Message) {
				t.Fatalf("got %#v", err)
			}
			return
		}
		if q.Where == nil {
			return
		}
		opposite, err := tpl.NewQuery(&event.Request{Op: "fetch", Where: fmt.Appendf(nil, `{"not":%s}`, where)})
		if err != nil {
			t.Fatal(err)
		}
		for _, record := range records {
			if q.Where.Matches(record) == opposite.Where.Matches(record) {
				t.Fatalf("the filter and its negation agree on %s", tpl.KeyOf(record))
			}
		}
	})
}

func FuzzCursor(f *testing.F) {
	tpl := mustLoad(f, searchable)
	records, order := samples(f, tpl), []string{"-s", "d", "-at"}
	first, _ := tpl.NewQuery(&event.Request{Op: "fetch", Order: order})
	for _, record := range records {
		inside, _ := base64.RawURLEncoding.DecodeString(cursorAfter(first, record))
		f.Add(inside)
		f.Add(inside[:len(inside)/2])
	}
	inOrder := sorted(first, records)
	f.Fuzz(func(t *testing.T, inside []byte) {
		q, err := tpl.NewQuery(&event.Request{Op: "fetch", Order: order, Cursor: base64.RawURLEncoding.EncodeToString(inside)})
		if err != nil {
			invalid("cursor", "cursor").check(t, string(inside), err)
		} else if got := matching(tpl, q.Page, inOrder); !strings.HasSuffix(matching(tpl, nil, inOrder), got) {
			t.Fatalf("%s is not the end of the order", got)
		}
	})
}
