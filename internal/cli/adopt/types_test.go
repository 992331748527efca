package adopt_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
)

var extremes = `{"id":0,"tiny":-128,"flag":true,"state":5,"filled":42,"big":-9223372036854775808,"ubig":18446744073709551615,` +
	`"money":"-0.01","huge":"-` + strings.Repeat("9", 35) + "." + strings.Repeat("9", 30) + `","whole":"` + strings.Repeat("9", 65) + `","f":16777215,"fixed":1.001,"d":0.1,` +
	`"one":true,"some":4095,"all64":18446744073709551615,"y":0,"t":"-838:59:59","t6":"-00:00:00.000001",` +
	`"day":"0000-00-00","dt":"2030-00-00T01:02:03Z","dt6":"9999-12-31T23:59:59.999999Z","ts":"0000-00-00T00:00:00.000Z",` +
	`"e":"1","emoji":"😀","s":[],"j":{"a":  1.10},"loose":"null","u":"123e4567-e89b-12d3-a456-426614174000","ip":"::ffff:1.2.3.4",` +
	`"bin":"AAEA","vbin":"","blb":"/wA=","c":"a","v":"A ","txt":"","l1":"é€","u2":"ő","m3":"ж","g":"AAAAAAEBAAAAAAAAAAAA8D8AAAAAAAAAQA==","unseen":7}`

func (s *shop) checksum(table string) (sum int64) {
	if err := s.db.QueryRow("CHECKSUM TABLE "+table).Scan(&table, &sum); err != nil {
		s.t.Fatal(err)
	}
	return sum
}

func TestTypesRoundTripExactly(t *testing.T) {
	t.Parallel()
	s := newShop(t, "every")
	s.expect(`fetch every "key":0`, extremes)
	records, before := s.pages(`fetch every "limit":1`), s.checksum("every")
	for _, op := range []string{"upsert", "write"} {
		if op == "write" {
			s.exec("TRUNCATE every")
		}
		for _, record := range records {
			s.expect(op+` every "data":`+record, record)
		}
		if s.checksum("every") != before {
			t.Errorf("the checksum differs after each %s", op)
		}
	}
}

// Both rows are searched for and sorted by each of their values, and must come as the template says.
func TestTypesFilterAndSortAsTheTemplateSays(t *testing.T) {
	t.Parallel()
	s := newShop(t, "every")
	every, _ := s.templates.Lookup("every")
	texts := s.pages(`fetch every`)
	records := make([]template.Record, len(texts))
	for at, text := range texts {
		for _, f := range every.Fields {
			records[at] = append(records[at], must(f.ParseJSON(rawjson.Member([]byte(text), f.Name))))
		}
	}
	for _, f := range every.Fields {
		conditions := []string{"null", `{"neq":null}`}
		for _, record := range records {
			for _, operator := range []string{"eq", "neq", "lt", "gte", "like", "ilike", "cs"} {
				conditions = append(conditions, `{"`+operator+`":`+string(f.AppendJSON(nil, record[f.Index]))+`}`)
			}
		}
		for _, condition := range conditions {
			line := `fetch every "where":{"` + f.Name + `":` + condition + `}`
			q, cause := every.NewQuery(parse(line))
			if cause != nil {
				continue
			}
			var want []string
			for at, record := range records {
				if q.Where.Matches(record) {
					want = append(want, texts[at])
				}
			}
			if got := s.pages(line); !slices.Equal(got, want) {
				t.Errorf("%s: %d records, want %d", line, len(got), len(want))
			}
		}
		line := `fetch every "limit":1,"order":["` + f.Name + `"]`
		if _, cause := every.NewQuery(parse(line)); cause == nil {
			want := slices.Clone(texts)
			if records[0][f.Index].Compare(records[1][f.Index]) > 0 {
				slices.Reverse(want)
			}
			if !slices.Equal(s.pages(line), want) {
				t.Errorf("%s is out of order", line)
			}
		}
	}
	s.expect(
		`fetch every "where":{"y":24},"select":["id"]`, ``,
		`fetch every "where":{"l1":"😀"},"select":["id"]`, ``,
		`fetch every "where":{"m3":{"in":["😀","ж"]},"some":{"gt":-1},"ubig":{"gt":-1}},"select":["id"]`, `{"id":0}`,
		`fetch every "where":{"ip":"nonsense"},"select":["id"]`, ``,
		`fetch every "where":{"dt":{"gt":"2030-01-31T12:59:59.5+01:00"},"huge":{"lt":"0.5000000000000000000000000000001"}},"select":["id"]`, `{"id":1}`,
	)
}

func TestTypesRefuseAValueThatDoesNotFit(t *testing.T) {
	t.Parallel()
	s := newShop(t, "every")
	before := s.checksum("every")
	for _, data := range []string{
		`"tiny":128`, `"flag":2`, `"filled":-1`, `"ubig":-1`, `"ubig":18446744073709551616`, `"money":"100000000"`, `"money":0.001`, `"whole":1e65`, `"huge":1e35`,
		`"f":1e39`, `"some":4096`, `"some":-1`, `"y":24`, `"t":"839:00:00"`, `"t":"01:00:00.5"`, `"day":"2030-02-30"`, `"day":null`, `"dt":"2030-01-31T12:00:00.5Z"`,
		`"ts":"1960-01-01T00:00:00Z"`, `"e":"B"`, `"emoji":"y"`, `"s":["w"]`, `"loose":"{"`, `"u":"x"`, `"ip":"x"`, `"bin":"AA=="`, `"c":"a "`, `"v":"1234567"`,
		`"l1":"ő"`, `"m3":"😀"`, `"m3":"` + strings.Repeat("ж", 200) + `"`, `"g":"AA=="`,
	} {
		s.expect(`update every "key":1,"data":{`+data+`}`, "invalid "+strings.Split(data, `"`)[1]+": …")
	}
	s.expect(`update every "key":0,"inc":{"ubig":1}`, `invalid ubig: …`)
	if s.checksum("every") != before {
		t.Error("a refused write changed the table")
	}
	s.expect(`update every "key":0,"inc":{"ubig":-1,"whole":"-1e64","f":1},"select":["ubig","whole","f"]`, `{"ubig":18446744073709551614,"whole":"8`+strings.Repeat("9", 64)+`","f":16777216}`)
	s.exec("UPDATE every SET flag = 2 WHERE id = 0; UPDATE every SET blb = NULL; ALTER TABLE every MODIFY blb LONGBLOB; UPDATE every SET blb = REPEAT('x', 7000000) WHERE id = 1")
	s.expect(
		`fetch every "key":0`, `passing : …flag holds 2…`,
		`fetch every "key":1`, `too_large select: …`,
		`fetch every "key":1,"select":["id"]`, `{"id":1}`,
		`update every "key":1,"data":{"tiny":1}`, `{"id":1}`,
	)
}
