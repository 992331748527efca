package datafile

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
)

var awkwardTexts = []string{
	"", " ", " a ", "=1+1", "'=1+1", "''=x", "'", "'tis", "+1", "-", "@x", "\t=x", " =x", "\r", "a\r\nb", "a\nb", "\x00", `\N`, `'\N`,
	`"`, `a,"b";c`, "null", "Total", "name", "```", "\ufeff", "\u00a0", "Zoe\u0308", "\ufffd", "＝1", "sep=;",
}

func written(t testing.TB, o WriteOptions, records ...string) string {
	t.Helper()
	var out strings.Builder
	w := NewWriter(&out, things, o)
	for _, record := range records {
		if err := w.Write([]byte(record)); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

var everyWriting = []WriteOptions{{Format: CSV}, {Format: CSV, Delimiter: ';', BOM: true}, {Format: TSV}, {Format: JSON, Gzip: true}, {Format: JSONLines}}

func FuzzTextRoundTrips(f *testing.F) {
	for _, text := range awkwardTexts {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		quoted := string(rawjson.AppendString(nil, strings.ToValidUTF8(text, "?")))
		record := `{"count":1,"name":` + quoted + `,"state":` + quoted + `}`
		for _, o := range everyWriting {
			o.Select = []string{"name", "count", "state"}
			content := written(t, o, record, record, record)
			if got := rowsOf(t, mustOpen(t, "", content, Options{})); !slices.Equal(got, []string{record, record, record}) {
				t.Errorf("%+v: %s came back as %q from %q", o, record, got, content)
			}
		}
	})
}

func TestWriterWritesNoTextAsAFormula(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"=1", "+1", "-1", "@a", "\tx", "\rx", " =1", "\n=1"} {
		content := written(t, WriteOptions{Format: CSV, Select: []string{"name"}}, `{"name":`+string(rawjson.AppendString(nil, text))+`}`)
		if got := strings.TrimPrefix(strings.TrimPrefix(content, "name\n"), `"`); !strings.HasPrefix(got, "'"+text) {
			t.Errorf("%q is written as %q", text, got)
		}
	}
}

func TestWriterKeepsNullsAndObjectsApartInTables(t *testing.T) {
	t.Parallel()
	for record, want := range map[string]string{
		`{"state":null,"name":null,"home":null}`:                                `{"state":null}`,
		`{"state":"","home":{"city":null,"outer":null}}`:                        `{"home.city":null,"home.outer":null,"state":""}`,
		`{"state":"a","home":{"city":"x","outer":{"inner":null}}}`:              `{"home.city":"x","home.outer":{},"state":"a"}`,
		`{"state":"a","home":{"outer":{"inner":{"n":null}}}}`:                   `{"home.outer":{},"home.outer.inner.n":null,"state":"a"}`,
		`{"state":"a","unit_price":"1.234","ratio":-1.125,"blob":"+A=="}`:       `{"blob":"+A==","ratio":-1.125,"state":"a","unit_price":"1.234"}`,
		"{\"state\":\"a\",\"meta\":{ \"a\":\r\n1.0},\"tags\":[],\"blob\":\"\"}": "{\"blob\":\"\",\"meta\":{ \"a\":\r\n1.0},\"state\":\"a\",\"tags\":[]}",
		`{"state":"a","meta":"null"}`:                                           `{"meta":"null","state":"a"}`,
		`{"state":"a","meta":""}`:                                               `{"meta":"","state":"a"}`,
	} {
		for _, o := range everyWriting[:3] {
			if got := read(t, "", written(t, o, record), Options{}); got != want {
				t.Errorf("%+v: got %s, want %s", o, got, want)
			}
		}
	}
}

func TestWriterWithNoRecordsImportsAsNoRows(t *testing.T) {
	t.Parallel()
	for _, o := range everyWriting {
		if f := mustOpen(t, "a."+string(o.Format), written(t, o), Options{}); f.Count != 0 {
			t.Errorf("%+v has %d rows", o, f.Count)
		}
	}
}

func copyOf(t testing.TB, f *File, numbers ...int) string {
	t.Helper()
	var out strings.Builder
	err := f.Copy(t.Context(), &out, func(yield func(int, Fault) bool) {
		for _, number := range numbers {
			if !yield(number, Fault{"count", "=why"}) {
				return
			}
		}
	})
	if err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestCopyWritesRowsThatCanBeFixedAndImported(t *testing.T) {
	t.Parallel()
	for content, want := range map[string]string{
		"Title\nName;Count\na;1\n=b, c;x\n\"\";-2\nshort\n": "\ufeff_line;_field;_reason;Name;Count\n4;count;'=why;\"'=b, c\";x\n5;count;'=why;\"\";-2\n6;count;'=why;short;\n",
		"[{},\n{\"name\":\"=b, c\",\n\"count\":\"x\"},{\"count\":-2,\"name\":\"\"},{oops}]": `{"_line":2,"_field":"count","_reason":"=why","name":"=b, c","count":"x"}` + "\n" +
			`{"_line":3,"_field":"count","_reason":"=why","count":-2,"name":""}` + "\n" + `{"_line":3,"_field":"count","_reason":"=why","_text":"{oops}"}` + "\n",
	} {
		copied := copyOf(t, mustOpen(t, "", content, Options{}), 2, 3, 4)
		if copied != want {
			t.Errorf("got\n%s\nwant\n%s", copied, want)
		}
		mended := mustOpen(t, "", strings.NewReplacer(";x", ";7", `"x"`, "7").Replace(copied), Options{})
		holds(t, strings.Join(rowsOf(t, mended), "\n"), `{"count":7,"name":"=b, c"}`, `{"count":-2,"name":""}`)
		if again := copyOf(t, mended, 1); strings.Count(again, reasonColumn) != 1 {
			t.Errorf("a copy of a copy is %s", again)
		}
	}
}

// Whatever the bytes, a file is refused, or each of its rows is a fault or a JSON object.
func FuzzOpen(f *testing.F) {
	for _, content := range savedFiles() {
		f.Add(content, false)
	}
	f.Add("at;tags;meta;home\n1/2/25 3:04 pm;a|b;[1];{}\n45000.5;;;\n", true)
	f.Fuzz(func(t *testing.T, content string, settled bool) {
		var o Options
		if settled {
			o = Options{DecimalMark: ',', DateOrder: YearFirst, FirstYear: 1950, SerialDates: 1904, Zone: time.UTC, ListSeparator: "|", Encoding: "utf-8"}
		}
		file, err := open(t, "", content, o)
		if err != nil {
			return
		}
		var numbers []int
		for row, err := range file.Rows(t.Context()) {
			if err != nil {
				t.Fatal(err)
			}
			numbers = append(numbers, row.Number)
			if row.Fault == nil && (!json.Valid(row.Data) || !utf8.Valid(row.Data)) {
				t.Fatalf("line %d gives %q", row.Line, row.Data)
			}
		}
		copyOf(t, file, numbers...)
	})
}
