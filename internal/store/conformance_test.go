package store_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

const (
	counters = "[fields]\nname = \"string\"\nn = { type = \"integer\", max = 100000 }\n"
	accounts = `
[fields]
email = { type = "string", required = true, max_length = 60 }
seat  = { type = "integer", required = true }
[[indexes]]
fields = ["email"]
unique = true
[[indexes]]
fields = ["-seat"]
unique = true
`
)

func TestEachOperationByKey(t *testing.T) {
	eachStore(t, counters, func(_ *testing.T, s *subject) {
		s.expect(
			`{"op":"fetch","key":"a"}`, `not_found key`,
			`{"op":"update","key":"a","data":{"n":1}}`, `not_found key`,
			`{"op":"delete","key":"a"}`, `not_found key`,
			`{"op":"fetch","count":true}`, `total 0`,
			`{"op":"write","key":"a","data":{"name":"x"}}`, `{"id":"a","version":1,"name":"x","n":null}`,
			`{"op":"write","key":"a","data":{}}`, `conflict key`,
			`{"op":"write","key":"A","data":{},"select":["id"]}`, `{"id":"A"}`,
			`{"op":"write","key":"a ","data":{},"select":["id"]}`, `{"id":"a "}`,
			`{"op":"update","key":"a","inc":{"n":5}}`, `{"id":"a","version":2,"name":"x","n":5}`,
			`{"op":"update","key":"a","inc":{"n":100000}}`, `invalid n`,
			`{"op":"update","key":"a","data":{"n":0},"if_version":1}`, `version_mismatch if_version`,
			`{"op":"upsert","key":"a","data":{"n":7},"if_version":2}`, `{"id":"a","version":3,"name":null,"n":7}`,
			`{"op":"upsert","key":"b","data":{}}`, `{"id":"b","version":1,"name":null,"n":null}`,
			`{"op":"delete","key":"a"}`, `{"id":"a","version":3,"name":null,"n":7}`,
			`{"op":"fetch","key":"a"}`, `not_found key`,
			`{"op":"fetch","select":["id"],"count":true}`, `total 3 {"id":"A"} {"id":"a "} {"id":"b"}`,
			`{"op":"write","key":"a","data":{}}`, `{"id":"a","version":1,"name":null,"n":null}`,
		)
	})
}

func TestTrailingNULsSortAsThemselves(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, s *subject) {
		s.batch(t, `{"op":"write","key":"a","data":{"name":"x\u0000"}}`, `{"op":"write","key":"b","data":{"name":"x"}}`)
		s.expect(`{"op":"fetch","order":["name"],"select":["id"]}`, `{"id":"b"} {"id":"a"}`)
		if _, cause := store.NewWrite(s.template, parseRequest(t, `{"op":"write","key":"a\u0000","data":{}}`)); cause == nil || cause.Field != "key" {
			t.Fatalf("a key that ends in NUL: %v", cause)
		}
	})
}

func TestMadeKeysSortByCreation(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, s *subject) {
		s.batch(t, `{"op":"write","data":{"n":1}}`, `{"op":"write","data":{"n":2}}`)
		s.do(`{"op":"write","data":{"n":3}}`)
		s.expect(`{"op":"fetch","select":["n"]}`, `{"n":1} {"n":2} {"n":3}`)
	})
}

func TestSoftDeleteAndRestore(t *testing.T) {
	eachStore(t, "soft_delete = true\n"+accounts, func(_ *testing.T, s *subject) {
		const a = `{"id":"a","version":%d,"email":"e","seat":1%s}`
		s.expect(
			`{"op":"write","key":"a","data":{"email":"e","seat":1}}`, fmt.Sprintf(a, 1, ""),
			`{"op":"restore","key":"a"}`, `not_found key`,
			`{"op":"delete","key":"a"}`, fmt.Sprintf(a, 2, `,"deleted":true`),
			`{"op":"fetch","key":"a"}`, `not_found key`,
			`{"op":"fetch","count":true}`, `total 0`,
			`{"op":"fetch","deleted":"only"}`, fmt.Sprintf(a, 2, `,"deleted":true`),
			`{"op":"update","where":{"seat":1},"inc":{"seat":1}}`, ``,
			`{"op":"write","key":"b","data":{"email":"e","seat":2}}`, `conflict email`,
			`{"op":"restore","where":{"seat":1}}`, fmt.Sprintf(a, 3, ""),
			`{"op":"fetch","key":"a"}`, fmt.Sprintf(a, 3, ""),
		)
	})
}

func TestUniqueIndexes(t *testing.T) {
	eachStore(t, accounts, func(t *testing.T, s *subject) {
		s.expect(
			`{"op":"write","key":"a","data":{"email":"a","seat":1},"select":["id"]}`, `{"id":"a"}`,
			`{"op":"write","key":"b","data":{"email":"A","seat":2},"select":["id"]}`, `{"id":"b"}`,
			`{"id":"r1","op":"write","data":{"email":"a","seat":3}}`, `conflict email`,
			`{"op":"write","data":{"email":"c","seat":2}}`, `conflict seat`,
			`{"op":"update","key":"b","data":{"email":"a"}}`, `conflict email`,
			`{"op":"delete","key":"a","select":["id"]}`, `{"id":"a"}`,
			`{"op":"delete","key":"b","select":["id"]}`, `{"id":"b"}`,
			// The value is free now, but the caller was told that this request had been refused.
			`{"id":"r1","op":"write","data":{"email":"a","seat":3}}`, `replayed conflict email`,
			`{"op":"write","key":"c","data":{"email":"a","seat":1},"select":["id"]}`, `{"id":"c"}`,
		)
		requests := repeat(20, `{"op":"write","data":{"email":"e#","seat":1#}}`)
		requests[7], requests[8] = `{"op":"write","data":{"email":"a","seat":7}}`, `{"op":"write","data":{"email":"e0009","seat":8}}`
		if diff := cmp.Diff(map[string]int{"applied": 18, "conflict": 2}, countOutcomes(s.batch(t, requests...))); diff != "" {
			t.Fatal(diff)
		}
	})
}

func TestAConflictIsNotHiddenByALaterChangeInItsBatch(t *testing.T) {
	eachStore(t, accounts, func(t *testing.T, s *subject) {
		s.batch(t, `{"op":"write","key":"a","data":{"email":"a","seat":1}}`, `{"op":"write","key":"b","data":{"email":"b","seat":2}}`)
		replies := s.batch(t, `{"op":"update","key":"b","inc":{"seat":10}}`, `{"op":"update","key":"b","data":{"email":"a"}}`, `{"op":"update","key":"b","data":{"email":"c"}}`)
		if !replies[0].OK || summary(replies[1]) != "conflict email" || !replies[2].OK {
			t.Fatal(summary(replies[0]), summary(replies[1]), summary(replies[2]))
		}
		s.expect(`{"op":"fetch","key":"b"}`, `{"id":"b","version":3,"email":"c","seat":12}`)
	})
}

func TestWritesByFilter(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, s *subject) {
		s.batch(t, repeat(5, `{"op":"write","key":"k#","data":{"name":"x","n":1#}}`)...)
		const raise = `{"id":"r","op":"update","where":{"n":{"lt":10002}},"inc":{"n":1},"select":["id","n"]}`
		s.expect(
			`{"id":"big","op":"delete","where":{"name":"x"},"max_affected":4}`, `too_large max_affected`,
			raise, `{"id":"k0000","n":10001} {"id":"k0001","n":10002}`,
			raise, `replayed {"id":"k0000","version":2} {"id":"k0001","version":2}`,
			`{"id":"r","op":"delete","where":{"name":"x"}}`, `conflict id`,
			`{"id":"r","op":"delete","key":"k0000"}`, `conflict id`,
			`{"id":"none","op":"delete","where":{"name":"y"}}`, ``,
			`{"op":"update","key":"k0004","data":{"name":"y"},"select":["name"]}`, `{"name":"y"}`,
			`{"id":"none","op":"delete","where":{"name":"y"}}`, `replayed`,
			`{"id":"big","op":"delete","where":{"name":"x"},"max_affected":4}`, `replayed too_large max_affected`,
			`{"op":"delete","where":{"n":{"gt":10002}},"select":["id"]}`, `{"id":"k0003"} {"id":"k0004"}`,
			`{"op":"fetch","select":["n"]}`, `{"n":10001} {"n":10002} {"n":10002}`,
		)
	})
}

func TestAWriteByFilterSaysHowManyItChangedBeforeARefusal(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, s *subject) {
		s.batch(t, `{"op":"write","key":"a","data":{"n":1}}`, `{"op":"write","key":"b","data":{"n":100000}}`)
		reply := s.do(`{"op":"update","where":{"n":{"gt":0}},"inc":{"n":1}}`)
		changed := s.do(`{"op":"fetch","where":{"version":2}}`).Count
		if summary(reply) != "invalid n" || reply.Count != changed || !strings.Contains(reply.Error.Message, `"b"`) {
			t.Fatalf("%d changed, and the reply is %+v %v", changed, reply, reply.Error)
		}
	})
}

func TestLargeRecordsAreServedInParts(t *testing.T) {
	eachStore(t, "[fields]\nbody = \"text\"\nn = \"integer\"\n", func(t *testing.T, s *subject) {
		body := strings.Repeat("'", 3<<20)
		s.batch(t, repeat(7, `{"op":"write","key":"k#","data":{"body":"`+body+`"},"select":["id"]}`)...)
		if got := countOutcomes(s.batch(t, repeat(7, `{"op":"update","key":"k#","inc":{"n":1}}`)...)); got["applied"] != 7 {
			t.Fatal(got)
		}
		page := s.do(`{"op":"fetch","where":{"n":1}}`)
		if text, _ := rawjson.Text(rawjson.Member(page.Records[0], "body")); page.Count != 2 || page.Cursor == "" || text != body {
			t.Fatalf("a page of %d, cursor %q, and a body of %d bytes", page.Count, page.Cursor, len(text))
		}
		s.expect(`{"op":"fetch","order":["body"],"limit":1}`, `too_large body`)
		reply := s.do(`{"op":"delete","where":{"n":1}}`)
		if text, _ := reply.MarshalJSON(); reply.Count != 7 || len(text) > event.MaxMessageBytes {
			t.Fatalf("%d deleted, in a reply of %d bytes", reply.Count, len(text))
		}
	})
}

func TestAnOlderTemplateKeepsANewerOnesFields(t *testing.T) {
	const newer = "[fields]\nn = \"integer\"\nextra = \"string\"\nbox = { type = \"object\", fields = { a = \"integer\", b = \"integer\" } }\n"
	eachStore(t, newer, func(_ *testing.T, s *subject) {
		s.do(`{"op":"write","key":"a","data":{"n":1,"extra":"kept","box":{"a":1,"b":2}}}`)
		s.another("[fields]\nn = \"integer\"\nbox = { type = \"object\", fields = { a = \"integer\" } }\n").do(`{"op":"update","key":"a","inc":{"n":1,"box.a":1}}`)
		s.expect(`{"op":"fetch","key":"a"}`, `{"id":"a","version":2,"n":2,"extra":"kept","box":{"a":2,"b":2}}`)
	})
}

func TestManyStringFieldsFitATable(t *testing.T) {
	eachStore(t, "[fields]\n"+strings.Join(repeat(120, "f# = \"string\"\n"), ""), func(_ *testing.T, s *subject) {
		s.expect(`{"op":"write","data":{"f0119":"x"},"select":["f0119"]}`, `{"f0119":"x"}`)
	})
}

// MongoDB stops a regular expression after 200,000 steps, and calls that no match.
func TestLikeSearchesALongText(t *testing.T) {
	eachStore(t, "[fields]\nbody = \"text\"", func(t *testing.T, s *subject) {
		filler := strings.Repeat("n", 250_000)
		for key, body := range map[string]string{
			"forwards":  "A" + filler + "needle" + filler + "pin" + filler + "Z",
			"backwards": "A" + filler + "pin" + filler + "needle" + filler + "Z",
			"overlap":   "needle",
		} {
			s.do(fmt.Sprintf(`{"op":"write","key":%q,"data":{"body":%q}}`, key, body))
		}
		for where, want := range map[string]string{
			`{"body":{"like":"*needle*"}}`:               `{"id":"backwards"} {"id":"forwards"} {"id":"overlap"}`,
			`{"body":{"ilike":"*PIN*"}}`:                 `{"id":"backwards"} {"id":"forwards"}`,
			`{"body":{"like":"A*needle*pin*Z"}}`:         `{"id":"forwards"}`,
			`{"body":{"like":"A*Z"}}`:                    `{"id":"backwards"} {"id":"forwards"}`,
			`{"body":{"like":"*need*edle"}}`:             ``,
			`{"body":{"like":"nee*e*"}}`:                 `{"id":"overlap"}`,
			`{"not":{"body":{"like":"*needle*pin*"}}}`:   `{"id":"backwards"} {"id":"overlap"}`,
			`{"not":{"body":{"ilike":"*pin*NEEDLE*z"}}}`: `{"id":"forwards"} {"id":"overlap"}`,
		} {
			s.expect(`{"op":"fetch","select":["id"],"where":`+where+`}`, want)
		}
	})
}
