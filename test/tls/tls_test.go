//go:build mongod

// Package tls_test runs the nodes against servers that demand TLS and client certificates.
package tls_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/services/admin"
	"github.com/beds-go/beds/services/appserver"
)

func TestTLS(t *testing.T) {
	s := startServers(t)
	t.Run("records and logs flow", s.recordsAndLogsFlow)
	t.Run("server_name stands in for the host", s.serverNameStandsIn)
	t.Run("a fault stops a starting node", s.faultsStopANode)
	t.Run("a node waits for a MongoDB that hangs up without an alert", s.mongoDBHangsUp)
}

func (s *servers) recordsAndLogsFlow(t *testing.T) {
	settings := s.settings(t, serverName)
	settings.AppServer.Listen, settings.AppServer.TLS = "127.0.0.1:0", s.listener()
	settings.AppServer.RequestTimeout = config.Duration(nodetest.WaitTimeout)
	nodetest.Start(t, admin.Run, settings)
	_, port, err := net.SplitHostPort(nodetest.Start(t, appserver.Run, settings).API)
	must(t, err)
	data := "https://" + net.JoinHostPort(serverName, port) + "/v1/data/"

	trusted, err := s.showing(s.client).Client()
	must(t, err)
	for template, record := range map[string]string{"Orders": `{"customer": "Ada"}`, "Notes": `{"title": "Ada"}`} {
		_, err := call(trusted, http.MethodPost, data+template, record)
		must(t, err)
		if answer, err := call(trusted, http.MethodGet, data+template, ""); err != nil || !strings.Contains(answer, "Ada") {
			t.Errorf("%s: %s %v", template, answer, err)
		}
	}
	testbed.Eventually(t, "appServer's logs", func() bool {
		answer, _ := call(trusted, http.MethodGet, data+"Logger?service=eq.appServer", "")
		return strings.Contains(answer, "ready")
	})

	for name, c := range map[string]certificate{"no": {}, "a stranger's": s.stranger, "an expired": s.expired} {
		caller, err := s.showing(c).Client()
		must(t, err)
		if answer, err := call(caller, http.MethodGet, data+"Orders", ""); err == nil {
			t.Errorf("the gateway answered a caller with %s certificate: %s", name, answer)
		}
	}
	if answer, err := call(nil, http.MethodGet, strings.Replace(data, "https", "http", 1)+"Orders", ""); err == nil {
		t.Errorf("the gateway answered in the clear: %s", answer)
	}
}

func call(settings *tls.Config, method, url, body string) (string, error) {
	request, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	response, err := (&http.Transport{TLSClientConfig: settings, DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusMultipleChoices {
		err = fmt.Errorf("%s %s", response.Status, answer)
	}
	return string(answer), err
}

func (s *servers) serverNameStandsIn(t *testing.T) {
	c := s.settings(t, "127.0.0.1")
	c.Broker.TLS.ServerName, c.Rel.TLS.ServerName, c.Rec.TLS.ServerName = serverAlias, serverAlias, serverAlias
	nodetest.Start(t, appserver.Run, c).Stop()
}

func (s *servers) faultsStopANode(t *testing.T) {
	misnamed, distrustful := s.showing(s.client), s.showing(s.client)
	misnamed.ServerName, distrustful.CAFile = "elsewhere.beds.test", s.otherAuthority.certFile
	// MariaDB tells of a certificate that was not shown as it does of a wrong password.
	const unshown = "certificate required|Access denied"
	faults := map[string]struct {
		settings      config.TLS
		cause         string
		foundByServer bool
	}{
		"an untrusted server":      {distrustful, "unknown authority", false},
		"another server's name":    {misnamed, "not elsewhere.beds.test", false},
		"no certificate":           {s.showing(certificate{}), unshown, true},
		"a stranger's certificate": {s.showing(s.stranger), unshown + "|unknown certificate authority", true},
		"an expired certificate":   {s.showing(s.expired), "expired certificate", true},
	}
	links := map[string]struct {
		secure func(*config.Config, config.TLS)
		plain  func(*config.Config)
	}{
		"RabbitMQ": {
			func(c *config.Config, settings config.TLS) { c.Broker.TLS = settings },
			func(c *config.Config) {
				c.Broker.URL = config.Secret(strings.Replace(s.stack.AMQPURL("beds"), "amqp:", "amqps:", 1))
			},
		},
		"MariaDB": {
			func(c *config.Config, settings config.TLS) { c.Rel.TLS = settings },
			func(c *config.Config) { c.Rel.DSN = config.Secret(testbed.MariaDB(t)) },
		},
		"MongoDB": {secure: func(c *config.Config, settings config.TLS) { c.Rec.TLS = settings }},
	}

	// All start before any is awaited, because each refusal takes a few seconds of waiting.
	var checks []func()
	launch := func(server, fault, cause string, spoil func(*config.Config)) {
		c := s.settings(t, serverName)
		c.Log.Ship = false
		spoil(c)
		node := nodetest.Launch(t, appserver.Run, c)
		checks = append(checks, func() {
			t.Logf("%s, %s:", server, fault)
			err := node.Refusal()
			t.Log(err)
			if strings.Contains(err.Error(), "topology") || !regexp.MustCompile(server+" at .*("+cause+")").MatchString(err.Error()) {
				t.Errorf("want the server and %q, without the driver's dump", cause)
			}
		})
	}
	for server, link := range links {
		for name, fault := range faults {
			if server == "MongoDB" && fault.foundByServer {
				continue // mongoDBHangsUp has these cases.
			}
			launch(server, name, fault.cause, func(c *config.Config) { link.secure(c, fault.settings) })
		}
		if link.plain != nil {
			launch(server, "a port without TLS", "(?i:TLS)", link.plain)
		}
	}
	for _, check := range checks {
		check()
	}
}

// mongod closes the connection without an alert if only one side speaks TLS, or if it does not accept
// the node's certificate. To the node that looks like an outage.
func (s *servers) mongoDBHangsUp(t *testing.T) {
	plainServer, _ := testbed.MongoDB(t)
	faults := map[string]func(*config.Rec){
		"a node without TLS":       func(c *config.Rec) { c.TLS = config.TLS{} },
		"a server without TLS":     func(c *config.Rec) { c.URI = config.Secret(plainServer) },
		"no certificate":           func(c *config.Rec) { c.TLS = s.showing(certificate{}) },
		"a stranger's certificate": func(c *config.Rec) { c.TLS = s.showing(s.stranger) },
		"an expired certificate":   func(c *config.Rec) { c.TLS = s.showing(s.expired) },
	}
	nodes := map[string]*nodetest.Node{}
	for fault, spoil := range faults {
		settings := s.settings(t, serverName)
		settings.Log.Ship = false
		spoil(&settings.Rec)
		nodes[fault] = nodetest.Launch(t, appserver.Run, settings)
	}

	waiting := regexp.MustCompile(`MongoDB at \S+ is unreachable: [^"]*`)
	for fault, node := range nodes {
		testbed.Eventually(t, "the node to say why it waits, with "+fault, func() bool { return waiting.MatchString(node.Log()) })
		t.Logf("%s: %s", fault, waiting.FindString(node.Log()))
	}
}

func TestMain(m *testing.M) { testbed.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
