package bus

import "testing"

func TestWindowNarrowsInTwoStepsWhenVeryWide(t *testing.T) {
	t.Parallel()
	w := newWindow(10_000)
	for _, step := range []struct{ bytes, want int }{{100, 10_000}, {4 << 10, middlePrefetch}, {1 << 20, narrowPrefetch}, {100, 10_000}} {
		for range 1000 {
			w.observe(step.bytes)
		}
		if got := w.prefetch(); got != step.want {
			t.Errorf("messages of %d bytes give a prefetch of %d; want %d", step.bytes, got, step.want)
		}
	}
}
