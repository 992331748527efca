package importer

import (
	"encoding/hex"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestSorterOrdersInMemoryAndThroughRuns(t *testing.T) {
	t.Parallel()
	for _, limit := range []int{0, 1, 500} {
		random := rand.New(rand.NewPCG(1, 2))
		s := sorter{limit: limit}
		var want, got []string
		for range 2000 {
			head, tail := string(rune('a'+random.IntN(26))), strings.Repeat("x", random.IntN(40))
			s.add([]byte(head), []byte(tail))
			want = append(want, head+tail)
		}
		for entry := range s.sorted() {
			got = append(got, string(entry))
		}
		slices.Sort(want)
		if !slices.Equal(got, want) || s.err != nil || (len(s.runs) > 1) != (limit > 0) {
			t.Errorf("limit %d: %d entries from %d runs are out of order (%v)", limit, len(got), len(s.runs), s.err)
		}
		s.close()
	}
}

func TestMarksNeverChange(t *testing.T) {
	t.Parallel()
	digest, _ := hex.DecodeString("000102030405060708090a0b0c0d0eff")
	if got := markOf([digestBytes]byte(digest), 2).String(); got != "00010203-0405-8607-8809-0a0b0c0d0f01" {
		t.Errorf("got %s", got)
	}
}
