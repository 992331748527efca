//go:build chaos && linux

package chaos

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const mebibyte = 1 << 20

var direct = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: nodetest.WaitTimeout}

func post(t *testing.T, node *rig.Node, path, body string) (status int, answer string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+node.API+path, strings.NewReader(body))
	rig.Must(t, err)
	response, err := direct.Do(request)
	rig.Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return response.StatusCode, string(text)
}

// dialGateway sends the start of a call, and leaves the connection open.
func dialGateway(t *testing.T, node *rig.Node, start string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", node.API)
	rig.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	rig.Must(t, conn.SetDeadline(time.Now().Add(nodetest.WaitTimeout)))
	// The node may refuse, and hang up, before it has read it all.
	_, _ = io.WriteString(conn, start)
	return conn
}

func postHead(node *rig.Node, path string, length int) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n\r\n", path, node.API, length)
}

func statusLine(conn net.Conn) string {
	line, err := bufio.NewReader(conn).ReadString('\n')
	return fmt.Sprint(strings.TrimSpace(line), " ", err)
}

func peakUnder(t *testing.T, node *rig.Node, limit int64) {
	t.Helper()
	_, peak := node.Memory()
	t.Logf("the node's memory peaked at %d MiB", peak/mebibyte)
	if peak > limit {
		t.Errorf("want at most %d MiB", limit/mebibyte)
	}
}

func TestInputPastEachLimitIsRefusedInBoundedMemory(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	node, plain := rig.Start(t, rig.AppServer, settings), nodetest.Plain(t, settings)
	order := func(noteBytes int) string {
		return `{"op":"write","template":"Orders","data":{"customer":"Ada","note":"` + strings.Repeat("n", noteBytes) + `"}}`
	}
	list := func(count int, element string) string {
		return "[" + strings.Repeat(element+",", count-1) + element + "]"
	}
	nested := func(depth int) string {
		return `{"op":"write","template":"Notes","data":{"title":"t","meta":` + strings.Repeat("[", depth) + strings.Repeat("]", depth) + "}}"
	}
	past := map[string]string{
		"request":         order(event.MaxRequestBytes),
		"message":         list(3, order(3*mebibyte)),
		"bundle":          list(event.MaxBundle+1, order(1)),
		"huge bundle":     list(2*mebibyte, "{}"),
		"limit":           `{"op":"fetch","template":"Orders","limit":1001}`,
		"in":              `{"op":"fetch","template":"Orders","where":{"quantity":{"in":` + list(event.MaxLimit+1, "1") + "}}}",
		"huge in":         `{"op":"fetch","template":"Orders","where":{"quantity":{"in":` + list(mebibyte, "1") + "}}}",
		"nesting":         nested(event.MaxNesting - 1),
		"extreme nesting": nested(mebibyte),
	}
	for name, body := range past {
		began := time.Now()
		for range 5 {
			if reply := plain.Ask(event.KeyRelWrite, body); !strings.Contains(reply, `"code":"too_large"`) {
				t.Fatalf("%s over AMQP: %.300s", name, reply)
			}
			var answer string
			if len(body) > event.MaxMessageBytes {
				// The head alone is enough to refuse it.
				answer = statusLine(dialGateway(t, node, postHead(node, "/v1/events", len(body))))
			} else {
				_, answer = post(t, node, "/v1/events", body)
			}
			if !strings.Contains(answer, `"too_large"`) && !strings.HasPrefix(answer, "HTTP/1.1 413") {
				t.Fatalf("%s over HTTP: %.300s", name, answer)
			}
		}
		t.Logf("%-16s %8d bytes, refused in %s on average", name, len(body), (time.Since(began) / 10).Round(time.Millisecond))
	}
	if reply := plain.Ask(event.KeyRelWrite, `{"id":"`+strings.Repeat("i", event.MaxIDBytes+1)+`",`+order(1)[1:]); !strings.Contains(reply, `"field":"id"`) {
		t.Errorf("a long id: %.300s", reply)
	}
	if stored := rig.Column[string](t, rig.SQL(t, settings.Rel), "SELECT id FROM msOrders"); len(stored) > 0 {
		t.Errorf("%d refused orders were stored", len(stored))
	}

	for _, within := range []string{order(event.MaxRequestBytes - len(order(0))), list(event.MaxBundle, order(1)), nested(event.MaxNesting - 2)} {
		if reply := plain.Ask(event.KeyRelWrite, within); strings.Contains(reply, `"ok":false`) {
			t.Errorf("input at a limit was refused: %.300s", reply)
		}
	}
	peakUnder(t, node, 200*mebibyte)
}

func TestSlowHTTPClientsAreDroppedInBoundedMemory(t *testing.T) {
	t.Parallel()
	const slowHeads, slowBodies = 500, 200
	node := rig.Start(t, rig.AppServer, nodetest.Config(t))
	var heads, bodies []net.Conn
	for range slowHeads {
		heads = append(heads, dialGateway(t, node, "POST /v1/data/Orders HTTP/1.1\r\nHost: "+node.API+"\r\nX-Slow: "))
	}
	// Together they offer 800 MiB, and each stops one byte short.
	unfinished := postHead(node, "/v1/data/Orders", event.MaxRequestBytes) + strings.Repeat(" ", event.MaxRequestBytes-1)
	for range slowBodies {
		bodies = append(bodies, dialGateway(t, node, unfinished))
	}
	if status, answer := post(t, node, "/v1/data/Orders", `{"customer":"Ada"}`); status != http.StatusCreated {
		t.Errorf("beside the slow clients, a small write got %d %s", status, answer)
	}

	for _, conn := range heads {
		if _, err := io.ReadAll(conn); err != nil {
			t.Fatalf("the node kept a client that never ends its headers: %v", err)
		}
	}
	ends := map[string]int{}
	for _, conn := range bodies {
		line := statusLine(conn)
		if strings.Contains(line, "i/o timeout") {
			t.Fatal("the node kept a client that never ends its body")
		}
		ends[line[:min(len(line), len("HTTP/1.1 408"))]]++
	}
	t.Logf("the slow bodies ended with %v", ends)
	if ends["HTTP/1.1 408"] == 0 || ends["HTTP/1.1 503"] == 0 {
		t.Error("want 408 for those that found room, and 503 for the rest")
	}
	peakUnder(t, node, 400*mebibyte)
}
