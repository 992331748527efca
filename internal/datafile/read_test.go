package datafile

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	cleanCSV  = "name,unit_price,count,ok,day\nZoë,1234.50,1200,true,2025-04-13\n\"A, \"\"B\"\"\nC\",-0.75,12,false,2025-03-04\n"
	firstRow  = `{"count":1200,"day":"2025-04-13","name":"Zoë","ok":true,"unit_price":"1234.5"}`
	secondRow = `{"count":12,"day":"2025-03-04","name":"A, \"B\"\nC","ok":false,"unit_price":"-0.75"}`
	cleanRows = firstRow + "\n" + secondRow
)

func savedFiles() map[string]string {
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(cleanCSV) }
	semicolons := func(pairs ...string) string {
		return strings.NewReplacer(pairs...).Replace(swap(", ", ", ", ",", ";"))
	}
	pretty := strings.NewReplacer("{", "{\n  ", `,"`, ",\n  \"", "}", "\n}").Replace
	array := "[" + firstRow + "," + secondRow + "]"
	return map[string]string{
		"clean":                    cleanCSV,
		"byte-order mark":          "\ufeff" + cleanCSV,
		"UTF-16 LE":                encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), cleanCSV),
		"UTF-16 BE with no mark":   encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), cleanCSV),
		"UTF-32":                   encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), cleanCSV),
		"Windows-1252":             encoded(charmap.Windows1252, cleanCSV),
		"gzip":                     gzipped(cleanCSV),
		"gzip of UTF-16":           gzipped(encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), cleanCSV)),
		"CRLF":                     swap("\n", "\r\n"),
		"CR":                       swap("\n", "\r"),
		"no last line end":         strings.TrimSpace(cleanCSV),
		"tabs":                     swap(", ", ", ", ",", "\t"),
		"semicolons":               semicolons(),
		"sep line":                 "sep=~\r\n" + swap(", ", ", ", ",", "~"),
		"decimal commas":           semicolons("1234.50", "1.234,50", "0.75", "0,75", "1200", "1.200"),
		"no-break spaces":          semicolons("1234.50", "1\u00a0234,50", "0.75", "0,75", "1200", "1\u202f200"),
		"thousands commas":         swap("1234.50", `"1,234.50"`, "1200", `"1,200"`),
		"apostrophes":              swap("1234.50", "1'234.50"),
		"exponents and 12.0":       swap("1234.50", "1.2345E+03", ",12,", ",12.0,", "-0.75", "-75e-2"),
		"accountants' minus":       swap("-0.75", "(0.75)"),
		"typographic minus":        swap("-0.75", "−０．７５"),
		"header spelled otherwise": swap("name,unit_price,count", " NAME ,Unit Price,Count "),
		"title":                    "Report: count,,\n,,\n\"Made \"today\n" + cleanCSV,
		"blank rows":               swap("13\n", "13\n\n  \n,,,,\n") + ",,,,\n\n",
		"trailing empty columns":   swap("day\n", "day,,\n", "13\n", "13,,\n"),
		"spaces after commas":      swap(", ", ", ", ",", ", ", "\n\"", "\n \""),
		"day first":                swap("2025-04-13", "13/04/2025", "2025-03-04", "04/03/2025"),
		"month first":              swap("2025-04-13", "4/13/2025", "2025-03-04", "3/4/2025"),
		"month names":              swap("2025-04-13", `"Sunday, April 13th, 2025"`, "2025-03-04", "04-Mar-2025"),
		"midnight":                 swap("2025-04-13", "2025/04/13 00:00:00", "2025-03-04", "20250304"),
		"booleans":                 swap("true", "Yes", "false", "FALSCH"),
		"code fence":               "```csv\n" + cleanCSV + "```\n",
		"JSON Lines":               "\ufeff" + firstRow + "\r\n\r\n" + secondRow,
		"JSON trailing commas":     strings.ReplaceAll(cleanRows, "}", ", }"),
		"JSON array":               array,
		"JSON pretty":              "// saved\r\n[\r\n" + pretty(firstRow) + ",\r\n" + pretty(secondRow) + ",\r\n]\r\n",
		"JSON pretty in a row":     pretty(firstRow) + "\n" + pretty(secondRow),
		"JSON wrapped":             `{"id":"r1","count":2,"notes":[1],"records":` + "\r" + array + `,"cursor":"x"}`,
		"JSON wrapped twice":       gzipped("{\n\"data\": {\"things\": [\n" + firstRow + ",\n" + secondRow + "\n]}}"),
		"JSON of text":             strings.NewReplacer("1200", `"1200"`, "true", `"yes"`, `"-0.75"`, "-0.750", `"name"`, `"Name"`).Replace(array),
	}
}

func TestOpenReadsSavedFilesAsCleanOnes(t *testing.T) {
	t.Parallel()
	for name, content := range savedFiles() {
		t.Run(name, func(t *testing.T) {
			if got := read(t, "", content, Options{}); got != cleanRows {
				t.Errorf("got\n%s\nwant\n%s", got, cleanRows)
			}
		})
	}
}

func TestOpenNamesTheFlagThatResolvesAnAmbiguity(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		content, cause string
		settled        Options
		want           string
	}{
		{"day\n03/04/2025\n", `"03/04/2025" on line 2 could have the day or the month first; give --date-order`, Options{DateOrder: MonthFirst}, `"2025-03-04"`},
		{"day\n13/04/2025\n04/13/2025\n", "has the day first and", Options{DateOrder: DayFirst}, "line 3 day: "},
		{"day\n4/13/49\n", "--first-year", Options{FirstYear: 1950}, `"2049-04-13"`},
		{"day\n50.04.13\n", "--first-year", Options{FirstYear: 1950, DateOrder: YearFirst}, `"1950-04-13"`},
		{"at\n2025-07-01 1:30 PM\n", "--timezone", Options{Zone: time.FixedZone("", 7200)}, `"2025-07-01T11:30:00Z"`},
		{"count\n\"1,234\"\n", `"1,234" on line 2 could have a decimal or a thousands mark; give --decimal-mark`, Options{DecimalMark: '.'}, `"count":1234`},
		{"name;ratio\na;1.234\n", "--decimal-mark", Options{DecimalMark: ','}, `"ratio":1234`},
		{"name;ratio\na;1,234\nb;1.5\nc;2,5\n", "has both", Options{DecimalMark: ','}, "line 3 ratio: "},
		{"name\n" + encoded(charmap.Windows1251, "Привет"), "--encoding", Options{Encoding: "windows-1251"}, "Привет"},
		{"name\n" + encoded(japanese.ShiftJIS, "こんにちは"), "--encoding", Options{Encoding: "shift_jis"}, "こんにちは"},
		{"name\nZoë\nZo\xeb\n", "line 3 is not UTF-8", Options{Encoding: "utf-8"}, "line 3 name: "},
		{"namex,count\nAda,1\n", `no field "namex"; did you mean "name"`, Options{Map: map[string]string{"namex": "name"}}, `"name":"Ada"`},
		{"colour,count\nred,1\n", `--ignore "colour"`, Options{Ignore: []string{"Colour"}}, `{"count":1}`},
		{"Ada;1\n", "--columns", Options{Columns: []string{"name", "count"}}, `{"count":1,"name":"Ada"}`},
		{`{"a":[{"count":1}],"b":[{"count":2}]}`, "--records", Options{Records: "b"}, `{"count":2}`},
	} {
		t.Run(c.cause, func(t *testing.T) {
			if _, err := open(t, "", c.content, Options{}); err == nil {
				t.Errorf("%q was read", c.content)
			} else {
				holds(t, err.Error(), c.cause)
			}
			holds(t, read(t, "", c.content, c.settled), c.want)
		})
	}
}

func TestOpenNotesWhatItInfers(t *testing.T) {
	t.Parallel()
	files := savedFiles()
	for content, note := range map[string]string{
		files["day first"]:                  `day first, because of "13/04/2025" on line 2`,
		files["decimal commas"]:             `count: "1.200" on line 2 is read with a decimal comma, because of "1.234,50"`,
		files["Windows-1252"]:               `Windows-1252, so line 2 has "Zoë"`,
		files["title"]:                      "The header is line 4",
		files["JSON wrapped"]:               `array "records"`,
		"name\n Ada\n":                      "--keep-spaces",
		"name\nZoe\u0308\n":                 "--compose",
		"ratio\n1.234\n":                    "separated by commas",
		`"name","count"` + "\n\"\",\"1\"\n": "Every cell is in quotes",
	} {
		t.Run(note, func(t *testing.T) {
			holds(t, strings.Join(mustOpen(t, "", content, Options{}).Notes, "\n"), note)
		})
	}
	if notes := mustOpen(t, "", cleanCSV, Options{}).Notes; len(notes) > 0 {
		t.Errorf("a clean file has the notes %q", notes)
	}
}

func TestOpenRefusesBrokenFiles(t *testing.T) {
	t.Parallel()
	packed := gzipped(cleanCSV)
	for content, cause := range map[string]string{
		"\n\n":                                 "empty",
		packed[:len(packed)-9]:                 "cut short",
		"PK\x03\x04":                           "save the sheet as CSV",
		"[\n" + firstRow + ",\n":               "line 1 is not closed",
		"[\n" + firstRow + ",\n{\"a\"":         "line 3 is not closed",
		"[" + firstRow + "]\nmore":             "line 2 is not JSON",
		"name,NAME\na,b\n":                     "both mean the field name",
		"name\n" + strings.Repeat("a", 17<<20): "line 2 starts a row of more than 8 MiB",
	} {
		t.Run(cause, func(t *testing.T) {
			if _, err := open(t, "", content, Options{}); err == nil {
				t.Errorf("%.40q was read", content)
			} else {
				holds(t, err.Error(), cause)
			}
		})
	}
}

func TestRowsRejectsOnlyTheBadRow(t *testing.T) {
	t.Parallel()
	for bad, reason := range map[string]string{
		`"open,1,,`:            "quotation mark",
		`"a"b,1,,`:             "quotation mark",
		"a,1,,,5":              "5 cells",
		"a,1":                  "ends after 2",
		"a,#N/A,,":             `count: "#N/A" is not a number`,
		"a,1 2,,":              "not a number",
		"a,1,2025-02-30,":      "not a date",
		"a,1,45000,":           "--serial-dates",
		"a,1,,maybe":           "true or false",
		"name,count,day,ok":    "repeats the header",
		"a,1,2025-02-03 9:30,": "time of day",
	} {
		t.Run(bad, func(t *testing.T) {
			rows := rowsOf(t, mustOpen(t, "", "name,count,day,ok\nx,1,,\n"+bad+"\n\"y\",2,,\n", Options{}))
			if len(rows) != 3 || rows[0] != `{"count":1,"name":"x"}` || rows[2] != `{"count":2,"name":"y"}` {
				t.Fatalf("%q: %q", bad, rows)
			}
			holds(t, rows[1], "line 3 ", reason)
		})
	}
	holds(t, read(t, "", "name,count\na,1\nb,2\nTotal,3\n", Options{}), "line 4 : the last row looks like a row of totals")
	holds(t, read(t, "", "{\"count\":\n{\"count\":1}\n7\n{\"cuont\":2}\n{\"count\":1,\"Count\":2}", Options{}),
		"line 1 : the row is not JSON", `{"count":1}`, "line 3 : the row is a number", `did you mean "count"`, "given twice")
	holds(t, read(t, "", "[{\"count\":NaN},\nnull,{\"count\":1}]", Options{}), "line 1 : the row is not JSON", "line 2 : the row is null", `{"count":1}`)
}

func TestRowsConvertsValues(t *testing.T) {
	t.Parallel()
	berlin, err := time.LoadLocation("Europe/Berlin")
	if err != nil {
		t.Fatal(err)
	}
	o := Options{Zone: berlin, SerialDates: 1900, ListSeparator: "|", Delimiter: ';'}
	for _, c := range [][3]string{
		{"count", "9 223 372 036 854 775 807", "9223372036854775807"},
		{"count", "007", `"count":7`},
		{"count", "12-", `"count":-12`},
		{"count", "NULL", `"count":null`},
		{"unit_price", "12,34,567.50", `"1234567.5"`},
		{"unit_price", "-0,00", `"0"`},
		{"ratio", "5e-324", "5e-324"},
		{"at", "2025-01-31T12:00:00.123456+0530", `"2025-01-31T06:30:00.123456Z"`},
		{"at", "31 Jan 2025 12:00 AM GMT", `"2025-01-31T00:00:00Z"`},
		{"at", "45688,5", `"2025-01-31T11:00:00Z"`},
		{"at", "2025-07-01", `"2025-06-30T22:00:00Z"`},
		{"at", "2025-03-30 02:30", "clocks change"},
		{"at", "2025-10-26 02:30", "clocks change"},
		{"at", "2025-01-31T12:00:00.0000000001Z", "not a date"},
		{"day", "2030-00-00", `"2030-00-00"`},
		{"opens", "1:05 PM", `"13:05:00"`},
		{"opens", "-838:00:00.5", `"-838:00:00.5"`},
		{"name", "null", `"null"`},
		{"name", `\N`, `"name":null`},
		{"name", `""`, `"name":""`},
		{"name", `'tis`, `"'tis"`},
		{"name", `5" disk`, `"5\" disk"`},
		{"tags", "a | b", `["a","b"]`},
		{"home", `{"city":"Oslo"}`, `"home.city":"Oslo"`},
	} {
		t.Run(c[0]+" "+c[1], func(t *testing.T) {
			holds(t, read(t, "a.csv", c[0]+";ok\n"+c[1]+";y\n", o), c[2])
		})
	}
}

// Rows of every length put line ends, quotes and accents across the reader's blocks.
func TestRowsCountsLinesAcrossBlocks(t *testing.T) {
	t.Parallel()
	for _, form := range [][3]string{{"name,count\r\n", "\"%s\"\"\",%d\r\n"}, {"\r\n", "{\"name\":\"%s\",\"count\":%d}\r\n"}, {"{\"a\":[\r\n", "{\"name\":\"%s\",\"count\":%d},\r\n", "]}"}} {
		for shift := range 12 {
			var content strings.Builder
			content.WriteString(strings.Repeat(" ", shift) + form[0])
			for line := 2; line < 6000; line++ {
				fmt.Fprintf(&content, form[1], strings.Repeat("é", line%7), line)
			}
			f := mustOpen(t, "", strings.Replace(content.String(), "},\r\n]", "}]", 1)+form[2], Options{})
			for row, err := range f.Rows(t.Context()) {
				if err != nil || row.Fault != nil || string(row.Value("count")) != fmt.Sprint(row.Line) || f.Count != 5998 {
					t.Fatalf("%q shifted by %d: %+v, %v", form, shift, row, err)
				}
			}
		}
	}
}

func TestRowIdentityIgnoresSpellingAndLayout(t *testing.T) {
	t.Parallel()
	for _, content := range []string{
		"name,unit_price,meta,day\nAda,1.50,\"{\"\"b\"\": 1, \"\"a\"\": 2}\",\n",
		"meta;Unit price;NAME\n{\"a\":2,\"b\":1};1,5;Ada\n",
		`{"day":null,"name":"\u0041da","unit_price":15e-1,"meta":{"a":2,"b":1}}`,
	} {
		for row, err := range mustOpen(t, "", content, Options{}).Rows(t.Context()) {
			if err != nil {
				t.Fatal(err)
			}
			if want := `"meta":{"a":2,"b":1}"name":"Ada""unit_price":"1.5"`; string(row.Identity) != want {
				t.Errorf("got %s, want %s", row.Identity, want)
			}
		}
	}
}
