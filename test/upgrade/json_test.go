//go:build upgrade

package upgrade

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// parse decodes JSON, and keeps each number as it was spelled.
func parse(t *testing.T, text string) any {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var value any
	err := decoder.Decode(&value)
	if err != nil {
		t.Fatalf("%v in the JSON %s", err, text)
	}
	return value
}

// decode reads JSON into a T.
func decode[T any](t *testing.T, text string) T {
	t.Helper()
	var value T
	err := json.Unmarshal([]byte(text), &value)
	if err != nil {
		t.Fatalf("%v in the JSON %s", err, text)
	}
	return value
}

func encode(t *testing.T, value any) string {
	t.Helper()
	text, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// expect fails the test unless the JSON got holds all of the JSON want. Objects may have further
// members, since a later release may add some. Arrays must have the same elements in the same order.
func expect(t *testing.T, got, want string) {
	t.Helper()
	found := differences("", parse(t, got), parse(t, want))
	if len(found) > 0 {
		t.Errorf("%s\nin %.3000s", strings.Join(found, "\n"), got)
	}
}

// differences lists, by path, where got departs from want.
func differences(path string, got, want any) []string {
	switch want := want.(type) {
	case map[string]any:
		object, isObject := got.(map[string]any)
		if isObject {
			return memberDifferences(path, object, want)
		}
	case []any:
		array, isArray := got.([]any)
		if isArray {
			return elementDifferences(path, array, want)
		}
	default:
		if got == want {
			return nil
		}
	}
	return []string{fmt.Sprintf("%s is %#v; want %#v", path, got, want)}
}

func memberDifferences(path string, got, want map[string]any) []string {
	var found []string
	for _, name := range slices.Sorted(maps.Keys(want)) {
		member, present := got[name]
		if !present {
			found = append(found, fmt.Sprintf("%s.%s is missing", path, name))
			continue
		}
		found = append(found, differences(path+"."+name, member, want[name])...)
	}
	return found
}

func elementDifferences(path string, got, want []any) []string {
	if len(got) != len(want) {
		return []string{fmt.Sprintf("%s has %d elements; want %d", path, len(got), len(want))}
	}
	var found []string
	for i := range want {
		found = append(found, differences(fmt.Sprintf("%s[%d]", path, i), got[i], want[i])...)
	}
	return found
}

// TestDifferences guards the comparison on which every other test here rests.
func TestDifferences(t *testing.T) {
	t.Parallel()
	cases := []struct{ name, got, want, difference string }{
		{"an added member", `{"a":1,"b":2}`, `{"a":1}`, ""},
		{"a missing null", `{}`, `{"a":null}`, ".a is missing"},
		{"the last digit", `[9007199254740992]`, `[9007199254740993]`, "[0] is"},
		{"a number for a string", `{"a":1}`, `{"a":"1"}`, ".a is"},
		{"an object for a scalar", `{"a":{}}`, `{"a":null}`, ".a is"},
		{"a scalar for an array", `{"a":null}`, `{"a":[]}`, ".a is"},
		{"an added element", `{"a":[1,1]}`, `{"a":[1]}`, ".a has 2 elements"},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			found := strings.Join(differences("", parse(t, c.got), parse(t, c.want)), "\n")
			if !strings.HasPrefix(found, c.difference) || c.difference == "" && found != "" {
				t.Errorf("got %q; want %q", found, c.difference)
			}
		})
	}
}
