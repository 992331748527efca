package template

import (
	"math/big"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestLoadRefusesABadAdoptedTemplateWithItsLine(t *testing.T) {
	t.Parallel()
	const rel, rec = "store = \"rel\"\nmanaged = false\n", "store = \"rec\"\nmanaged = false\n"
	for text, want := range map[string]string{
		rel + "soft_delete = true\n[fields]\na = 'integer'":                     ":4: soft_delete",
		rel + "[fields]\na = 'integer'\n[[indexes]]\nfields = ['a']":            ":6: BEDS makes no indexes",
		rel + "table = 'BEDS_receipts'\n[fields]\na = 'integer'":                ":4: the table name",
		rel + "primary_key = ['b']\n[fields]\na = 'integer'":                    `:4: T has no field "b"`,
		rel + "primary_key = ['a']\n[fields]\na = 'json'":                       ":4: a cannot be in the key",
		rel + "version_column = 'a'\n[fields]\na = 'text'":                      ":4: version_column must",
		rel + "[fields]\nor = 'integer'":                                        ":5: the field name",
		rel + "[fields]\na = 'integer'\nA = 'integer'":                          ":6: a and A are both stored",
		rel + "[fields]\na = { type = 'decimal', precision = 66, scale = 0 }":   ":5: the precision",
		rel + "[fields]\na = { type = 'time', scale = 7 }":                      ":5: the scale",
		rel + "[fields]\na = { type = 'list', of = 'integer' }":                 ":5: a must be one column",
		rel + "[fields]\na = { type = 'integer', mode = 'out' }":                ":5: mode does not apply",
		rel + "[procedures.p.params]\na = { type = 'integer', mode = 'input' }": ":5: mode is",
		rec + "primary_key = ['a']\n[fields]\na = 'integer'":                    "stored as _id",
		rec + "[procedures.p]":                                                  ":4: only rel",
		"store = 'rel'\n[fields]\na = { type = 'integer', unsigned = true }":    ":4: unsigned describes",
		"store = 'rel'\n[fields]\na = 'time'":                                   ":4: a has the unknown type",
	} {
		if _, err := Parse(map[string]string{"t.toml": "name = 'T'\n" + text}, "ms"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestWideNumbersSortAndAddExactly(t *testing.T) {
	t.Parallel()
	f := &Field{Type: Decimal, Adopted: true, Precision: maxPrecision, Scale: 30, form: wide}
	number := rapid.StringMatching(`-?[0-9]{1,34}(\.[0-9]{1,30})?`)
	rapid.Check(t, func(t *rapid.T) {
		var values [2]Value
		var exact [2]*big.Rat
		for at := range values {
			text := number.Draw(t, "number")
			values[at], _ = f.ParseText(text)
			exact[at], _ = new(big.Rat).SetString(text)
		}
		sum, err := f.add(values[0], values[1])
		if got := string(f.AppendText(nil, sum)); err != nil || got != new(big.Rat).Add(exact[0], exact[1]).FloatString(f.Scale) {
			t.Fatal(got, err)
		}
		if values[0].Compare(values[1]) != exact[0].Cmp(exact[1]) {
			t.Fatal("they compare wrongly")
		}
	})
}
