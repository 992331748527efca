package template_test

import (
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/text/encoding/unicode"

	"github.com/beds-go/beds/configs"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

func TestShippedTemplates(t *testing.T) {
	t.Parallel()
	folder, err := fs.Sub(configs.FS, "templates")
	if err != nil {
		t.Fatal(err)
	}
	set, err := template.Load(folder, "templates", "ms")
	if err != nil {
		t.Fatal(err)
	}
	orders, cause := set.Lookup("oRDERS")
	if cause != nil || orders.Table != "msOrders" || !reflect.DeepEqual(set.In(template.Rel), []*template.Template{orders}) {
		t.Fatalf("got %+v, %v", orders, cause)
	}
	if notes := set.In(template.Rec); len(notes) != 1 || notes[0].Key.Column != "_id" || notes[0].Deleted == nil {
		t.Errorf("rec has %+v", notes)
	}
	described, _ := json.Marshal(orders.Describe())
	for _, want := range []string{
		`"read_key":"rel.read","write_key":"rel.write","primary_key":["id"]`,
		`{"name":"status","type":"string","max_length":255,"default":"new","enum":["new","paid","shipped"]}`,
		`"indexes":[{"fields":["customer","-created"]}]`,
	} {
		if !strings.Contains(string(described), want) {
			t.Errorf("%s lacks %s", described, want)
		}
	}
	_, cause = set.Lookup("Order")
	refusal{event.CodeNotFound, "template", `did you mean "Orders"`}.check(t, "Order", cause)
	_, cause = set.Lookup("")
	invalid("template", "required").check(t, "no name", cause)
}

func TestLoadErrorsGiveFileAndLine(t *testing.T) {
	t.Parallel()
	const fields = "[fields]\na = \"string\"\n"
	const index = head + "a = \"string\"\nb = \"text\"\nc = { type = \"string\", required = true, max_length = 800 }\n[[indexes]]\n"
	deep := `"string"`
	for range 8 {
		deep = `{ type = "object", fields = { o = ` + deep + ` } }`
	}
	for _, c := range []struct{ text, line, says string }{
		{head + "a = \n", "4", ""},
		{head + "a = \"text\"\na = \"text\"", "5", "a"},
		{"", "1", "needs a name"},
		{"name = \"Größe\"\nstore = \"rel\"\n" + fields, "1", "ASCII"},
		{"name = \"a b\"\nstore = \"rel\"\n" + fields, "1", "name must be"},
		{"store = \"rel\"\nname = \"USERS\"\n" + fields, "2", "reserved"},
		{"name = \"Logs\"\nstore = \"rec\"\n" + fields, "1", "msLogs is reserved"},
		{"name = \"T\"\nstore = \"sql\"\n" + fields, "2", `"rel"`},
		{"name = \"T\"\nstore = \"rel\"\ntable = \"a`b\"\n" + fields, "3", "table name"},
		{"name = \"T\"\nstore = \"rel\"\ntable = \"BEDS_receipts\"\n" + fields, "3", "reserved"},
		{"name = \"T\"\nstore = \"rel\"\nsoft_delet = true\n" + fields, "3", "soft_delete"},
		{"name = \"T\"\nstore = \"rel\"\naudit = true\nmanaged = false\nat_least_once = true\n" + fields, "3", "audit"},
		{"name = \"T\"\nstore = \"rel\"\nat_least_once = true\n" + fields, "3", "managed"},
		{head, "3", "at least one field"},
		{head + `a = "strng"`, "4", `did you mean "string"`},
		{head + `a = 5`, "4", "must be a type"},
		{head + `a = { required = true }`, "4", "type"},
		{head + `a = { type = "text", requird = true }`, "4", "required"},
		{head + `"a.b" = "text"`, "4", "field name"},
		{head + `"$a" = "text"`, "4", "field name"},
		{head + `or = "text"`, "4", "reserved"},
		{head + `version = "integer"`, "4", "reserved"},
		{head + `ID = "integer"`, "4", "another column"},
		{head + "a = { type = \"text\", column = \"x`y\" }", "4", "column"},
		{head + "a = \"text\"\nA = \"text\"", "5", "both be stored"},
		{head + "a_b = \"text\"\na = { type = \"object\", fields = { b = \"text\" } }", "5", "both be stored"},
		{head + "o = " + deep, "4", "at most 8"},
		{head + `a = "decimal"`, "4", "scale"},
		{head + `a = { type = "decimal", scale = 19 }`, "4", "scale"},
		{head + `a = "list"`, "4", "of = "},
		{head + `a = { type = "list", of = "json" }`, "4", "scalar"},
		{head + `a = "object"`, "4", "sub-fields"},
		{head + `a = { type = "integer", max_length = 3 }`, "4", "does not apply"},
		{head + `a = { type = "string", min = 3 }`, "4", "does not apply"},
		{head + `a = { type = "string", max_length = 0 }`, "4", "at least 1"},
		{head + `a = { type = "integer", min = 5, max = 4 }`, "4", "at least 5"},
		{head + `a = { type = "string", enum = [] }`, "4", "empty"},
		{head + `a = { type = "float", default = inf }`, "4", "finite"},
		{head + "[fields.a]\ntype = \"string\"\nenum = [\"x\"]\ndefault = \"y\"", "7", `one of "x"`},
		{index + `fields = []`, "8", "1 to 8"},
		{index + `fields = ["creatd"]`, "8", `did you mean "created"`},
		{index + `fields = ["b"]`, "8", "cannot be indexed"},
		{index + `fields = ["a", "-a"]`, "8", "twice"},
		{index + `fields = ["id"]`, "8", "already indexed"},
		{index + `fields = ["c"]`, "8", "3072"},
		{index + "unique = true\nfields = [\"a\"]", "9", "required fields only"},
		{index + "fields = [\"a\"]\n[[indexes]]\nfields = [\"a\"]", "10", "declared twice"},
		{head + "a = { type = \"string\", default = \"caf\xe9\" }", "4", "UTF-8"},
	} {
		_, err := load(c.text)
		if err == nil || !strings.HasPrefix(err.Error(), filepath.Join("dir", "T.toml")+":"+c.line+":") || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s\n got %v\nwant line %s saying %q", c.text, err, c.line, c.says)
		}
	}
}

func TestLoadListsEveryErrorInAFolder(t *testing.T) {
	t.Parallel()
	_, err := template.Load(fstest.MapFS{
		"a.toml":   {Data: []byte(head + "x = \"strng\"\ny = \"decimal\"")},
		"b.TOML":   {Data: []byte("name = \"t\"\nstore = \"rec\"\n[fields]\nx = \"text\"")},
		"c.toml":   {Data: []byte("name = \"C\"\nstore = \"rel\"\ntable = \"MST\"\n[fields]\nx = \"text\"")},
		"._a.toml": {Data: []byte("\x00\x05")},
		"notes.md": {Data: []byte("not a template")},
	}, "", "ms")
	if err == nil {
		t.Fatal("loaded")
	}
	lines := strings.Split(err.Error(), "\n")
	want := []string{"a.toml:4:", "a.toml:5:", "b.TOML:1: the name t is already taken by a.toml", "c.toml:1: the rel table MST is already taken"}
	for at := range want {
		if len(lines) != len(want) || !strings.HasPrefix(lines[at], want[at]) {
			t.Fatalf("got\n%v\nwant %q", err, want)
		}
	}
}

func TestLoadNamesAMissingFolder(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "absent")
	if _, err := template.Load(os.DirFS(dir), dir, "ms"); err == nil || !strings.Contains(err.Error(), dir) {
		t.Errorf("got %v", err)
	}
}

func TestLoadIgnoresEncodingAndLineEndings(t *testing.T) {
	t.Parallel()
	const clean = head + "\"größe\" = { type = \"text\", default = \"\"\"日本\n🙂\"\"\" }\n"
	crlf := func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }
	utf16 := func(order unicode.Endianness) func(string) string {
		return func(text string) string {
			encoded, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(crlf(text))
			return encoded
		}
	}
	want := mustLoad(t, clean).Describe()
	for name, save := range map[string]func(string) string{
		"BOM": func(text string) string { return "\uFEFF" + text }, "CRLF": crlf,
		"UTF-16LE": utf16(unicode.LittleEndian), "UTF-16BE": utf16(unicode.BigEndian),
	} {
		if got := mustLoad(t, save(clean)).Describe(); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
		if _, err := load(save(clean + "b = 1\n")); err == nil || !strings.Contains(err.Error(), "T.toml:6:") {
			t.Errorf("%s: a fault on line 6 gave %v", name, err)
		}
	}
}

func TestLoadReadsDefaultsExactly(t *testing.T) {
	t.Parallel()
	for options, want := range map[string]string{
		`type = "integer", default = 9_007_199_254_740_993`:             `9007199254740993`,
		`type = "integer", default = 0xff`:                              `255`,
		`type = "integer", default = +5`:                                `5`,
		`type = "decimal", scale = 2, default = 1234567890123456.78`:    `"1234567890123456.78"`,
		`type = "float", default = +1_0.5e2`:                            `1050`,
		`type = "date", default = 2030-01-31`:                           `"2030-01-31"`,
		`type = "datetime", default = 2030-01-31 13:00:00+01:00`:        `"2030-01-31T12:00:00.000Z"`,
		`type = "list", of = "integer", max = 2, default = [1, 2]`:      `[1,2]`,
		`type = "json", default = { b = [true], a = "x" }`:              `{"b":[true],"a":"x"}`,
		`type = "boolean", required = true, default = false`:            `false`,
		`type = "string", column = "Order Date", default = "say \"x\""`: `"say \"x\""`,
	} {
		tpl := mustLoad(t, head+"a = { "+options+" }")
		if got := declared(tpl, create(t, tpl, "k", `{}`)); got != `{"a":`+want+`}` {
			t.Errorf("%s: got %s, want %s", options, got, want)
		}
	}
}
