//go:build upgrade

package upgrade

import (
	"fmt"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// createCounter makes a record of the template Counters, at 0.
func createCounter(t *testing.T, c *cluster, store, key string) {
	t.Helper()
	c.do(t, store+".write", fmt.Sprintf(`{"op":"write","template":"Counters_%s","key":%q,"data":{"n":0}}`, store, key))
}

// increment returns a request that adds to a counter.
func increment(store, key, id string, amount int) string {
	return fmt.Sprintf(`{"id":%q,"op":"update","template":"Counters_%s","key":%q,"inc":{"n":%d}}`, id, store, key, amount)
}

func readCounter(t *testing.T, c *cluster, store, key string) int {
	t.Helper()
	record := c.first(t, store+".read", fmt.Sprintf(`{"op":"fetch","template":"Counters_%s","key":%q}`, store, key))
	return decode[struct{ N int }](t, record).N
}

func expectCounter(t *testing.T, c *cluster, store, key string, want int) {
	t.Helper()
	got := readCounter(t, c, store, key)
	if got != want {
		t.Errorf("the counter %s on %s is %d; want %d", key, store, got, want)
	}
}

// awaitCounter waits for a counter to reach a value, which it must not pass.
func awaitCounter(t *testing.T, c *cluster, store, key string, want int) {
	t.Helper()
	rig.Await(t, fmt.Sprintf("the counter %s on %s to reach %d", key, store, want), func() bool {
		return readCounter(t, c, store, key) >= want
	})
	expectCounter(t, c, store, key, want)
}
