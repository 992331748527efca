//go:build upgrade

// Package upgrade proves two promises for each release: a program that was written against it keeps
// working, and data that was stored with it opens whole.
//
// The tests see the product only from outside, through its binaries, HTTP and AMQP. They import none
// of its packages but the test servers, so a change to the product cannot change what they expect.
// They use only what the oldest release has.
package upgrade

import (
	"testing"

	"github.com/beds-go/beds/internal/testbed"
)

// releases lists every release that can be upgraded from. To add one, add a line.
var releases = []struct{ name, commit string }{
	{name: "format-1", commit: "ef05d6168e5429ed742a39d74a8618c256f8728a"},
}

func TestMain(m *testing.M) { testbed.Main(m) }

// forEachRelease runs a test once for each release, with that release and this checkout built.
func forEachRelease(t *testing.T, test func(t *testing.T, released, today *version)) {
	t.Parallel()
	for _, release := range releases {
		t.Run(release.name, func(t *testing.T) {
			released := buildRelease(t, release.commit)
			today := buildToday(t)
			test(t, released, today)
		})
	}
}
