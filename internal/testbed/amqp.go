package testbed

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/testbed/control"
)

// AMQP returns the URL of a fresh vhost, which is deleted after the test.
func AMQP(t testing.TB) string {
	t.Helper()
	broker, api := rabbitMQ(t)
	name := freshName()
	vhost := api.JoinPath("api", "vhosts", name)
	if err := manage(http.MethodPut, vhost, "{}"); err != nil {
		t.Fatalf("testbed: make a vhost: %v", err)
	}
	t.Cleanup(func() {
		if err := manage(http.MethodDelete, vhost, ""); err != nil {
			t.Errorf("testbed: delete the vhost: %v", err)
		}
	})
	permissions := api.JoinPath("api", "permissions", name, url.PathEscape(broker.User.Username()))
	if err := manage(http.MethodPut, permissions, `{"configure":".*","write":".*","read":".*"}`); err != nil {
		t.Fatalf("testbed: open the vhost: %v", err)
	}

	broker.Path, broker.RawPath = "/"+name, ""
	return broker.String()
}

func rabbitMQ(t testing.TB) (broker, api *url.URL) {
	t.Helper()
	variables := sharedRabbitMQ.get(t)
	if variables[control.ManagementURL] == "" {
		t.Fatalf("testbed: %s needs %s beside it, such as http://localhost:15672, to make vhosts", control.AMQPURL, control.ManagementURL)
	}
	broker = parseURL(t, control.AMQPURL, variables[control.AMQPURL])
	if broker.User == nil {
		broker.User = url.UserPassword("guest", "guest")
	}
	api = parseURL(t, control.ManagementURL, variables[control.ManagementURL])
	if api.User == nil {
		api.User = broker.User
	}
	return broker, api
}

// Permit replaces what new connections may do in a vhost that AMQP made. permissions is RabbitMQ's JSON.
func Permit(t testing.TB, amqpURL, permissions string) {
	t.Helper()
	broker, api := rabbitMQ(t)
	vhost := parseURL(t, "the AMQP URL", amqpURL).Path
	if err := manage(http.MethodPut, api.JoinPath("api", "permissions", vhost, url.PathEscape(broker.User.Username())), permissions); err != nil {
		t.Fatalf("testbed: set permissions: %v", err)
	}
}

// manage calls RabbitMQ's HTTP API, and leaves no connection or goroutine behind.
func manage(method string, target *url.URL, body string) error {
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, target.String(), strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusMultipleChoices {
		return fmt.Errorf("%s %s: %s %s", method, target.Redacted(), response.Status, text)
	}
	return err
}

// parseURL parses a URL. Its error does not quote the text, which may hold a password.
func parseURL(t testing.TB, what, text string) *url.URL {
	t.Helper()
	parsed, err := url.Parse(text)
	if err != nil || parsed.Host == "" {
		t.Fatalf("testbed: %s is not a URL with a host", what)
	}
	return parsed
}
