package store_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestARepeatedIDGetsTheFirstOutcome(t *testing.T) {
	eachStore(t, counters, func(_ *testing.T, s *subject) {
		const create = `{"id":"w","op":"write","key":"a","data":{"name":"x","n":1}}`
		s.expect(
			`{"id":"early","op":"update","key":"a","inc":{"n":50}}`, `not_found key`,
			create, `{"id":"a","version":1,"name":"x","n":1}`,
			`{"id":"early","op":"update","key":"a","inc":{"n":50}}`, `replayed not_found key`,
			`{"id":"w","op":"write","data":{ "n":1, "name":"\u0078"},"key":"a","deadline":"2001-01-01T00:00:00Z","parent_id":"p"}`, `replayed {"id":"a","version":1}`,
			`{"id":"w","op":"write","key":"a","data":{"name":"x","n":2}}`, `conflict id`,
			`{"id":"w","op":"write","key":"b","data":{"name":"x","n":1}}`, `conflict id`,
			`{"id":"w","op":"upsert","key":"a","data":{"name":"x","n":1}}`, `conflict id`,
			`{"id":"w","op":"delete","where":{"n":1}}`, `conflict id`,
			`{"id":"W","op":"update","key":"a","inc":{"n":1},"select":["n"]}`, `{"n":2}`,
			`{"id":"w","op":"update","key":"a","inc":{"n":1},"select":["n"],"actor":{"id":"someone"}}`, `{"n":3}`,
			`{"id":"w","op":"update","key":"a","inc":{"n":1},"select":["n"],"tenant":"someone"}`, `{"n":4}`,
			`{"op":"delete","key":"a","select":["n"]}`, `{"n":4}`,
			create, `replayed {"id":"a","version":1}`,
			`{"op":"fetch","count":true}`, `total 0`,
		)
	})
}

func TestCopiesInOneBatch(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, s *subject) {
		const create, other = `{"id":"w","op":"write","data":{"n":1}}`, `{"id":"w","op":"write","data":{"n":2}}`
		replies := s.batch(t, create, other, create)
		key := rawjson.Member(replies[0].Records[0], "id")
		want := []string{"conflict id", fmt.Sprintf(`replayed {"id":%s,"version":1}`, key)}
		if diff := cmp.Diff(want, []string{summary(replies[1]), summary(replies[2])}); diff != "" {
			t.Fatal(diff)
		}
		replies = s.batch(t, other, create)
		if diff := cmp.Diff(want, []string{summary(replies[0]), summary(replies[1])}); diff != "" {
			t.Fatal(diff)
		}
		s.expect(`{"op":"fetch","select":["n"]}`, `{"n":1}`)
	})
}

func TestNodesThatRaceWithTheSameRequestsApplyEachOnce(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, s *subject) {
		s.batch(t, `{"op":"write","key":"a","data":{}}`, `{"op":"write","key":"b","data":{}}`)
		requests := slices.Concat(repeat(60, `{"id":"a#","op":"update","key":"a","inc":{"n":1}}`),
			repeat(60, `{"id":"b#","op":"update","key":"b","inc":{"n":2}}`), repeat(30, `{"id":"w#","op":"write","data":{"name":"new"}}`))
		var mu sync.Mutex
		var replies []event.Reply
		var nodes sync.WaitGroup
		for seed := range uint64(3) {
			node, mine := s.another(counters), slices.Clone(requests)
			rand.New(rand.NewPCG(seed, 0)).Shuffle(len(mine), func(i, j int) { mine[i], mine[j] = mine[j], mine[i] })
			nodes.Go(func() {
				for chunk := range slices.Chunk(mine, 15) {
					for _, w := range node.attempt(t, chunk...) {
						mu.Lock()
						if w.Err != nil {
							t.Error(w.Err)
						}
						replies = append(replies, w.Reply)
						mu.Unlock()
					}
				}
			})
		}
		nodes.Wait()
		if diff := cmp.Diff(map[string]int{"applied": 150, "replayed": 300}, countOutcomes(replies)); diff != "" {
			t.Error(diff)
		}
		s.expect(`{"op":"fetch","where":{"name":null},"select":["version","n"]}`, `{"version":61,"n":60} {"version":61,"n":120}`,
			`{"op":"fetch","where":{"name":"new"},"limit":1,"count":true,"select":["name"]}`, `total 30 {"name":"new"}`)
	})
}

func TestSweepForgetsOnlyOldReceipts(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, s *subject) {
		const create = `{"id":"w","op":"write","key":"a","data":{},"select":["id"]}`
		s.expect(create, `{"id":"a"}`, `{"op":"delete","key":"a","select":["id"]}`, `{"id":"a"}`, `{"op":"write","key":"b","data":{},"select":["id"]}`, `{"id":"b"}`)
		if count, err := s.Sweep(t.Context(), time.Now().Add(-time.Hour)); count != 0 || err != nil {
			t.Fatal(count, err)
		}
		s.expect(create, `replayed {"id":"a","version":1}`)
		if count, err := s.Sweep(t.Context(), time.Now().Add(time.Hour)); count < 3 || err != nil {
			t.Fatal(count, err)
		}
		s.expect(create, `{"id":"a"}`, `{"op":"fetch","select":["id"]}`, `{"id":"a"} {"id":"b"}`)
	})
}

func TestAnOutageIsToldFromAPassingFault(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, s *subject) {
		var proxy *testbed.Proxy
		var address string
		if s.kind == template.Rel {
			address, proxy = testbed.ProxyMariaDB(t, s.settings.Rel.DSN.Reveal())
			s.settings.Rel.DSN = config.Secret(address)
		} else {
			address, proxy = testbed.ProxyMongoDB(t, s.settings.Rec.URI.Reveal())
			s.settings.Rec.URI = config.Secret(address)
		}
		s = s.another(counters)
		requests := []string{`{"id":"1","op":"write","data":{}}`, `{"id":"2","op":"write","data":{}}`, `{"id":"3","op":"delete","where":{"n":1}}`}
		proxy.Cut()
		for _, w := range s.attempt(t, requests...) {
			if !errors.Is(w.Err, store.ErrUnreachable) {
				t.Errorf("a write met %v", w.Err)
			}
		}
		if err := s.Get(t.Context(), s.template, []string{"a"}, false, nil); !errors.Is(err, store.ErrUnreachable) {
			t.Errorf("a read met %v", err)
		}
		if err := s.Probe(t.Context()); !errors.Is(err, store.ErrUnreachable) {
			t.Errorf("the probe met %v", err)
		}
		proxy.Restore()
		testbed.Eventually(t, "the store to answer", func() bool { return s.Probe(t.Context()) == nil })
		if got := countOutcomes(s.batch(t, requests...)); got["applied"] != 3 {
			t.Fatal(got)
		}
	})
}
