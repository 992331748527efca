package adopt_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
)

func TestKeysMatchExactlyButConflictByCollation(t *testing.T) {
	t.Parallel()
	s := newShop(t, "country")
	s.expect(
		`write country "data":{"code":"é","phone":1}`, `{"code":"é","name":null,"phone":1}`,
		`write country "key":"?","data":{}`, `{"code":"?"…`,
		`write country "key":"","data":{}`, `{"code":""…`,
		`fetch country "key":""`, `{"code":""…`,
		`fetch country "key":"É"`, `not_found key: …`,
		`fetch country "key":"é "`, `not_found key: …`,
		`fetch country "key":"ő"`, `not_found key: …`,
		`delete country "key":"ő"`, `not_found key: …`,
		`update country "key":"É","data":{"name":"x"}`, `not_found key: …`,
		`write country "data":{"code":"É"}`, `conflict key: …latin1_swedish_ci…`,
		`upsert country "key":"É","data":{}`, `conflict key: …`,
		`write country "data":{"code":"ő"}`, `invalid code: …`,
		`write country "data":{}`, `invalid code: code is required`,
		`upsert country "key":"new","data":{"name":"thief","phone":1}`, `conflict phone: …`,
		`update country "key":"é","data":{"code":"x"}`, `invalid code: …cannot change`,
		`update country "where":{"phone":1},"data":{"code":"x"}`, `invalid code: …cannot change`,
		`fetch country "key":"é"`, `{"code":"é","name":null,"phone":1}`,
	)

	s.exec("INSERT INTO country (code) SELECT CONCAT(ELT(1 + seq % 3, 'a', 'B', 'Ä'), seq) FROM seq_1_to_3000; ANALYZE TABLE country")
	if all := s.pages(`fetch country "limit":700`); len(all) != 3003 || len(slices.Compact(slices.Sorted(slices.Values(all)))) != 3003 {
		t.Errorf("the pages gave %d records", len(all))
	}
	if ordered := s.pages(`fetch country "limit":700,"order":["code"],"select":["code"]`); len(ordered) != 3003 || !slices.IsSorted(ordered) {
		t.Error("an order that is asked for must go by code point")
	}

	country, _ := s.templates.Lookup("country")
	keys, found := []string{`"a3"`}, 0
	for n := range 300 {
		keys = append(keys, fmt.Sprintf(`"%032000d"`, n))
	}
	if err := s.store.Get(t.Context(), country, keys, false, func(template.Record) bool { found++; return true }); err != nil || found != 1 {
		t.Errorf("among very long keys, found %d: %v", found, err)
	}

	// A search that read past its own row would wait for this lock.
	other := must(s.db.Begin())
	defer other.Rollback()
	must(other.Exec("UPDATE country SET name = 'locked' WHERE code = 'B1'"))
	s.expect(`update country "key":"a3","data":{"name":"free"},"select":["name"]`, `{"name":"free"}`)
}

func TestKeysMayBeCompositeOrGenerated(t *testing.T) {
	t.Parallel()
	s := newShop(t, "odd_key", "token", "ticket")
	var records []string
	for n := range 16 {
		records = append(records, fmt.Sprintf(`{"b":%q,"d":"2030-00-00T00:00:00.00000%dZ","f":0.1,"e":%q,"y":2024,"n":1844674407370955161%d,"t":"-01:00:00","bits":5}`,
			[]string{"", "AA=="}[n&1], n>>1&1, []string{"a", "z"}[n>>2&1], n>>3))
		s.expect(`write odd_key "data":`+records[n], records[n])
	}
	if got := s.pages(`fetch odd_key "limit":3`); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(records))) {
		t.Errorf("the pages gave %v", got)
	}
	const key = `["","2030-00-00T00:00:00Z",0.1,"a",2024,18446744073709551610,"-01:00:00",5]`
	s.expect(
		`fetch odd_key "key":`+key, records[0],
		`fetch odd_key "key":"AA%3D%3D,2030-00-00T00:00:00Z,0.1,a,2024,18446744073709551610,-01:00:00,5"`, records[1],
		`fetch odd_key "key":["",1]`, `invalid key: …8 parts…`,
		`upsert odd_key "key":`+key+`,"data":{}`, records[0],
		`delete odd_key "key":`+key, records[0],
		`fetch odd_key "key":`+key, `not_found key: …`,
	)
	for name, field := range map[string]string{"token": "id", "ticket": "code"} {
		write := `write ` + name + ` "id":"once","data":{"note":"a"}`
		made := string(rawjson.Member(s.do(write).Records[0], field))
		s.expect(write, `replayed {"`+field+`":`+made+`}`, `fetch `+name+` "select":["`+field+`"]`, `{"`+field+`":`+made+`}`)
		if name == "token" {
			s.expect(`fetch token "select":["note"],"key":`+strings.ToUpper(made), `{"note":"a"}`)
		}
	}
}

func TestPagingWithoutAKeyReturnsEachRowOnce(t *testing.T) {
	t.Parallel()
	s := newShop(t, "visit")
	s.exec("INSERT INTO visit SELECT ELT(1 + seq % 4, 'a', 'A', 'a '), IF(seq % 5, seq % 3 / 10, NULL), IF(seq % 2, '', NULL) FROM seq_1_to_200")
	want := slices.Sorted(slices.Values(s.pages(`fetch visit "limit":1000`)))
	for _, members := range []string{`"limit":3`, `"limit":7,"order":["-seconds"]`} {
		if got := s.pages(`fetch visit ` + members); len(got) != 200 || !slices.Equal(slices.Sorted(slices.Values(got)), want) {
			t.Errorf("%s gave %d records", members, len(got))
		}
	}
	s.expect(`fetch visit "key":1`, `invalid key: …no primary key…`, `write visit "data":{}`, `invalid op: …read-only…`)
}
