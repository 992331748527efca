package adopt_test

import (
	"fmt"
	"sync"
	"testing"
)

func TestWriteReturnsTheRowAsStored(t *testing.T) {
	t.Parallel()
	s := newShop(t, "customer")
	s.exec("ALTER TABLE customer ADD undeclared INT DEFAULT 1")
	s.expect(
		`write customer "data":{"id":null,"email":"ada@x"}`,
		`{"id":1,"email":"ada@x","name":null,"points":10,"tier":"silver","active":true,"slug":"ADA@X","twice":20,"tag":"c1","touched":null}`,
		`update customer "key":"1","data":{"name":"Ada","tier":"it's \\ odd"},"inc":{"points":5}`, `{…"name":"Ada","points":15,"tier":"it's \\ odd"…"twice":30,"tag":"c1","touched":"2…`,
		`write customer "data":{"email":"b@x","twice":1}`, `invalid twice: …set by the server…`,
	)
	s.exec("UPDATE customer SET undeclared = 2")
	s.expect(
		`upsert customer "key":1,"data":{"email":"ada@y"}`, `{"id":1,"email":"ada@y","name":null,"points":10,"tier":"silver","active":true,"slug":"ADA@X","twice":20,"tag":"c1","touched":"2…`,
		`upsert customer "key":7,"data":{"email":"ada@y"}`, `conflict email: …`,
		`upsert customer "key":7,"data":{"email":"b@x"},"select":["id","slug"]`, `{"id":7,"slug":"B@X"}`,
	)
	s.edit("customer", "[fields]\n", "[fields]\nundeclared = \"integer\"\n").declare("customer", `version_column = "undeclared"`).serve().expect(
		`update customer "key":1,"data":{"name":"A"},"if_version":1`, `version_mismatch if_version: …at version 2, not 1`,
		`update customer "id":"v","key":1,"data":{"name":"A"},"if_version":2,"select":["undeclared"]`, `{"undeclared":3}`,
		`update customer "id":"v","key":1,"data":{"name":"A"},"if_version":2`, `replayed {"id":1,"undeclared":3}`,
		`update customer "key":1,"data":{"undeclared":9}`, `invalid undeclared: …`,
	)
}

func TestWriteThatViolatesAConstraintFailsAloneAndLeavesAReceipt(t *testing.T) {
	t.Parallel()
	s := newShop(t, "customer", "invoice", "line")
	const orphan = `write invoice "id":"orphan","data":{"customer":9}`
	s.expectTogether(
		`write customer "data":{"id":1,"email":"a@x"},"select":["id"]`, `{"id":1}`,
		`write customer "data":{"id":2,"email":"A@X"}`, `conflict email: …`,
		`write customer "data":{"id":3,"email":"a@spam"}`, `invalid email: no spammers`,
		`write customer "data":{"id":4,"email":"b@x"},"select":["id"]`, `{"id":4}`,
		`write customer "data":{"email":"c@x","points":-1}`, `invalid points: …>= 0`,
		`write invoice "data":{"id":1,"customer":1,"total":5},"select":["id"]`, `{"id":1}`,
		orphan, `conflict customer: customer refers to a row of customer that does not exist…`,
		`write line "data":{"invoice":1,"sku":"a"}`, `{"invoice":1,"sku":"a","quantity":1}`,
		`write line "data":{"invoice":1,"sku":"b","quantity":256}`, `invalid quantity: …Out of range…`,
		`update invoice "key":1,"data":{"paid":6}`, `invalid paid: …not overpaid…`,
		`delete invoice "key":1`, "conflict key: other rows still refer…`line`…",
		`update line "key":[1,"a"],"inc":{"quantity":1}`, `{"invoice":1,"sku":"a","quantity":2}`,
	)
	s.expect(
		`write customer "data":{"id":9,"email":"late@x"},"select":["id"]`, `{"id":9}`,
		orphan, `replayed conflict customer: …`,
		`delete customer "where":{"id":{"lt":9}}`, `conflict key: record 1: …nothing was changed`,
		`update customer "where":{"id":{"gt":1}},"data":{"email":"same@x"}`, `conflict email: record 9: …`,
		`update customer "where":{"id":{"gt":1}},"inc":{"points":1},"max_affected":1`, `too_large max_affected: …`,
		`update customer "where":{"id":{"gt":1}},"inc":{"points":1},"select":["email","points"]`, `{"email":"b@x","points":11} {"email":"late@x","points":11}`,
	)
	s.edit("invoice", "required = true }", "required = false }").serve().expect(
		`write invoice "data":{}`, `invalid customer: …default value`,
		`write invoice "data":{"customer":null}`, `invalid customer: …cannot be null`,
	)
}

func TestWriteCopiesSentTogetherAreAppliedOnceAndShareCommits(t *testing.T) {
	t.Parallel()
	s := newShop(t, "customer", "invoice")
	s.expect(`write customer "data":{"id":1,"email":"a@x","points":0},"select":["id"]`, `{"id":1}`)
	var lines []string
	for n := range 50 {
		lines = append(lines, fmt.Sprintf(`update customer "id":"%d","key":1,"inc":{"points":1}`, n), fmt.Sprintf(`write invoice "id":"%d","data":{"customer":1}`, n))
	}
	var copies sync.WaitGroup
	for range 4 {
		copies.Go(func() {
			for _, reply := range s.batch(lines...) {
				if !reply.OK {
					t.Error(reply.Error)
				}
			}
		})
	}
	copies.Wait()
	s.expect(`fetch customer "select":["points"]`, `{"points":50}`)
	var invoices, commits int
	if err := s.db.QueryRow("SELECT (SELECT COUNT(*) FROM invoice), COUNT(DISTINCT made) FROM beds_receipts WHERE LENGTH(id) < 3").Scan(&invoices, &commits); err != nil || invoices != 50 || commits != 1 {
		t.Errorf("%d invoices in %d commits: %v", invoices, commits, err)
	}
}

func TestWriteWithoutRollbackNeedsAtLeastOnce(t *testing.T) {
	t.Parallel()
	s := newShop(t, "hit", "aria_hit", "recent_hit", "customer", "invoice", "large_invoice", "spending")
	const why = `invalid op: …at_least_once = true…`
	s.expect(`write hit "data":{}`, why, `write aria_hit "data":{"id":1}`, why, `write large_invoice "data":{}`, `invalid op: …primary_key`)
	s.edit("aria_hit", "transactional = false", "").edit("recent_hit", "transactional = false", `primary_key = ["id"]`)
	s.declare("hit", "at_least_once = true").declare("large_invoice", `primary_key = ["id"]`).edit("spending", "read_only = true", `primary_key = ["customer"]`).serve().expect(
		`write aria_hit "data":{"id":1}`, `invalid op: …Aria has no transactions…`,
		`write recent_hit "data":{"id":1}`, why,
		`write hit "id":"a","data":{"n":1}`, `{"id":1,"n":1}`,
		`write hit "id":"a","data":{"n":1}`, `replayed {"id":1}`,
		`write hit "data":{"n":2}`, `{"id":2,"n":2}`,
		`update hit "where":{"n":{"gt":0}},"data":{"n":5}`, `conflict n: …1 records before it were changed {"id":1,"n":5}`,
		`transaction hit "args":{"steps":[{"op":"write","data":{}}]}`, `invalid template: step 0 …cannot roll…`,
		`transaction aria_hit "args":{"steps":[{"op":"write","data":{"id":1}}]}`, `invalid template: step 0 …cannot roll…`,

		`write customer "data":{"email":"a@x"},"select":["id"]`, `{"id":1}`,
		`write large_invoice "data":{"customer":1,"total":100}`, `{"id":1,"customer":1,"total":"100.00"}`,
		`update large_invoice "key":1,"data":{"total":5}`, `{"id":1,"customer":1,"total":"5.00"}`,
		`fetch spending "key":1`, `{"customer":1,"total":"5.00","COUNT(*)":1}`,
		`delete spending "key":1`, `invalid op: …cannot update that view`,
	)
}
