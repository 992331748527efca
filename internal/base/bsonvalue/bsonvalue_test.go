package bsonvalue

import (
	"testing"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"
)

func parse(t *testing.T, text string) bsoncore.Value {
	t.Helper()
	v, err := ParseJSON(text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return v
}

func TestCompare(t *testing.T) {
	const incomparable = 9
	for name, c := range map[string]struct {
		a, b string
		want int
	}{
		"an integer and a double":            {`7`, `7.0`, 0},
		"a decimal with more zeros":          {`{"$numberDecimal":"1.500"}`, `1.5`, 0},
		"a decimal with an exponent":         {`{"$numberDecimal":"1E+3"}`, `999`, 1},
		"integers that one double is near":   {`9007199254740993`, `9007199254740992.0`, 1},
		"an infinity":                        {`{"$numberDouble":"-Infinity"}`, `-1e308`, -1},
		"NaN and a number":                   {`{"$numberDouble":"NaN"}`, `1`, incomparable},
		"two kinds of NaN":                   {`{"$numberDouble":"NaN"}`, `{"$numberDecimal":"NaN"}`, 0},
		"a number and its text":              {`7`, `"7"`, incomparable},
		"text, by code point":                {`"Z"`, `"a"`, -1},
		"a date before 1970":                 {`{"$date":{"$numberLong":"-1"}}`, `{"$date":"1970-01-01T00:00:00Z"}`, -1},
		"timestamps, by their seconds first": {`{"$timestamp":{"t":1,"i":9}}`, `{"$timestamp":{"t":2,"i":1}}`, -1},
	} {
		t.Run(name, func(t *testing.T) {
			got, comparable := Compare(parse(t, c.a), parse(t, c.b))
			if !comparable {
				got = incomparable
			}
			if got != c.want {
				t.Errorf("got %d, want %d", got, c.want)
			}
		})
	}
}

func TestEqual(t *testing.T) {
	if !Equal(parse(t, `{"a":[1]}`), parse(t, `{"a":[1.0]}`)) {
		t.Error("the type of a nested number counts")
	}
	if Equal(parse(t, `{"a":1,"b":2}`), parse(t, `{"b":2,"a":1}`)) {
		t.Error("the order of fields does not count")
	}
}

func TestReconcile(t *testing.T) {
	for name, c := range map[string]struct{ stored, next, want string }{
		"keeps the order of fields":     {`{"b":1,"a":2}`, `{"a":2,"b":1}`, `{"b":1,"a":2}`},
		"adds and removes fields":       {`{"b":1,"a":2}`, `{"c":3,"a":2}`, `{"a":2,"c":3}`},
		"keeps an equal number":         {`[{"$numberDecimal":"1.5"},2.0]`, `[{"$numberDecimal":"1.500"},2,3]`, `[{"$numberDecimal":"1.5"},2.0,3]`},
		"keeps a changed number's type": {`[{"$numberLong":"5"},1.5]`, `[6,2]`, `[{"$numberLong":"6"},2.0]`},
		"takes a fraction":              {`1`, `1.5`, `1.5`},
		"takes another type":            {`{"a":1}`, `["a"]`, `["a"]`},
	} {
		t.Run(name, func(t *testing.T) {
			got := Reconcile(parse(t, c.stored), parse(t, c.next))
			if want := parse(t, c.want); !got.Equal(want) {
				t.Errorf("got %s, want %s", got, want)
			}
		})
	}
}

func TestJSONRefusesTextThatIsNotUTF8(t *testing.T) {
	bad := bsoncore.NewDocumentBuilder().AppendString("name", "caf\xe9").Build()
	if text, err := JSON(bsoncore.Value{Type: bsoncore.TypeEmbeddedDocument, Data: bad}); err == nil {
		t.Errorf("got %s", text)
	}
}
