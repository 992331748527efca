package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const invoiceRoute = `[[routes]]
name = "invoice-paid-orders"
source = { keys = ["chg.Orders.update"] }
destinations = [{ queue = "invoices", when = 'body.record.status == "paid" && body.before.status != "paid"', delay = "10s" }]
`

func loadRoutes(t *testing.T, text string, environ ...string) (*Config, error) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "beds.toml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(Options{File: file, Environ: append([]string{}, environ...)})
}

func TestRoutesLoadAndARemotesPasswordIsNeverShown(t *testing.T) {
	t.Parallel()
	c, err := loadRoutes(t, invoiceRoute+"[remotes.partner]\nqueue_tag = \"in_\"", "BEDS_REMOTES__PARTNER__URL=amqp://us:hunter2@127.0.0.1/partner")
	if err != nil {
		t.Fatal(err)
	}
	if remote := c.RemoteBroker("partner"); c.Routes[0].Destinations[0].Delay.Std() != 10*time.Second || remote.QueueTag != "in_" || !strings.Contains(remote.Addresses()[0], "hunter2") {
		t.Errorf("got %+v and %+v", c.Routes, remote)
	}
	shown, err := c.RedactedTOML()
	if err != nil || strings.Contains(shown, "hunter2") {
		t.Fatalf("the rendering is %s, %v", shown, err)
	}
	if again, err := loadRoutes(t, shown); err != nil || !again.Routes[0].Equal(c.Routes[0]) {
		t.Errorf("the rendering does not load as it was: %v", err)
	}
}

func TestLoadRefusesABadRouteWithItsLine(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		invoiceRoute + invoiceRoute:                                         "beds.toml:5: routes[1].name is that of an earlier route",
		strings.Replace(invoiceRoute, "body.record", "bodi.record", 1):      "beds.toml:1: routes[0].destinations[0].when does not compile: unknown name bodi",
		strings.Replace(invoiceRoute, "delay", "dealy", 1):                  `beds.toml:4: unknown key "routes[0].destinations[0].dealy"`,
		strings.Replace(invoiceRoute, `delay = "10s"`, `remote = "far"`, 1): "names no [remotes.far]",
		"[remotes.far]\nurl = \"amqp://us:hunter2@/@/\"":                    "remotes.far.url must look like",
	} {
		if _, err := loadRoutes(t, text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v; want %q", err, want)
		}
	}
}
