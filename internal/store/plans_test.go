//go:build mongod

package store_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed/profile"
)

const (
	ordersCount = 6000
	orders      = `[fields]
number = { type = "string", required = true }
code = "string"
region = "string"
total = "integer"
[[indexes]]
fields = ["number"]
unique = true
[[indexes]]
fields = ["code"]
[[indexes]]
fields = ["region", "total"]
`
	// fewDocuments is the most that a page of 100 may read. The server reads some twice to test a null.
	fewDocuments = 350
)

// fillOrders writes the orders, and then deletes the older half.
func fillOrders(t *testing.T, declaration string) *subject {
	s := newSubject(t, template.Rec, declaration)
	var writes, deletes []string
	for n := range ordersCount {
		code := fmt.Sprintf(`"ORD-2026-%06d"`, n)
		if n%4 == 0 {
			code = "null"
		}
		writes = append(writes, fmt.Sprintf(`{"op":"write","key":"%06d","data":{"number":"%06d","code":%s,"region":"r%d","total":%d}}`, n, n*7%ordersCount, code, n%300, n%7))
		if n < ordersCount/2 {
			deletes = append(deletes, fmt.Sprintf(`{"op":"delete","key":"%06d"}`, n))
		}
	}
	for chunk := range slices.Chunk(append(writes, deletes...), 1000) {
		s.batch(t, chunk...)
	}
	return s
}

// expectCheapPages reads every page of a fetch, and wants each to examine few documents.
func (s *subject) expectCheapPages(t *testing.T, members string, wantRecords int) {
	t.Helper()
	r := parseRequest(t, "{"+members+"}")
	seen := map[string]bool{}
	for page := 1; page == 1 || r.Cursor != ""; page++ {
		cost := profile.Measure(t, s.mongoDB(), func() {
			reply := s.fetch(t, r)
			r.Cursor = reply.Cursor
			for _, record := range reply.Records {
				seen[string(record)] = true
			}
		})
		if cost.Documents > fewDocuments || cost.Keys > 2*fewDocuments {
			t.Fatalf("page %d: %v", page, cost)
		}
	}
	if len(seen) != wantRecords {
		t.Errorf("the pages had %d records, want %d", len(seen), wantRecords)
	}
}

func TestPlans(t *testing.T) {
	t.Parallel()
	s := fillOrders(t, orders)
	const live = ordersCount / 2
	fetches := []struct {
		name, members string
		records       int
	}{
		{"by key", ``, live},
		{"by key, descending", `"order":["-id"]`, live},
		{"by a unique field", `"order":["number"]`, live},
		{"by a unique field, descending", `"order":["-number"]`, live},
		{"by an indexed field that has nulls", `"order":["code"]`, live},
		{"by an indexed field that has nulls, descending", `"order":["-code"]`, live},
		{"by a compound index", `"order":["region","total"]`, live},
		{"by the first field of a compound index", `"order":["region"]`, live},
		{"by the second, where the first is given", `"where":{"region":"r7"},"order":["-total"]`, live / 300},
		{"where a prefix has punctuation", `"where":{"code":{"like":"ORD-2026-0039*"}}`, 75},
		{"where a prefix comes before other wildcards", `"where":{"code":{"like":"ORD-2026-0039*1*"}}`, 17},
	}
	expectAllCheap := func(t *testing.T) {
		for _, fetch := range fetches {
			t.Run(fetch.name, func(t *testing.T) { s.expectCheapPages(t, fetch.members, fetch.records) })
		}
	}
	t.Run("pages", expectAllCheap)

	t.Run("a count reads no document", func(t *testing.T) {
		var count int64
		cost := profile.Measure(t, s.mongoDB(), func() { count, _ = s.Count(t.Context(), &template.Query{Template: s.template}) })
		if count != live || cost.Documents > 0 {
			t.Errorf("counted %d: %v", count, cost)
		}
	})

	t.Run("a fetch does not carry receipts", func(t *testing.T) {
		for _, members := range []string{`"key":"005001"`, `"limit":1`} {
			cost := profile.Measure(t, s.mongoDB(), func() { s.fetch(t, parseRequest(t, "{"+members+"}")) })
			projection := cost.Commands[0].Lookup("projection").String()
			if !strings.Contains(projection, "number") || strings.Contains(projection, "_last") {
				t.Errorf("%s asks for %s", members, projection)
			}
		}
	})

	t.Run("a sweep reads only what it removes", func(t *testing.T) {
		cost := profile.Measure(t, s.mongoDB(), func() {
			if _, err := s.Sweep(t.Context(), time.Now().Add(-time.Hour)); err != nil {
				t.Error(err)
			}
		})
		if cost.Documents > 0 || len(cost.Commands) == 0 {
			t.Error(cost)
		}
	})

	t.Run("the plan gives an earlier release's collection today's indexes", func(t *testing.T) {
		s.useFirstReleaseIndexes(t)
		changes := s.plan()
		if len(changes) != 1 || changes[0].Action != store.RebuildIndexes || changes[0].Blocks || changes[0].Lossy {
			t.Fatalf("the plan is %+v", changes)
		}
		if err := s.alter(changes[0]); err != nil {
			t.Fatal(err)
		}
		if left := s.plan(); len(left) > 0 {
			t.Errorf("still to do: %+v", left)
		}
		expectAllCheap(t)
	})

	t.Run("pages pass over soft-deleted records", func(t *testing.T) {
		fillOrders(t, "soft_delete = true\n"+orders).expectCheapPages(t, "", live)
	})
}

// useFirstReleaseIndexes replaces the partial indexes with the whole ones that format 1 began with.
func (s *subject) useFirstReleaseIndexes(t *testing.T) {
	indexes := s.mongoDB().Collection(s.template.Table).Indexes()
	existing, err := indexes.ListSpecifications(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, index := range existing {
		name, partial := strings.CutSuffix(index.Name, "_records")
		if !partial {
			continue
		}
		err := indexes.DropOne(t.Context(), index.Name)
		if err == nil && name != "" {
			var keys bson.D
			_ = bson.Unmarshal(index.KeysDocument, &keys)
			_, err = indexes.CreateOne(t.Context(), mongo.IndexModel{Keys: keys, Options: options.Index().SetName(name)})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}
