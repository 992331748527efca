//go:build upgrade

package upgrade

import (
	"path/filepath"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// TestReleasedTemplates has both versions describe the same templates. Today's must accept them, and
// describe them as the release does.
func TestReleasedTemplates(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, today *version) {
		c := newCluster(t, released, today)
		options, err := filepath.Abs("testdata/options")
		rig.Must(t, err)
		for _, folder := range []struct{ name, path string }{
			{"shipped, adopted and served templates", c.templatesDir()},
			{"the other options", options},
		} {
			t.Run(folder.name, func(t *testing.T) {
				got := c.beds(t, today, "template", "check", folder.path)
				want := c.beds(t, released, "template", "check", folder.path)
				expect(t, got, want)
			})
		}
	})
}
