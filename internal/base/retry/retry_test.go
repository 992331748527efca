package retry

import (
	"context"
	"testing"
	"time"
)

func TestBackoff(t *testing.T) {
	for failures, longest := range map[int]time.Duration{0: time.Second, 1: time.Second, 3: 4 * time.Second, 1000: time.Minute} {
		if got := Backoff(time.Second, time.Minute, failures); got > longest || got < longest*3/4 {
			t.Errorf("after %d failures the pause is %v, want up to a quarter under %v", failures, got, longest)
		}
	}
}

func TestSleep(t *testing.T) {
	if !Sleep(t.Context(), 0) {
		t.Error("a whole sleep reports false")
	}
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if Sleep(ended, time.Hour) {
		t.Error("an interrupted sleep reports true")
	}
}
