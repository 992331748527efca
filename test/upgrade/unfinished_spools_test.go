//go:build upgrade

package upgrade

import (
	"fmt"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/test/internal/rig"
)

// leaveSpools runs a released node and a released program that cannot reach RabbitMQ, so that their
// log events go to disk.
func leaveSpools(t *testing.T, c *cluster) func(*testing.T) {
	cutURL, link := testbed.ProxyAMQP(t, c.amqpURL)
	link.Cut()

	programSpool := t.TempDir()
	shop(t, c.released, cutURL, "log", programSpool, "spooled")

	// A folder of its own keeps the running released nodes from adopting the files.
	nodeSpool := "BEDS_LOG__SPOOL_DIR=" + t.TempDir()
	offline := c.launch(t, c.released, "tercero", "offline", "BEDS_BROKER__URL="+cutURL, nodeSpool)
	rig.Await(t, "the node to log", func() bool { return strings.Contains(offline.Log(), "\n") })
	offline.Stop()
	firstEvent, _, _ := strings.Cut(offline.Log(), "\n")
	message := decode[struct{ Message string }](t, firstEvent).Message

	return func(t *testing.T) {
		t.Run("of a program", func(t *testing.T) {
			shop(t, c.today, c.amqpURL, "log", programSpool, "direct")
			fetch := `{"op":"fetch","template":"Logger","where":{"service":"shop"},"order":["message"]}`
			expect(t, c.awaitRecords(t, "adm", fetch, 2), `{"records":[{"message":"direct"},{"message":"spooled","fields":{"left":3}}]}`)
		})
		t.Run("of a node", func(t *testing.T) {
			c.launch(t, c.today, "tercero", "online", nodeSpool).AwaitReady()
			fetch := fmt.Sprintf(`{"op":"fetch","template":"Logger","where":{"node":"offline","message":%q}}`, message)
			expect(t, c.awaitRecords(t, "adm", fetch, 1), `{"records":[{"service":"tercero"}]}`)
		})
	}
}
