package adopt_test

import (
	"fmt"
	"maps"
	"sync"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/base/rawjson"
)

func TestACollectionIsProposedFromASampleAndServed(t *testing.T) {
	t.Parallel()
	s := newRecShop(t)
	const ada, bob = `"65a000000000000000000001"`, `"65a000000000000000000002"`
	for name, documents := range map[string][]string{
		"people": {
			`{"_id":{"$oid":` + ada + `},"name":"Ada","age":36,"score":1,"born":{"$date":"1990-01-31T00:00:00.250Z"},"tags":["a"],"home":{"city":"Oslo"},"any":"x","or":true,"pets":[{"n":1}]}`,
			`{"_id":{"$oid":` + bob + `},"name":null,"score":0.5,"tags":null,"home":null,"any":{"$oid":` + ada + `}}`,
		},
		"codes": {`{"_id":7}`}, "mixed": {`{"_id":7}`, `{"_id":"a"}`}, "made": {`{"_id":"a","_rev":1,"_tomb":""}`}, "beds_receipts": {`{"_id":"a"}`},
	} {
		s.insert(name, documents...)
	}
	s.adoptAll()
	if want := map[string]string{"people": "written people", "codes": "written codes", "mixed": "written mixed", "made": "skipped", "beds_receipts": "skipped"}; !maps.Equal(s.results(), want) {
		t.Fatal(s.outcomes)
	}
	s.expect(
		`fetch people "key":`+ada, `{"_id":`+ada+`,"name":"Ada","age":36,"score":1,"born":"1990-01-31T00:00:00.250Z","tags":["a"],"any":"x","or_":true,"pets":[{"n":1}],"home":{"city":"Oslo"}}`,
		`fetch people "where":{"name":null,"tags":null,"home":null,"age":null},"select":["any"]`, `{"any":{"$oid":`+ada+`}}`,
		`fetch people "where":{"name":{"neq":null}},"select":["name"]`, `{"name":"Ada"}`,
		`fetch people "key":"x"`, `invalid key: …ObjectId…`,
		`fetch codes "key":"7"`, `{"_id":7}`,
		`delete codes "key":7`, `invalid op: …at_least_once…`,
	)
	if got := s.pages(`fetch people "limit":1,"select":["_id"]`); fmt.Sprint(got) != `[{"_id":`+ada+`} {"_id":`+bob+`}]` {
		t.Error(got)
	}

	s.declare("people", "at_least_once = true").edit("people", "\nborn ", "\n#born ").serve()
	const write = `write people "id":"w","data":{"name":"Cy","any":{"$numberLong":"5"}}`
	made := string(rawjson.Member(s.do(write).Records[0], "_id"))
	s.expect(
		write, `replayed {"_id":`+made+`}`,
		`delete people "key":`+made+`,"select":["name","any"]`, `{"name":"Cy","any":5}`,
		`write people "key":`+ada+`,"data":{}`, `conflict key: …`,
		`write people "data":{"any":{"$oid":"x"}}`, `invalid any: …`,
		`write people "data":{"age":3000000000}`, `invalid age: …`,
		`update people "key":`+bob+`,"data":{"home.city":"Rome"},"inc":{"age":1},"select":["age","home"]`, `{"age":1,"home":{"city":"Rome"}}`,
		`upsert people "key":`+ada+`,"data":{"age":1},"select":["name","age"]`, `{"name":null,"age":1}`,
	)
	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			s.expect(`update people "where":{"age":{"gt":0}},"inc":{"age":1},"select":["name"]`, `{"name":null} {"name":null}`)
		})
	}
	writers.Wait()
	stored := must(s.mongo.Collection("people").FindOne(t.Context(), bson.D{{Key: "born", Value: bson.D{{Key: "$exists", Value: true}}}}).Raw())
	if got := string(must(bson.MarshalExtJSON(stored, false, false))); got != `{"_id":{"$oid":`+ada+`},"age":5,"born":{"$date":"1990-01-31T00:00:00.25Z"}}` {
		t.Error("the document holds", got)
	}
}
