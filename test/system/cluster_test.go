package system

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// No time passes for a node to be found missing: the first status after its end says so.
func TestStatus_ShowsAKilledOrFrozenNodeAsDown(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.AppServer.Stores, settings.Admin.CollectDeadLetters = []string{"rel"}, true
	admin, app := rig.Start(t, rig.Admin, settings), rig.Start(t, rig.AppServer, settings)
	c := nodetest.Client(t, settings)
	appServers := func() string {
		reply, err := c.Do(t.Context(), event.Request{Op: event.OpClusterStatus})
		var status cluster.Status
		if err != nil || json.Unmarshal(reply.Records[0], &status) != nil {
			t.Fatalf("cluster.status: %+v", reply)
		}
		var states []string
		for _, node := range status.Nodes {
			if node.Service == "appServer" {
				states = append(states, string(node.State))
			}
		}
		return strings.Join(states, " ")
	}
	expect := func(want string) {
		t.Helper()
		if got := appServers(); got != want {
			t.Fatalf("the appServer is %q, want %q", got, want)
		}
	}
	awaitReady := func() { rig.Await(t, "one ready appServer", func() bool { return appServers() == "ready" }) }

	awaitReady()
	app.Freeze()
	expect("down")
	app.Thaw()
	awaitReady()
	app.Kill()
	expect("down")
	rig.Await(t, "admin's warning", func() bool { return strings.Contains(admin.Log(), "a node is down") })

	app.Restart()
	awaitReady()
	contains(t, get(t, app.API+"/v1/data/Notes"), "no queue takes rec.read")
	rules, err := os.ReadFile("../../deploy/prometheus/alerts.yml")
	if err != nil {
		t.Fatal(err)
	}
	for _, metric := range regexp.MustCompile(`beds_\w*[a-z]\b`).FindAllString(string(rules), -1) {
		rig.Await(t, "the metric "+metric+" of the alert rules", func() bool {
			return strings.Contains(get(t, admin.Ops+"/metrics")+get(t, app.Ops+"/metrics"), "# TYPE "+metric+" ")
		})
	}

	if _, err := c.Do(t.Context(), event.Request{Op: event.OpNodeShutdown, Args: jsonf(`{"node":"appServer"}`)}); err != nil || app.Wait() != 0 {
		t.Fatalf("node.shutdown: %v", err)
	}
	rig.Await(t, "the appServer to be stopped", func() bool { return appServers() == "stopped" })
}

func get(t *testing.T, url string) string {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+url, nil)
	if err != nil {
		t.Fatal(err)
	}
	request.Close = true
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}
