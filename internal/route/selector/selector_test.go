package selector

import (
	"errors"
	"strings"
	"testing"
)

const sample = `{"big":9007199254740993,"huge":123456789012345678901234567890,"price":12.50,"total":"9.50","was":"10.00","name":"Ada",
	"items":[{"n":2,"price":"0.10"},{"n":1,"price":"0.20"}],"none":null}`

func evaluate(source, body string) (string, error) {
	p, err := Compile(source, Anything)
	if err != nil {
		return "", err
	}
	s := NewScope("app.x", "m1", 2, map[string]any{"n": int32(7), "raw": []byte("text")}, []byte(body))
	value, err := s.Run(p, 0)
	if err != nil {
		return "", err
	}
	text, err := s.Encode(value)
	return string(text), err
}

func TestRunKeepsNumbersExact(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]string{
		`{a: body.big, b: body.huge, c: body.price}`: `{"a":9007199254740993,"b":123456789012345678901234567890,"c":12.50}`,
		`[body.big + 1, body.huge + 1, -body.price]`: `[9007199254740994,123456789012345678901234567891,-12.50]`,
		`9223372036854775807 + 1`:                    `9223372036854775808`,
		`[0.1 + 0.2, 7 / 2, 7 % 4, 6 / 3, 2 ** 3]`:   `[0.3,3.5,3,2,8]`,
		`[body.total * 2, body.total + body.was]`:    `[19.00,"9.5010.00"]`,
		`decimal(body.total) + body.was`:             `19.50`,
		`string(decimal(body.total / 3, 2))`:         `3.17`,

		`[body.big == 9007199254740992, body.total < body.was, body.total > 9, body.total == 9.5, body.total == "9.5"]`: `[false,true,true,true,false]`,
		`[body.price in [1, 12.5], "name" in body, 3 not in 1..2, 1 < body.price < 13, body.items == body.items]`:       `[true,true,true,true,true]`,
		`[sum(body.items, .price * .n), sum([1, 2]), max(body.total, body.was), min([3, 1.5])]`:                         `[0.40,3,"10.00",1.5]`,
		`[int(body.price), round(body.price), floor(body.price), abs(-body.big), float("1.5"), type(body.price)]`:       `[12,13,12,9007199254740993,1.5,"float"]`,
		`[sort(["10", "9", 9.5]), map(sortBy(body.items, .price, "desc"), .n), uniq([1, 1, "1"])]`:                      `[["9",9.5,"10"],[1,2],[1,"1"]]`,
		`sortBy(sortBy(body.items, .n), -.n)[0].n`:                                                                      `2`,
		`fromJSON(toJSON({n: body.big})).n`:                                                                             `9007199254740993`,
		`[key, id, hops, headers.n + 1, headers.raw, body.none?.x ?? "no", body.items[-1].n, body.name[1:], $env.hops]`: `["app.x","m1",2,8,"text","no",1,"da",2]`,
		`merge({a: 1}, {b: upper(body.name) + "!"})`:                                                                    `{"a":1,"b":"ADA!"}`,
		`groupBy(body.items, .n)["x"] == nil || true`:                                                                   `true`,
		`date("2030-01-02T03:04:05Z") + duration("1h") * 2`:                                                             `"2030-01-02T05:04:05Z"`,
		`[reduce(body.items, #acc + .n, 0), count(body.items, .n > 1), filter(body.items, .n == 1)[0].price]`:           `[3,1,"0.20"]`,
		`let n = body.items[0].n; if n > 1 { body.name matches "^A" } else { false }`:                                   `true`,
	} {
		t.Run(source, func(t *testing.T) {
			if got, err := evaluate(source, sample); got != want || err != nil {
				t.Errorf("%s gives %s, %v; want %s", source, got, err, want)
			}
		})
	}
}

func TestRunStaysWithinTheBudget(t *testing.T) {
	t.Parallel()
	body := `{"text":"` + strings.Repeat("a", 1<<20) + `","list":[` + strings.Repeat("1,", 1999) + `1]}`
	for source, want := range map[string]string{
		`len(1..100000000)`:                              "memory budget",
		`repeat(body.text, 1000)`:                        "memory budget",
		`len(map(1..1000, body.text + "x"))`:             "memory budget",
		`len(map(1..1000, fromJSON(toJSON(body))))`:      "memory budget",
		`all(body.list, all(body.list, true))`:           "budget of",
		`reduce(1..60, [#acc, #acc], body.text)`:         "longer than",
		`reduce(1..100, [#acc], 1)`:                      "levels deep",
		`let x = reduce(1..60, [#acc, #acc], 1); x == x`: "budget of",
		`reduce(1..100, #acc * #acc, 3)`:                 "out of range",
		`1 / (hops - 2)`:                                 "division by zero",
		`body.missing.x`:                                 "cannot fetch x from <nil> (line 1, column 14)",
	} {
		t.Run(source, func(t *testing.T) {
			if _, err := evaluate(source, body); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s gives %v; want %q", source, err, want)
			}
		})
	}
}

func TestCompileRefusesBadExpressions(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]string{`bodi.x`: "unknown name bodi", `body.x ==`: "column", `key + "x"`: "must give true or false", `hops > "a"`: "mismatched types"} {
		if _, err := Compile(source, Boolean); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v; want %q", source, err, want)
		}
	}
	for _, source := range []string{strings.Repeat("1+", 600) + "1", strings.Repeat(" ", maxSourceBytes) + "1"} {
		if _, err := Compile(source, Anything); !errors.Is(err, ErrTooLarge) {
			t.Errorf("a long expression gives %v", err)
		}
	}
}

func TestRunReadsABodyThatIsNotJSONAsText(t *testing.T) {
	t.Parallel()
	if got, err := evaluate(`upper(body)`, "a,b"); got != "A,B" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}
