//go:build upgrade

package upgrade

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// httpClient has a transport of its own, which ignores proxy variables and keeps no link to a node
// that may be stopped.
var httpClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: patience}

// headers are those of an HTTP call or of its answer.
type headers map[string]string

// call is an HTTP call, and what its answer must hold.
type call struct {
	// route is a method and a path, like "GET /v1/data/Orders".
	route   string
	headers headers
	body    string
	// token is the bearer token. The default is the operator's key.
	token string
	// console sends the call to admin in place of the gateway.
	console bool

	status      int
	wantHeaders headers
	// want is JSON for [expect], or empty.
	want string
}

// http makes a call to the front version, checks the answer, and returns its body.
func (c *cluster) http(t *testing.T, call call) string {
	t.Helper()
	response := c.open(t, call)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	rig.Must(t, err)
	if response.StatusCode != call.status {
		t.Fatalf("%s: the status is %d; want %d\n%s", call.route, response.StatusCode, call.status, body)
	}
	for name, want := range call.wantHeaders {
		got := response.Header.Get(name)
		if got != want {
			t.Errorf("%s: %s is %q; want %q", call.route, name, got, want)
		}
	}
	if call.want != "" {
		expect(t, string(body), call.want)
	}
	return string(body)
}

// open makes a call, and returns once the headers of its answer have come.
func (c *cluster) open(t *testing.T, call call) *http.Response {
	t.Helper()
	address := c.node(c.front, "appserver").API
	token := apiKey
	if call.console {
		address = c.node(c.front, "admin").API
		token = consoleKey
	}
	if call.token != "" {
		token = call.token
	}
	method, path, _ := strings.Cut(call.route, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+address+path, strings.NewReader(call.body))
	rig.Must(t, err)
	request.Header.Set("Authorization", "Bearer "+token)
	for name, value := range call.headers {
		request.Header.Set(name, value)
	}
	response, err := httpClient.Do(request)
	rig.Must(t, err)
	return response
}
