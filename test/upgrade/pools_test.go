//go:build upgrade

package upgrade

import (
	"fmt"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// pool is the part of a node's report about one pool.
type pool struct {
	Key      string         `json:"key"`
	State    string         `json:"state"`
	Outcomes map[string]int `json:"outcomes"`
}

func (c *cluster) pools(t *testing.T, node string) []pool {
	t.Helper()
	report := c.first(t, "adm.node."+node, `{"op":"node.status"}`)
	return decode[struct{ Pools []pool }](t, report).Pools
}

// setPools sends node.pause or node.resume to each pool of a node, and waits until all are in that state.
func (c *cluster) setPools(t *testing.T, node, op, state string) {
	t.Helper()
	for _, p := range c.pools(t, node) {
		c.do(t, "adm.node."+node, fmt.Sprintf(`{"op":%q,"args":{"pool":%q}}`, op, p.Key))
	}
	rig.Await(t, fmt.Sprintf("the pools of %s to be %s", node, state), func() bool {
		for _, p := range c.pools(t, node) {
			if p.State != state {
				return false
			}
		}
		return true
	})
}

func (c *cluster) pause(t *testing.T, node string) {
	t.Helper()
	c.setPools(t, node, "node.pause", "paused")
}

func (c *cluster) resume(t *testing.T, node string) {
	t.Helper()
	c.setPools(t, node, "node.resume", "consuming")
}

// serveWith leaves every queue to one version, while the nodes of the other go on running. In a real
// upgrade either may get a request; this makes each case certain.
func (c *cluster) serveWith(t *testing.T, serving, idle *version) {
	t.Helper()
	for _, service := range services {
		c.resume(t, nodeName(serving, service))
		c.pause(t, nodeName(idle, service))
	}
}

// served counts the requests that a node's pool on a key has applied or replayed.
func (c *cluster) served(t *testing.T, node, key string) int {
	t.Helper()
	count := 0
	for _, p := range c.pools(t, node) {
		if p.Key == key {
			count += p.Outcomes["ok"] + p.Outcomes["replayed"]
		}
	}
	return count
}
