package cli

import (
	"bytes"
	"strings"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestParseRecords(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, text, want, wantErr string
		lone                      bool
	}{
		{name: "one object is lone", text: `{"a":1}`, want: `{"a":1}`, lone: true},
		{name: "an array of one is not lone", text: `[{"a":1}]`, want: `{"a":1}`},
		{name: "a sequence may mix objects and arrays", text: "{\"a\":1}\n[{\"a\":2},{\"a\":3}]", want: `{"a":1} {"a":2} {"a":3}`},
		{name: "skips a byte-order mark", text: "\ufeff{}", want: `{}`, lone: true},
		{name: "refuses empty input", text: " \n", wantErr: "the data is empty"},
		{name: "names the line of a syntax error", text: "{}\n{\n\"a\":}", wantErr: "line 3"},
		{name: "names a record that is no object", text: `[{},7]`, wantErr: "record 2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			records, lone, err := parseRecords([]byte(c.text))
			if c.wantErr != "" {
				if err == nil || !strings.Contains(err.Error(), c.wantErr) {
					t.Fatalf("got the error %v, want one with %q", err, c.wantErr)
				}
				return
			}
			got := string(bytes.Join(records, []byte(" ")))
			if err != nil || got != c.want || lone != c.lone {
				t.Errorf("got %s, lone %t, %v; want %s, lone %t", got, lone, err, c.want, c.lone)
			}
		})
	}
}

func TestParseIncrements(t *testing.T) {
	t.Parallel()
	t.Run("keeps the digits as typed", func(t *testing.T) {
		t.Parallel()
		got, err := parseIncrements([]string{"a=+1", "b=-0.50", "c=9007199254740993"})
		if want := `{"a":1,"b":-0.50,"c":9007199254740993}`; err != nil || string(got) != want {
			t.Errorf("got %s, %v; want %s", got, err, want)
		}
	})
	t.Run("refuses what is not a field and a JSON number", func(t *testing.T) {
		t.Parallel()
		for _, pair := range []string{"a", "=1", "a=", "a=01", "a=1,5", "a=x"} {
			if got, err := parseIncrements([]string{pair}); err == nil {
				t.Errorf("%q gave %s", pair, got)
			}
		}
	})
}

func TestTarget(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name      string
		key       *string
		arguments []string
		want      string // the request's key, or "" for an error
	}{
		{name: "takes the key from an argument", arguments: []string{"order-7"}, want: `"order-7"`},
		{name: "allows an equals sign in the flag", key: new("a=b"), want: `"a=b"`},
		{name: "refuses an empty key", arguments: []string{""}},
		{name: "refuses a second key", key: new("a"), arguments: []string{"b"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			request := event.Request{Op: event.OpFetch}
			err := target(&request, c.key, c.arguments)
			if (err != nil) != (c.want == "") || string(request.Key) != c.want {
				t.Errorf("got the key %s, %v; want %s", request.Key, err, c.want)
			}
		})
	}
}
