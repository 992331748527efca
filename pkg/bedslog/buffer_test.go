package bedslog

import (
	"bytes"
	"errors"
	"math"
	"testing"
)

func bufferOf(t *testing.T, limit int, events ...string) *buffer {
	t.Helper()
	b := newBuffer(limit)
	for _, text := range events {
		if _, err := b.add([]byte(text), false); err != nil {
			t.Fatal(err)
		}
	}
	return b
}

func joined(l *loan) string { return string(bytes.Join(l.texts(), []byte(" "))) }

func TestBuffer(t *testing.T) {
	t.Parallel()

	t.Run("counts lent events against its limit", func(t *testing.T) {
		b := bufferOf(t, 2, "a", "b")
		lent := b.lend(2, math.MaxInt)
		if _, err := b.add([]byte("c"), false); !errors.Is(err, errBufferFull) {
			t.Errorf("during the loan, add gave %v", err)
		}
		b.settle(lent, 2)
		if _, err := b.add([]byte("c"), false); err != nil {
			t.Errorf("after the loan, add gave %v", err)
		}
	})

	t.Run("takes vital events up to twice its limit", func(t *testing.T) {
		b := bufferOf(t, 1, "a")
		if _, err := b.add([]byte("b"), true); err != nil {
			t.Errorf("the second event gave %v", err)
		}
		if _, err := b.add([]byte("c"), true); !errors.Is(err, errBufferFull) {
			t.Errorf("the third event gave %v", err)
		}
	})

	t.Run("puts returned events back in order", func(t *testing.T) {
		b := bufferOf(t, 10, "a", "b", "c", "d")
		first := b.lend(2, math.MaxInt)
		second := b.lend(1, math.MaxInt)
		b.settle(first, 1)
		b.settle(second, 0)
		if got := joined(b.lend(10, math.MaxInt)); got != "b c d" {
			t.Errorf("got %q", got)
		}
	})

	t.Run("lends an oversized event alone", func(t *testing.T) {
		if got := joined(bufferOf(t, 10, "large", "b").lend(10, 1)); got != "large" {
			t.Errorf("got %q", got)
		}
	})
}
