package template_test

import (
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

const everyType = head + `
string   = { type = "string", max_length = 3 }
text     = "text"
integer  = "integer"
float    = "float"
decimal  = { type = "decimal", scale = 2 }
boolean  = "boolean"
datetime = "datetime"
date     = "date"
binary   = { type = "binary", max_length = 3 }
json     = "json"
list     = { type = "list", of = "integer", min = 1 }
object   = { type = "object", fields = { a = "integer" } }
ranged   = { type = "decimal", scale = 1, min = -1.5, max = "2" }
choice   = { type = "string", enum = ["a", "b"] }
`

func TestValuesComeBackExactly(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, everyType)
	const same = ""
	for _, c := range []struct{ field, in, out string }{
		{"string", `"日本🙂"`, same}, {"string", `"a  "`, same}, {"string", `""`, same}, {"string", `null`, same},
		{"text", `"\u0000<\"\\\n"`, same}, {"text", `"\u00e9\ud83d\ude42"`, `"é🙂"`},
		{"integer", `9223372036854775807`, same}, {"integer", `-9223372036854775808`, same},
		{"integer", `1.0`, `1`}, {"integer", `12e2`, `1200`}, {"integer", `-0`, `0`}, {"integer", `0e999`, `0`},
		{"float", `0.1`, same}, {"float", `1.7976931348623157e+308`, same}, {"float", `5e-324`, same}, {"float", `-0.0`, `0`},
		{"decimal", `12.5`, `"12.50"`}, {"decimal", `"-0.05"`, same}, {"decimal", `"1.500"`, `"1.50"`}, {"decimal", `1e-2`, `"0.01"`},
		{"decimal", `9999999999999999.99`, `"9999999999999999.99"`}, {"decimal", `"-0"`, `"0.00"`},
		{"boolean", `true`, same}, {"boolean", `false`, same},
		{"datetime", `"2030-01-31T13:00:00.25+01:00"`, `"2030-01-31T12:00:00.250Z"`},
		{"datetime", `"1969-12-31t23:59:59.999000z"`, `"1969-12-31T23:59:59.999Z"`},
		{"datetime", `"0001-01-01T00:00:00.000Z"`, same}, {"datetime", `"9999-12-31T23:59:59.999Z"`, same},
		{"date", `"2028-02-29"`, same}, {"date", `"0001-01-01"`, same},
		{"binary", `"AP8A"`, same}, {"binary", `""`, same},
		{"json", `{"b": 1.10, "a":[1e999,9007199254740993]}`, same}, {"json", `"x"`, same},
		{"list", `[3, 1, 3]`, `[3,1,3]`}, {"list", `[]`, same},
		{"object", `{}`, `{"a":null}`}, {"object", `null`, same},
		{"ranged", `-1.5`, `"-1.5"`}, {"ranged", `2`, `"2.0"`}, {"choice", `"b"`, same}, {"choice", `null`, same},
	} {
		if c.out == same {
			c.out = c.in
		}
		got := declared(tpl, create(t, tpl, "k", `{"`+c.field+`":`+c.in+`}`))
		if want := `"` + c.field + `":` + c.out; !strings.Contains(got, want+",") && !strings.HasSuffix(got, want+"}") {
			t.Errorf("%s %s: got %s, want %s", c.field, c.in, got, c.out)
		}
	}
}

func TestValuesThatDoNotFitAreRefused(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, everyType)
	for _, c := range []struct{ field, in, says string }{
		{"string", `"abcd"`, "4 characters"}, {"string", `1`, "must be a string, not a number"},
		{"text", `"\ud83d"`, "Unicode"}, {"text", "\"\xff\"", "Unicode"},
		{"integer", `9223372036854775808`, "out of range"}, {"integer", `-9223372036854775809`, "out of range"},
		{"integer", `18446744073709551617`, "out of range"}, {"integer", `1e30000`, "out of range"}, {"integer", `1e99999`, "out of range"},
		{"integer", `1.5`, "64-bit integer"}, {"integer", `"1"`, "not a string"},
		{"float", `1e999`, "out of range"}, {"float", `1e-999`, "out of range"}, {"float", `"NaN"`, "not a string"},
		{"decimal", `1.005`, "more digits"}, {"decimal", `1e16`, "out of range"}, {"decimal", `"1,50"`, "not a number"},
		{"decimal", `""`, "not a number"}, {"decimal", `" 1"`, "not a number"}, {"decimal", `"--1"`, "not a number"}, {"decimal", `"1e"`, "not a number"},
		{"boolean", `1`, "true or false"}, {"boolean", `"true"`, "true or false"},
		{"datetime", `"2030-01-31T12:00:00"`, "RFC 3339"}, {"datetime", `"2030-01-31"`, "RFC 3339"},
		{"datetime", `"2030-01-31T12:00:00.0001Z"`, "milliseconds"}, {"datetime", `"2030-01-31T12:00:00.0000000001Z"`, "milliseconds"},
		{"datetime", `"0001-01-01T00:00:00+01:00"`, "out of range"}, {"datetime", `1896091200`, "RFC 3339"},
		{"date", `"2030-02-29"`, "a date like"}, {"date", `"01/02/2030"`, "a date like"}, {"date", `"2030-01-31T00:00:00Z"`, "a date like"},
		{"binary", `"AP8AAA=="`, "4 bytes"}, {"binary", `"_-"`, "base64"},
		{"json", "\"\xff\"", "UTF-8"},
		{"list", `1`, "an array"}, {"list", `[1,null]`, "element 1 must not be null"}, {"list", `[[1]]`, "element 0"},
		{"list", `[1,0]`, "element 1 must be at least 1"}, {"list", "[" + repeat("1", 10_001) + "]", "10000 elements"},
		{"object", `[]`, "an object"},
		{"ranged", `-1.6`, `at least "-1.5"`}, {"ranged", `2.1`, `at most "2.0"`},
		{"choice", `"A"`, `one of "a", "b"`}, {"choice", `"a "`, "one of"},
	} {
		_, err := apply(t, tpl, nil, event.OpWrite, `"data":{"`+c.field+`":`+c.in+`}`)
		invalid(c.field, c.says).check(t, c.field+" "+c.in, err)
	}
}

func TestDecimalsAgreeWithExactArithmetic(t *testing.T) {
	t.Parallel()
	f := mustLoad(t, everyType).Field("decimal")
	random := rand.New(rand.NewPCG(1, 2))
	digits := func(most int) (text string) {
		for range 1 + random.IntN(most) {
			text += string("0000123456789"[random.IntN(13)])
		}
		return text
	}
	bound := big.NewRat(1e18, 1)
	for range 20_000 {
		text := []string{"", "-"}[random.IntN(2)] + digits(20) + "." + digits(4) + "e" + strconv.Itoa(random.IntN(9)-4)
		scaled, _ := new(big.Rat).SetString(text)
		scaled.Mul(scaled, big.NewRat(100, 1))
		fits := scaled.IsInt() && new(big.Rat).Abs(scaled).Cmp(bound) < 0
		if v, err := f.ParseText(text); fits != (err == nil) || fits && v.Int != scaled.Num().Int64() {
			t.Fatalf("%s: got %d, %v; want %s", text, v.Int, err, scaled)
		}
	}
}
