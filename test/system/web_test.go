package system

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const usualPassword = "correct horse battery"

var webClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: nodetest.WaitTimeout}

// visitor calls a gateway with a key or a token, or with neither.
type visitor struct {
	api, bearer string
	userID      string
}

func (v visitor) at(api string) visitor { v.api = api; return v }

type answer struct {
	status int
	header http.Header
	body   string
}

func (a answer) text(member string) string { return textOf([]byte(a.body), member) }

func textOf(object []byte, member string) string {
	text, _ := rawjson.Text(rawjson.Member(object, member))
	return text
}

// open takes a line like "GET /path", and headers like "Name: value".
func (v visitor) open(t *testing.T, line, body string, headers ...string) *http.Response {
	t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+v.api+path, strings.NewReader(body))
	rig.Must(t, err)
	if v.bearer != "" {
		request.Header.Set("Authorization", "Bearer "+v.bearer)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	response, err := webClient.Do(request)
	rig.Must(t, err)
	return response
}

func (v visitor) call(t *testing.T, line, body string, headers ...string) answer {
	t.Helper()
	response := v.open(t, line, body, headers...)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	return answer{response.StatusCode, response.Header, strings.TrimSpace(string(text))}
}

func (v visitor) expect(t *testing.T, status int, line, body string, headers ...string) answer {
	t.Helper()
	a := v.call(t, line, body, headers...)
	if a.status != status {
		t.Fatalf("%s %s gave %d %s; want %d", line, body, a.status, a.body, status)
	}
	return a
}

// event returns the reply to one request on /v1/events.
func (v visitor) event(t *testing.T, request string, headers ...string) (reply event.Reply) {
	t.Helper()
	rig.Must(t, json.Unmarshal([]byte(v.expect(t, http.StatusOK, "POST /v1/events", request, headers...).body), &reply))
	return reply
}

// stream is an open /v1/changes.
type stream struct{ *bufio.Reader }

func (v visitor) watch(t *testing.T, query string, headers ...string) stream {
	t.Helper()
	response := v.open(t, "GET /v1/changes"+query, "", headers...)
	t.Cleanup(func() { _ = response.Body.Close() })
	if response.StatusCode != http.StatusOK {
		t.Fatalf("/v1/changes%s gave %s", query, response.Status)
	}
	return stream{bufio.NewReader(response.Body)}
}

// until returns what arrives up to the first line that holds the mark.
func (s stream) until(t *testing.T, mark string) (text string) {
	t.Helper()
	for line := ""; !strings.Contains(line, mark); text += line {
		var err error
		if line, err = s.ReadString('\n'); err != nil {
			t.Fatalf("the stream ended before %q: %v\n%s", mark, err, text)
		}
	}
	return text
}

func credentials(email, password string) string {
	return fmt.Sprintf(`{"email":%q,"password":%q}`, email, password)
}

func logIn(t *testing.T, api, email, password string) visitor {
	t.Helper()
	a := visitor{api: api}.expect(t, http.StatusOK, "POST /v1/auth/login", credentials(email, password))
	return visitor{api, a.text("token"), a.text("user_id")}
}

// enrol makes a user as a trusted service would, and logs it in.
func enrol(t *testing.T, c *client.Client, api, email, tenant string, roles ...string) visitor {
	t.Helper()
	args, err := json.Marshal(map[string]any{"email": email, "password": usualPassword, "roles": roles})
	rig.Must(t, err)
	_, err = c.Do(t.Context(), event.Request{Op: event.OpUserRegister, Tenant: tenant, Args: args})
	rig.Must(t, err)
	return logIn(t, api, email, usualPassword)
}

func lacks(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if at := strings.Index(text, part); at >= 0 {
			t.Errorf("%s holds %q: …%s…", what, part, text[max(at-200, 0):min(at+200, len(text))])
		}
	}
}

// ask sends a request that is spelled as JSON.
func ask(t *testing.T, c *client.Client, format string, arguments ...any) event.Reply {
	t.Helper()
	var request event.Request
	rig.Must(t, json.Unmarshal(jsonf(format, arguments...), &request))
	reply, _ := c.Do(t.Context(), request) // The reply holds the error too.
	return reply
}

func codeOf(reply event.Reply) event.Code {
	if reply.OK {
		return "ok"
	}
	return reply.Error.Code
}

func wantCode(t *testing.T, reply event.Reply, want event.Code) event.Reply {
	t.Helper()
	if codeOf(reply) != want {
		t.Fatalf("got %s (%v); want %s", codeOf(reply), reply.Err(), want)
	}
	return reply
}
