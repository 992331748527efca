package link

import (
	"errors"
	"strings"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"
)

func TestExplainClose(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name  string
		cause *amqp.Error
		want  error
	}{
		{"no cause", nil, ErrUnknown},
		{"missing exchange", &amqp.Error{Code: amqp.NotFound}, ErrUnroutable},
		{"no permission", &amqp.Error{Code: amqp.AccessRefused}, ErrDenied},
		{"bad message", &amqp.Error{Code: amqp.PreconditionFailed}, ErrRefused},
		{"broker shutting down", &amqp.Error{Code: amqp.ConnectionForced}, ErrUnknown},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			if got := explainClose(c.cause); !errors.Is(got, c.want) {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}

func TestExplainDial(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name   string
		cause  error
		denied bool
	}{
		{"wrong password", amqp.ErrCredentials, true},
		{"missing vhost", amqp.ErrVhost, true},
		{"TLS alert", errors.New("remote error: tls: certificate required"), true},
		{"server down", errors.New("connection refused"), false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			err := explainDial("amqp://ada:hunter2@mq.example:5672/shop", c.cause)
			if errors.Is(err, ErrDenied) != c.denied {
				t.Errorf("got %v, want denied to be %t", err, c.denied)
			}
			if text := err.Error(); !strings.Contains(text, "mq.example:5672") || strings.Contains(text, "hunter2") {
				t.Errorf("%q must name the server and not the password", text)
			}
		})
	}
}
