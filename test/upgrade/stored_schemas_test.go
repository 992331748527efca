//go:build upgrade

package upgrade

import "testing"

// schemaChange is a record of `beds schema plan`.
type schemaChange struct {
	Template string `json:"template"`
	Change   string `json:"change"`
	Blocks   bool   `json:"blocks"`
	Lossy    bool   `json:"lossy"`
	Obstacle string `json:"obstacle"`
}

func planSchema(t *testing.T, c *cluster, v *version, arguments ...string) []schemaChange {
	t.Helper()
	output := c.beds(t, v, append([]string{"schema", "plan"}, arguments...)...)
	return decode[[]schemaChange](t, output)
}

// storeSchemas stores nothing more: the released nodes made the tables when they started.
func storeSchemas(t *testing.T, c *cluster) stored {
	planned := planSchema(t, c, c.released)
	if len(planned) > 0 {
		t.Fatalf("the release plans changes to its own tables: %+v", planned)
	}
	read := func(t *testing.T) {
		// A later release may offer a better index. It may not need one, or put data at risk.
		t.Run("the plan has nothing blocking or lossy", func(t *testing.T) {
			for _, change := range planSchema(t, c, c.front) {
				if change.Blocks || change.Lossy || change.Obstacle != "" {
					t.Errorf("the plan has %+v", change)
				}
			}
		})
	}
	return stored{read: read}
}

// applySchema makes the changes that today's nodes offer for the released tables.
func applySchema(t *testing.T, c *cluster) {
	c.beds(t, c.today, "schema", "apply")
	left := planSchema(t, c, c.today)
	if len(left) > 0 {
		t.Errorf("the plan still has %+v", left)
	}
}
