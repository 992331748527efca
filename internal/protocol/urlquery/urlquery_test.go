package urlquery_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/protocol/urlquery"
	"github.com/beds-go/beds/pkg/event"
)

func parse(r *event.Request, query string) *event.Error {
	params, err := urlquery.Split(query)
	if err != nil {
		return err
	}
	return urlquery.Apply(r, params)
}

func nested(depth int) string {
	return "x=eq.1&not.or=(" + strings.Repeat("not.and(", depth-1) + "a.not.in.(1)" + strings.Repeat(")", depth)
}

var filters = []struct{ query, where string }{
	{``, ``},
	{`status=eq.paid`, `{"status":{"eq":"paid"}}`},
	{`total=gte.10&&total=lt.20.5&`, `{"and":[{"total":{"gte":"10"}},{"total":{"lt":"20.5"}}]}`},
	{`n=eq.9007199254740993`, `{"n":{"eq":"9007199254740993"}}`},
	{`a=eq.`, `{"a":{"eq":""}}`},
	{`a=eq.null`, `{"a":{"eq":"null"}}`},
	{`a=eq."x",(y);z=1`, `{"a":{"eq":"\"x\",(y);z=1"}}`},
	{`a=eq.x+y%2B%26%25`, `{"a":{"eq":"x y+&%"}}`},
	{`gr%C3%B6%C3%9Fe=neq.%E6%97%A5`, `{"größe":{"neq":"日"}}`},
	{`a=is.NULL`, `{"a":{"is":null}}`},
	{`a=not.is.true`, `{"not":{"a":{"is":true}}}`},
	{`a=like.*x*`, `{"a":{"like":"*x*"}}`},
	{`a=in.()`, `{"a":{"in":[]}}`},
	{`a=in.(x, y,,"",)`, `{"a":{"in":["x"," y","","",""]}}`},
	{`a=in.("x,y", "q\"\\",{z})`, `{"a":{"in":["x,y","q\"\\","{z}"]}}`},
	{`tags=cs.{a,"b}",f(x)}`, `{"tags":{"cs":["a","b}","f(x)"]}}`},
	{`author.name=ilike.ada*`, `{"author.name":{"ilike":"ada*"}}`},
	{`offset=eq.1`, `{"offset":{"eq":"1"}}`},
	{`or=(a.eq.1,and(b.is.null,c.not.in.(x,"y,z")))`,
		`{"or":[{"a":{"eq":"1"}},{"and":[{"b":{"is":null}},{"not":{"c":{"in":["x","y,z"]}}}]}]}`},
	{`not.or=(a.eq.1.5, not.and(b.cs.{x,y} ))`, `{"not":{"or":[{"a":{"eq":"1.5"}},{"not":{"and":[{"b":{"cs":["x","y"]}}]}}]}}`},
	{`or=(author.name.eq.x.eq.y,"stats.like".gt.1,like.like."a\*,*")`,
		`{"or":[{"author.name":{"eq":"x.eq.y"}},{"stats.like":{"gt":"1"}},{"like":{"like":"a\\*,*"}}]}`},
	{`and=(limit.gt.5,order.eq.x,android.eq.1)`, `{"and":[{"limit":{"gt":"5"}},{"order":{"eq":"x"}},{"android":{"eq":"1"}}]}`},
	{`a"}%2C{"b=eq.1`, `{"a\"},{\"b":{"eq":"1"}}`},
}

func TestFilters(t *testing.T) {
	t.Parallel()
	for _, c := range filters {
		var r event.Request
		if err := parse(&r, c.query); err != nil || string(r.Where) != c.where {
			t.Errorf("%s\n got %s, %v\nwant %s", c.query, r.Where, err, c.where)
		}
	}
}

func TestOptions(t *testing.T) {
	t.Parallel()
	for query, want := range map[string]event.Request{
		`limit=&cursor=&order=&select=*`:            {},
		`select=id, author.name&limit=5&cursor=abc`: {Select: []string{"id", "author.name"}, Limit: 5, Cursor: "abc"},
		`order=total.desc,id,a.b.asc,-c`:            {Order: []string{"-total", "id", "a.b", "-c"}},
		`order=item.desc.asc,desc,item.asc.desc`:    {Order: []string{"item.desc", "desc", "-item.asc"}},
		`order=a.nullsfirst,b.desc.nullslast`:       {Order: []string{"a", "-b"}},
		`deleted=only&replica=true&max_affected=7`:  {Deleted: "only", Replica: true, MaxAffected: 7},
		`limit=99999999999999999999&replica=false`:  {Limit: 1<<31 - 1},
	} {
		var r event.Request
		if err := parse(&r, query); err != nil || !reflect.DeepEqual(r, want) {
			t.Errorf("%s\n got %+v, %v\nwant %+v", query, r, err, want)
		}
	}
}

var refusals = []struct{ query, field, says string }{
	{`status=paid`, "status", "like eq.paid"},
	{`status=`, "status", "operator.value"},
	{`status`, "status", "has no value"},
	{`a=match.x`, "a", "use one of eq"},
	{`a=not.not.eq.1`, "a", "operator.value"},
	{`=eq.1`, "", "not a field"},
	{`not=eq.1`, "not", "not a field"},
	{`not.a=eq.1`, "not.a", "field=not.eq.value"},
	{`a=like.%x%`, "a", "%25"},
	{`a=eq.%ff`, "a", "UTF-8"},
	{`a=is.maybe`, "a", "null, true or false"},
	{`a=in.x`, "a", "a list like (a,b)"},
	{`a=in.(x`, "a", "at the end"},
	{`a=in.(x)y`, "a", "nothing more"},
	{`a=in.("x"y)`, "a", `at "y)"`},
	{`a=in.("x)`, "a", "never closed"},
	{`a=cs.["x"]`, "a", "{a,b}"},
	{`or=`, "or", `"("`},
	{`or=()`, "or", "field.operator.value"},
	{`or=(a.eq.1,)`, "or", "field.operator.value"},
	{`or=(a.eq.1`, "or", "at the end"},
	{`or=(a.eq.1))`, "or", "nothing more"},
	{`or=(a.eq.f(x))`, "or", "double quotes"},
	{`or=(and.eq.1)`, "or", "not a field"},
	{`offset=10`, "offset", "cursor"},
	{`limit=0`, "limit", "at least 1"},
	{`limit=-1`, "limit", "at least 1"},
	{`limit=gt.5`, "limit", "and=(limit.gt.5)"},
	{`deleted=not.is.null`, "deleted", "and=(deleted.not.is.null)"},
	{`cursor=eq.x`, "cursor", "and=(cursor.eq.x)"},
	{`limit=1&limit=2`, "limit", "twice"},
	{`tier=cold`, "tier", "live or cool"},
	{`replica=yes`, "replica", "true or false"},
	{`select=a,,b`, "select", "empty"},
	{`order=.desc`, "order", "total.desc"},
	{`order=-a.asc`, "order", "total.desc"},
	{`order=a.nullslast`, "order", "nulls"},
	{`order=a.desc.nullsfirst`, "order", "nulls"},
}

func TestRefusalsNameTheParameterAndChangeNothing(t *testing.T) {
	t.Parallel()
	for _, c := range refusals {
		var r event.Request
		err := parse(&r, "max_affected=3&z=eq.1&"+c.query)
		if err == nil || err.Code != event.CodeInvalid || err.Field != c.field || !strings.Contains(err.Message, c.says) {
			t.Errorf("%s: got %#v, want field %q saying %q", c.query, err, c.field, c.says)
		}
		if !reflect.DeepEqual(r, event.Request{}) {
			t.Errorf("%s: left %+v", c.query, r)
		}
	}
}

func TestAnEarlierWhereStillHolds(t *testing.T) {
	t.Parallel()
	for before, want := range map[string]string{
		`{"b":2}`: `{"and":[{"b":2},{"a":{"eq":"1"}}]}`,
		`{ }`:     `{"a":{"eq":"1"}}`,
	} {
		r := event.Request{Where: json.RawMessage(before)}
		if err := parse(&r, "a=eq.1"); err != nil || string(r.Where) != want {
			t.Errorf("%s: got %s, %v", before, r.Where, err)
		}
	}
}

func TestNestingIsBounded(t *testing.T) {
	t.Parallel()
	var r event.Request
	if err := parse(&r, nested(16)); err != nil {
		t.Fatal(err)
	}
	if _, err := r.MarshalJSON(); err != nil {
		t.Errorf("the deepest filter does not fit a request: %v", err)
	}
	for _, depth := range []int{17, 100_000} {
		if err := parse(&r, nested(depth)); err == nil || err.Code != event.CodeTooLarge || len(err.Message) > 300 {
			t.Errorf("depth %d: got %v", depth, err)
		}
	}
}

func FuzzQuery(f *testing.F) {
	for _, c := range filters {
		f.Add(c.query)
	}
	for _, c := range refusals {
		f.Add(c.query)
	}
	f.Add(nested(16))
	f.Fuzz(func(t *testing.T, query string) {
		var r, back event.Request
		if err := parse(&r, query); err != nil {
			if err.Message == "" || !utf8.ValidString(err.Message+err.Field) {
				t.Fatalf("unusable error %#v", err)
			}
			return
		}
		text, err := r.MarshalJSON()
		if err == nil {
			err = json.Unmarshal(text, &back)
		}
		if len(query) < 1<<12 && (err != nil || !reflect.DeepEqual(r, back)) {
			t.Fatalf("%+v came back from the wire as %+v, %v", r, back, err)
		}
	})
}
