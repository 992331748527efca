package devdir

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// claimed returns a stack's folder that is held until the test ends, with a registry of its own.
func claimed(t *testing.T) (d Dir, release func() error) {
	t.Helper()
	t.Setenv("XDG_STATE_HOME", t.TempDir())
	d = Dir(filepath.Join(t.TempDir(), Default))
	release, err := d.Claim(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = release() })
	return d, release
}

func TestDir(t *testing.T) {
	t.Run("refuses a second claim", func(t *testing.T) {
		d, _ := claimed(t)
		if _, err := d.Claim(t.Context()); err == nil || !strings.Contains(err.Error(), "already running") {
			t.Errorf("got %v", err)
		}
	})
	t.Run("is ready once it is announced", func(t *testing.T) {
		d, _ := claimed(t)
		if !d.Running() || d.Ready() {
			t.Errorf("before Announce: running %t, ready %t", d.Running(), d.Ready())
		}
		if err := d.Announce(Endpoints{}); err != nil || !d.Ready() {
			t.Errorf("after Announce: ready %t, %v", d.Ready(), err)
		}
	})
	t.Run("is found from a folder below", func(t *testing.T) {
		d, _ := claimed(t)
		below := filepath.Join(filepath.Dir(string(d)), "a", "b")
		if err := os.MkdirAll(below, 0o700); err != nil {
			t.Fatal(err)
		}
		if got := Nearest(below); got != d {
			t.Errorf("got %q, want %q", got, d)
		}
	})
	t.Run("is listed only while it runs", func(t *testing.T) {
		d, release := claimed(t)
		if err := d.Register(); err != nil {
			t.Fatal(err)
		}
		if got := Registered(); !slices.Equal(got, []Dir{d}) {
			t.Errorf("while it runs: got %q", got)
		}
		if err := release(); err != nil {
			t.Fatal(err)
		}
		if got := Registered(); len(got) > 0 {
			t.Errorf("after it stopped: got %q", got)
		}
	})
}
