package system

import (
	"bufio"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestChanges_EveryNodeStreamsThoseThatAKeyMayRead(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	const rest = "\nstore = \"rel\"\nchanges = true\n[fields]\nj = \"json\""
	settings.Templates.Dir = nodetest.Templates(t, `name = "Items"`+rest, `name = "Wages"`+rest)
	const reader, writer = "a-reader-key-0123456789abcdef", "a-writer-key-0123456789abcdef"
	settings.AppServer.Keys = map[string]config.APIKey{
		"reader": {Key: reader, Templates: config.Scope{"Items"}, Operations: config.Scope{"fetch"}},
		"writer": {Key: writer, Templates: config.Scope{"*"}, Operations: config.Scope{"write"}},
	}
	nodes := []*rig.Node{rig.Start(t, rig.AppServer, settings), rig.Start(t, rig.AppServer, settings)}
	open := func(node *rig.Node, key, query string, status int) *bufio.Reader {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+node.API+"/v1/changes"+query, nil)
		rig.Must(t, err)
		request.Header.Set("Authorization", "Bearer "+key)
		response, err := (&http.Client{Transport: &http.Transport{}, Timeout: nodetest.WaitTimeout}).Do(request)
		rig.Must(t, err)
		t.Cleanup(func() { _ = response.Body.Close() })
		if response.StatusCode != status {
			t.Fatalf("%s gave %s; want %d", query, response.Status, status)
		}
		return bufio.NewReader(response.Body)
	}
	open(nodes[0], writer, "", http.StatusForbidden)
	open(nodes[0], reader, "?template=Wages", http.StatusForbidden)
	open(nodes[0], reader, "?op=fetch", http.StatusBadRequest)
	streams := []*bufio.Reader{open(nodes[0], reader, "", http.StatusOK), open(nodes[1], reader, "?template=items&op=write,delete", http.StatusOK)}

	c := nodetest.Client(t, settings)
	allOK(t, []event.Reply{do(t, c, `{"op":"write","template":"Wages","data":{}}`), do(t, c, "{\"op\":\"write\",\"data\":{\"j\":[1,\n\n2]}}")})
	for at, stream := range streams {
		line := ""
		for !strings.HasPrefix(line, "data:") {
			var err error
			line, err = stream.ReadString('\n')
			rig.Must(t, err)
		}
		contains(t, line, `"template":"Items"`, `"j":[1,2]`)
		nodes[at].Stop()
		end, err := io.ReadAll(stream)
		rig.Must(t, err)
		contains(t, string(end), "event: end", "stopping")
		if strings.Contains(string(end), "Wages") {
			t.Errorf("the stream went beyond its key's scope: %s", end)
		}
	}
}
