package tomlfile_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/beds-go/beds/internal/base/tomlfile"
)

func parse(t *testing.T, text string) *tomlfile.Node {
	t.Helper()
	root, err := tomlfile.Parse("f.toml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return root
}

// outline spells a tree as key@line=value.
func outline(n *tomlfile.Node) string {
	var parts []string
	for _, child := range n.Children {
		parts = append(parts, outline(child))
	}
	format := map[tomlfile.Kind]string{tomlfile.Table: "{%s}", tomlfile.Array: "[%s]"}[n.Kind]
	if format == "" {
		return fmt.Sprintf("%s@%d=%q", n.Key, n.Line, n.Text)
	}
	return fmt.Sprintf("%s@%d"+format, n.Key, n.Line, strings.Join(parts, " "))
}

func TestParseIgnoresEncodingAndLineEndings(t *testing.T) {
	t.Parallel()
	const text = `z = """
Zoë
𝄞"""
a.b = { y = true, x.w = 1979-05-27 07:32:00Z }
a.list = [
  1,
  { k = 'v' },
]
[[item]]
n = 1
[[item]]
[item.sub]
n = 2
`
	const want = `@1{z@1="Zoë\n𝄞" a@4{b@4{y@4="true" x@4{w@4="1979-05-27 07:32:00Z"}} list@5[@6="1" @7{k@7="v"}]} ` +
		`item@9[@9{n@10="1"} @11{sub@12{n@13="2"}}]}`
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(text)
	for name, form := range map[string]string{
		"plain": text, "mark": "\uFEFF" + text, "CRLF": crlf, "CR": strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE": little, "UTF-16BE": big,
	} {
		if got := outline(parse(t, form)); got != want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, want)
		}
	}
}

func TestParseKeepsTheDigitsOfNumbers(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]string{
		"+1_000": "1000", "0xFF": "255", "0o17": "15", "0b11": "3", "-0": "0",
		"9223372036854775807": "9223372036854775807", "+1_0.50": "10.50", "1E+0_6": "1E+06",
		"0.1234567890123456789012": "0.1234567890123456789012",
	} {
		if got := parse(t, "n = "+source).Child("n").Text; got != want || !json.Valid([]byte(got)) {
			t.Errorf("%s gave %s, want %s", source, got, want)
		}
	}
	if got := parse(t, "n = -inf").Child("n"); got.Text != "-inf" || got.Kind != tomlfile.Float {
		t.Errorf("-inf gave %+v", got)
	}
}

func TestParseErrorsGiveThePlaceAndNoValue(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"a = 1\na = 'hunter2'":                   "f.toml:2: key a is already defined",
		"[a]\n[a]":                               "f.toml:2: table a already exists",
		"\na = { b = 1, b = 2 }":                 "f.toml:2: key b is already defined",
		"\na = hunter2":                          `f.toml:2: expected a value; text goes in "quotes", and true and false are lower case`,
		"a = 5s":                                 `f.toml:1: strings must be quoted, as must durations and sizes: "5s", "1GiB"`,
		"a = \"hunter2\n":                        "f.toml:1: basic strings cannot have new lines",
		`a = "C:\dir"`:                           `f.toml:1: invalid escape character; write a backslash as \\, or put the text in 'single quotes'`,
		"a = “x”":                                "f.toml:1: unexpected character at start of value; look for a curly quote, a non-breaking space or an accented letter outside straight quotes",
		"a = 12345e999":                          "f.toml:1: the number is out of range",
		"a = 1\r\nb = 'Zo\xeb'":                  "f.toml:2: this line is not UTF-8 text; save the file as UTF-8",
		"a\x00=\x001\x00":                        "f.toml:1: this line is not UTF-8 text; save the file as UTF-8",
		"\xff\xfea\x00=":                         "f.toml: the file is not valid UTF-16; save it as UTF-8",
		strings.Repeat("#", tomlfile.MaxBytes+1): "f.toml: the file is larger than the limit of 1 MiB",
	} {
		if _, err := tomlfile.Parse("f.toml", []byte(text)); err == nil || err.Error() != want {
			t.Errorf("%.40q:\n got %v\nwant %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte("a.b = [{c = 1}, [2]]\n[[d.e]]\n[d.e.f]\n[[d.e]]\ng = 0x1\n[d]\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := tomlfile.Parse("f.toml", data); err != nil && !strings.HasPrefix(err.Error(), "f.toml:") {
			t.Errorf("the error has no place: %v", err)
		}
	})
}
