//go:build mongod

package adopt_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/testbed/profile"
)

func TestRecValues(t *testing.T) {
	t.Parallel()

	t.Run("the proposed types read the whole sample", func(t *testing.T) {
		s := newRecShop(t)
		s.insert("things",
			`{"_id":1,"nan":1.5,"wide":0.5,"at":{"$date":"2020-01-01T00:00:00Z"},"tiny":{"$numberDecimal":"1E-40"},"list":[1.5]}`,
			`{"_id":2,"nan":{"$numberDouble":"NaN"},"wide":9007199254740993,"at":{"$date":{"$numberLong":"9000000000000000"}},"list":[{"$numberDouble":"Infinity"}]}`)
		s.adoptAll()
		s.expectWalks(`fetch things "limit":1,"order":["-at"]`,
			`{"_id":2,"nan":{"$numberDouble":"NaN"},"wide":9007199254740993,"at":{"$date":{"$numberLong":"9000000000000000"}},"tiny":null,"list":[{"$numberDouble":"Infinity"}]} {"_id":1,…`)
	})

	t.Run("a value that no reply or cursor can hold is named", func(t *testing.T) {
		s := newRecShop(t)
		s.insert("things", `{"_id":1,"name":"a","at":{"$date":"2020-01-01T00:00:00Z"}}`)
		s.adoptAll()
		s.insert("things", `{"_id":2,"at":{"$date":{"$numberLong":"9000000000000000"}}}`)
		must(s.mongo.Collection("things").InsertOne(t.Context(), bson.M{"_id": 3, "name": "caf\xe9"}))
		s.expect(
			`fetch things "key":3`, `conflict name: things record 3 cannot be read: name holds text that is not UTF-8…`,
			`fetch things "order":["at"],"select":["_id"]`, `conflict at: cannot sort by at: in things record 2 …`,
		)
	})

	t.Run("a write keeps the stored form of what it does not change", func(t *testing.T) {
		s := newRecShop(t)
		const fields = `"price":{"$numberDecimal":"1.5"},"score":3,"none":null,"any":{"b":{"$numberLong":"1"},"a":[2.0]},"o":{"y":1,"x":2}`
		s.insert("things", `{"_id":1,"name":"a",`+fields+`}`, `{"_id":2,"price":{"$numberDecimal":"0.125"},"score":0.5,"any":"x","o":{"x":1,"y":2},"none":1}`)
		s.adoptAll("things")
		const reordered = `"o":{"x":2,"y":1},"any":{"a":[2],"b":1},"none":null,"score":3,"price":"1.500"`
		s.expect(`upsert things "key":1,"select":["name"],"data":{"name":"b",`+reordered+`}`, `{"name":"b"}`)
		s.expectStored("things", `{"_id":1,"name":"b",`+fields+`}`)
		s.expect(`update things "key":1,"select":["name"],"data":{"any":{"c":3,"a":[4],"b":5}}`, `{"name":"b"}`)
		s.expectStored("things", `{"_id":1,"name":"b","price":{"$numberDecimal":"1.5"},"score":3,"none":null,"any":{"b":{"$numberLong":"5"},"a":[4.0],"c":3},"o":{"y":1,"x":2}}`)
	})
}

func TestRecRepeatedIDs(t *testing.T) {
	t.Parallel()
	s := newRecShop(t)
	s.insert("orders", `{"_id":1,"items":["c","a","a","b","a"]}`, `{"_id":2,"items":["d"]}`, `{"_id":3,"items":["f","e"]}`)
	s.command(`{"create":"lines","viewOn":"orders","pipeline":[{"$unwind":"$items"}]}`)
	s.command(`{"create":"someLines","viewOn":"lines","pipeline":[{"$match":{}}]}`)
	s.command(`{"create":"bare","viewOn":"lines","pipeline":[{"$project":{"_id":0}}]}`)
	s.command(`{"create":"large","viewOn":"orders","pipeline":[{"$match":{"_id":{"$gt":1}}},{"$project":{"_id":1,"items":1}}]}`)
	s.command(`{"create":"totals","viewOn":"lines","pipeline":[{"$sortByCount":"$items"}]}`)
	s.command(`{"create":"baskets","viewOn":"orders","pipeline":[{"$group":{"_id":"$items"}}]}`)
	s.command(`{"create":"readings","timeseries":{"timeField":"at"}}`)
	for n := range 5 {
		s.insert("readings", fmt.Sprintf(`{"_id":1,"at":{"$date":"2026-01-01T00:00:00Z"},"n":%d}`, n))
	}
	s.adoptAll()

	t.Run("_id is a key only where it cannot repeat", func(t *testing.T) {
		for name, want := range map[string]bool{"orders": true, "large": true, "totals": true, "lines": false, "someLines": false, "bare": false, "baskets": false, "readings": false} {
			if keyed := strings.Contains(s.file(name), "\nprimary_key"); keyed != want {
				t.Errorf("%s is keyed: %v", name, keyed)
			}
		}
	})
	expectEveryRow := func(t *testing.T) {
		s.t = t
		for limit := 1; limit <= 4; limit++ {
			s.expectWalks(
				fmt.Sprintf(`fetch lines "limit":%d,"select":["items"]`, limit), strings.Join(each(`{"items":"%s"}`, "a a a b c d e f"), " "),
				fmt.Sprintf(`fetch lines "limit":%d,"select":["items"],"order":["-items"]`, limit), strings.Join(each(`{"items":"%s"}`, "f e d c b a a a"), " "),
				fmt.Sprintf(`fetch baskets "limit":%d`, limit), `{"_id":["c","a","a","b","a"]} {"_id":["d"]} {"_id":["f","e"]}`,
				fmt.Sprintf(`fetch bare "limit":%d`, limit), strings.Join(each(`{"items":"%s"}`, "a a a b c d e f"), " "),
			)
			got := s.pages(fmt.Sprintf(`fetch readings "limit":%d,"select":["n"]`, limit))
			slices.Sort(got)
			if !slices.Equal(got, each(`{"n":%s}`, "0 1 2 3 4")) {
				t.Errorf("by %d, the readings are %v", limit, got)
			}
		}
	}
	t.Run("pages have every row", expectEveryRow)
	t.Run("so they have under a template that names _id as the key", func(t *testing.T) {
		s.t = t
		s.declare("lines", `primary_key = ["_id"]`).declare("readings", "primary_key = [\"_id\"]\nat_least_once = true").serve()
		expectEveryRow(t)
		s.expect(`update readings "key":1,"data":{"n":9}`, `invalid : MongoDB refused the change to readings: …`)
	})
}

// each formats each of the words.
func each(format, words string) (formatted []string) {
	for word := range strings.FieldsSeq(words) {
		formatted = append(formatted, fmt.Sprintf(format, word))
	}
	return formatted
}

func TestRecOwnersIndexes(t *testing.T) {
	t.Parallel()
	const count = 4000
	s := newRecShop(t)
	s.command(`{"create":"people","collation":{"locale":"en","strength":2}}`)
	var documents []string
	for n := range count {
		// Every other key and name has a capital, which the collation ignores.
		letter := "aA"[n%2]
		mixed := fmt.Sprint(n)
		if n%3 == 0 {
			mixed = fmt.Sprintf(`"%d"`, n)
		}
		documents = append(documents, fmt.Sprintf(`{"_id":"%c%05d","name":"%c%d","score":%d,"team":%d,"mixed":%s,"tags":["%c%d"]}`, letter, n, letter, n/2, n*7%1000, n%4, mixed, letter, n/2))
	}
	for _, collection := range []string{"people", "plain"} {
		s.insert(collection, documents...)
		s.command(`{"createIndexes":"` + collection + `","indexes":[{"name":"a","key":{"name":1}},{"name":"b","key":{"score":-1}},
			{"name":"c","key":{"team":1,"score":1}},{"name":"d","key":{"mixed":1}},{"name":"e","key":{"tags":1}}]}`)
	}
	s.adoptAll("people")

	for _, c := range []struct {
		line    string
		records int
	}{
		{`fetch plain `, count},
		{`fetch plain "order":["score"]`, count},
		{`fetch plain "order":["-name"]`, count},
		{`fetch plain "order":["mixed"]`, count},
		{`fetch plain "order":["-mixed"]`, count},
		{`fetch plain "order":["team","score"]`, count},
		{`fetch plain "where":{"team":1},"order":["-score"]`, count / 4},
		{`fetch plain "where":{"mixed":{"lt":30}}`, 20},
		{`fetch people `, count},
		{`fetch people "order":["score"]`, count},
		{`fetch people "where":{"name":"A7"}`, 1},
		{`fetch people "where":{"name":{"in":["a7","A8","b"]}}`, 2},
		{`fetch people "where":{"tags":{"cs":"A7"}}`, 1},
	} {
		t.Run(c.line, func(t *testing.T) {
			seen := map[string]bool{}
			r := parse(c.line)
			for page := 1; page == 1 || r.Cursor != ""; page++ {
				cost := profile.Measure(t, s.mongo, func() {
					reply := s.fetch(r)
					r.Cursor = reply.Cursor
					for _, record := range reply.Records {
						seen[string(record)] = true
					}
				})
				if cost.Documents > 350 || cost.Keys > 700 {
					t.Fatalf("page %d: %v", page, cost)
				}
			}
			if len(seen) != c.records {
				t.Errorf("the pages had %d records, want %d", len(seen), c.records)
			}
		})
	}

	t.Run("text compares exactly under a collation", func(t *testing.T) {
		s.t = t
		s.expect(
			`fetch people "where":{"name":{"lt":"a"}},"order":["-name"],"limit":1,"select":["name"]`, `{"name":"A999"}`,
			`fetch people "where":{"score":{"lt":1},"name":{"neq":"A0"},"team":0},"limit":1,"select":["name"]`, `{"name":"a0"}`,
			`fetch people "key":"A00000"`, `not_found key: …`,
			`update people "where":{"name":"A7"},"inc":{"team":10},"select":["_id"]`, `{"_id":"A00015"}`,
			`update people "where":{"name":{"gte":"a999"}},"inc":{"team":10},"select":["_id"]`, `{"_id":"a01998"}`,
		)
	})

	t.Run("a cursor that began in code point order goes on in it", func(t *testing.T) {
		s.t = t
		// A range of text makes the first page use that order, as every page of the first release did.
		first := s.fetch(parse(`fetch people "limit":1000,"select":["_id"],"where":{"name":{"gte":""}}`))
		s.expect(`fetch people "limit":1,"select":["_id"],"cursor":"`+first.Cursor+`"`, `{"_id":"A02001"}`)
	})
}
