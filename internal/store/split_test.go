package store_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/store"
)

func TestSplit(t *testing.T) {
	// Each letter is an item. A part fails if it holds an X, and a lone ! meets an outage.
	for _, c := range []struct {
		name, batch, wantTries string
		wantErr                error
	}{
		{"does not try an empty batch", "", "", nil},
		{"tries a sound batch once", "abcd", "abcd", nil},
		{"tries a lone bad item once", "X", "X", nil},
		{"halves only the parts that fail", "abcXefgh", "abcXefgh abcX ab cX c X efgh", nil},
		{"isolates every bad item in order", "XbX", "XbX X bX b X", nil},
		{"stops at an error", "!Xcd", "!Xcd !X !", store.ErrUnreachable},
	} {
		t.Run(c.name, func(t *testing.T) {
			var tries []string
			err := store.Split([]byte(c.batch), func(part []byte) (bool, error) {
				tries = append(tries, string(part))
				if string(part) == "!" {
					return true, store.ErrUnreachable
				}
				return strings.Contains(string(part), "X"), nil
			})
			got := strings.Join(tries, " ")
			if got != c.wantTries || !errors.Is(err, c.wantErr) {
				t.Errorf("tried %q and returned %v; want %q and %v", got, err, c.wantTries, c.wantErr)
			}
		})
	}
}
