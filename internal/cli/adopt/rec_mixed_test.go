package adopt_test

import (
	"fmt"
	"strings"
	"testing"
)

func TestRecMixedTypes(t *testing.T) {
	t.Parallel()

	t.Run("a key of two types is served", func(t *testing.T) {
		s := newRecShop(t)
		const oid = `{"$oid":"65a000000000000000000001"}`
		s.insert("things", `{"_id":7,"n":1}`, `{"_id":"7","n":2}`, `{"_id":`+oid+`,"n":3}`, `{"_id":8.0,"n":4}`)
		s.adoptAll("things")
		s.expectWalks(
			`fetch things "limit":1,"select":["_id"]`, `{"_id":7} {"_id":8} {"_id":"7"} {"_id":`+oid+`}`,
			`fetch things "limit":1,"select":["n"],"order":["-_id"]`, `{"n":3} {"n":2} {"n":4} {"n":1}`,
		)
		s.expect(
			`fetch things "key":7`, `{"_id":7,"n":1}`,
			`fetch things "key":"7"`, `{"_id":"7","n":2}`,
			`update things "key":8,"inc":{"n":1}`, `{"_id":8,"n":5}`,
			`delete things "key":`+oid, `{"_id":`+oid+`,"n":3}`,
			`write things "data":{"_id":7.0}`, `conflict key: …`,
			`fetch things "key":{"$gt":0}`, `invalid key: …"$gt" names no type`,
		)
	})

	t.Run("a key may be an object", func(t *testing.T) {
		s := newRecShop(t)
		s.insert("things", `{"_id":{"a":1.0,"b":"x"},"n":1}`)
		s.adoptAll()
		s.expect(`fetch things "key":{"a":1,"b":"x"}`, `{"_id":{"a":1,"b":"x"},"n":1}`)
	})

	t.Run("a field is filtered by the operand's type", func(t *testing.T) {
		s := newRecShop(t)
		s.insert("things", `{"_id":1,"v":5}`, `{"_id":2,"v":"5"}`, `{"_id":3,"v":12.5}`, `{"_id":4,"v":"n/a"}`, `{"_id":5}`, `{"_id":6,"v":[5,"n/a"]}`)
		s.adoptAll("things")
		for where, want := range map[string]string{
			`5`: "1", `"5"`: "2", `{"gt":4}`: "1 3", `{"gte":"5"}`: "2 4", `{"in":[12.5,"n/a",null]}`: "3 4 5",
			`{"like":"n*"}`: "4", `null`: "5", `{"neq":5}`: "2 3 4 5 6",
		} {
			var records []string
			for id := range strings.FieldsSeq(want) {
				records = append(records, `{"_id":`+id+`}`)
			}
			s.expect(`fetch things "select":["_id"],"where":{"v":`+where+`}`, strings.Join(records, " "))
		}
		s.expect(`fetch things "where":{"v":{"lt":{"a":1}}}`, `invalid v: lt on v takes a number…`)
		s.expectWalks(`fetch things "limit":1,"order":["v"]`, `conflict v: cannot sort by v: in things record 6 it is of the type array…`)
		s.expect(`delete things "where":{"v":{"neq":null},"_id":{"gt":5}},"select":["_id"]`, `{"_id":6}`)
		s.expectWalks(`fetch things "limit":1,"order":["v"],"select":["v"]`, `{"v":null} {"v":5} {"v":12.5} {"v":"5"} {"v":"n/a"}`)
	})

	t.Run("a map is one json field", func(t *testing.T) {
		s := newRecShop(t)
		for n := range 40 {
			s.insert("things", fmt.Sprintf(`{"_id":%d,"byID":{"%d":1},"byName":{"user%c%d":true},"home":{"city":"Oslo","zip%d":1}}`, n, 1000+n%3, 'a'+n%26, n, n%2))
		}
		s.adoptAll()
		s.expect(`fetch things "key":1`, `{"_id":1,"byID":{"1001":1},"byName":{"userb1":true},"home":{"city":"Oslo","zip0":null,"zip1":1}}`)
	})

	t.Run("a document of another type is named, not dropped", func(t *testing.T) {
		s := newRecShop(t)
		s.insert("things", `{"_id":1,"n":1}`, `{"_id":2,"n":2}`, `{"_id":3,"n":3}`, `{"_id":4,"n":4}`)
		s.adoptAll()
		s.insert("things", `{"_id":5,"n":"five"}`)
		s.expectWalks(
			`fetch things "limit":2,"order":["n"]`, `conflict n: things record 5 cannot be read: n is a stored string that does not fit integer;…`,
			`fetch things "limit":2,"select":["_id"]`, `{"_id":1} {"_id":2} {"_id":3} {"_id":4} {"_id":5}`,
		)
		s.insert("things", `{"_id":"x"}`)
		s.expectWalks(`fetch things "limit":2,"select":["_id"]`, `conflict _id: things record "x" cannot be read: …give the key the type "json"…`)
	})

	t.Run("a document that cannot be read stays its tenant's", func(t *testing.T) {
		s := newRecShop(t)
		s.insert("things", `{"_id":1,"org":"a","n":1,"name":"plain"}`)
		s.adoptAll("things")
		s.declare("things", "tenant_scoped = true\ntenant_field = \"org\"").edit("things", `org  = "text"`, `org = "string"`).serve()
		s.insert("things", `{"_id":2,"org":"b","n":"secret","name":"odd"}`, `{"_id":3,"org":["a","b"],"name":"shared"}`)
		s.expect(
			`fetch things "tenant":"a","key":2`, `not_found key: …`,
			`fetch things "tenant":"a","key":3,"select":["name"]`, `not_found key: …`,
			`update things "tenant":"a","key":2,"data":{"name":"z"}`, `not_found key: …`,
			`fetch things "tenant":"a","select":["name"]`, `{"name":"plain"}`,
			`fetch things "tenant":"b","key":2`, `conflict n: things record 2 cannot be read: n is a stored string that does not fit integer; …`,
			`fetch things "tenant":"b","key":2,"select":["name"]`, `{"name":"odd"}`,
		)
	})

	t.Run("a filter does not look inside an array that does not fit", func(t *testing.T) {
		s := newRecShop(t)
		s.insert("things", `{"_id":1,"n":1,"home":{"zip":1},"tags":["x"]}`)
		s.adoptAll("things")
		const odd = `{"_id":2,"n":[7,null],"home":[{"zip":7},{"zip":8}],"tags":"a"}`
		s.insert("things", odd)
		s.expect(
			`delete things "where":{"or":[{"n":7},{"n":null},{"home.zip":{"gt":5}},{"tags":{"cs":"a"}}]}`, ``,
			`fetch things "where":{"n":{"neq":7}},"select":["_id"]`, `{"_id":1} {"_id":2}`,
			// A sub-field does not replace what stands in its parent's place.
			`update things "key":2,"data":{"n":1,"tags":null,"home.zip":9}`, `conflict home: …`,
		)
		s.expectStored("things", odd)
	})

	t.Run("a document that cannot be read is mended or deleted", func(t *testing.T) {
		s := newRecShop(t)
		s.insert("things", `{"_id":1,"n":1,"name":"a","home":{"zip":1}}`)
		s.adoptAll("things")
		for id := 2; id <= 6; id++ {
			s.insert("things", fmt.Sprintf(`{"_id":%d,"n":"x","name":"b","home":{"zip":"y"}}`, id))
		}
		s.expect(
			`fetch things "key":2`, `conflict n: things record 2 cannot be read: n is a stored string…, and home.zip is a stored string…`,
			`update things "key":2,"data":{"n":2}`, `conflict home.zip: …`,
			`update things "key":2,"data":{"home":null},"inc":{"n":2}`, `conflict n: …`,
			`update things "key":2,"data":{"n":2,"home.zip":null}`, `{"_id":2,"n":2,"name":"b","home":{"zip":null}}`,
			`upsert things "key":3,"data":{"name":"c"}`, `{"_id":3,"n":null,"name":"c","home":null}`,
			`delete things "key":4,"select":["name"]`, `{"name":"b"}`,
			`delete things "where":{"_id":{"gt":4},"n":{"neq":null}},"select":["_id"]`, `{"_id":5} {"_id":6}`,
		)
		s.expectStored("things", `{"_id":2,"n":2,"name":"b","home":{}}`)
		s.expectStored("things", `{"_id":3,"name":"c"}`)
	})
}
