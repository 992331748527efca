package link

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
)

const closeTimeout = 2 * time.Second

// session is one connection, from its dial to its end.
type session struct {
	*amqp.Connection
	socket  net.Conn
	blocked atomic.Bool
}

// close ends the connection cleanly if it can. It cuts the socket after closeTimeout, because a blocked
// or stalled broker does not answer.
func (s *session) close() {
	watchdog := time.AfterFunc(closeTimeout, s.drop)
	defer watchdog.Stop()
	_ = s.Close()
	s.drop()
}

// drop cuts the socket, which frees every call that is stuck on it.
func (s *session) drop() { _ = s.socket.Close() }

func dial(ctx context.Context, config Config, url string) (*session, error) {
	ctx, cancel := context.WithTimeout(ctx, config.DialTimeout)
	defer cancel()
	s := &session{}
	// stopWatchdog reports false if the timeout has cut the socket already.
	stopWatchdog := func() bool { return true }
	properties := amqp.NewConnectionProperties()
	properties.SetClientConnectionName(config.Name)

	connection, err := amqp.DialConfig(url, amqp.Config{
		Heartbeat:  config.Heartbeat,
		Properties: properties,
		// Give the library a copy, because it writes the host into it, which would be wrong for the next URL.
		TLSClientConfig: config.TLS.Clone(),
		Dial: func(network, address string) (socket net.Conn, err error) {
			if s.socket, err = (&net.Dialer{}).DialContext(ctx, network, address); err == nil {
				stopWatchdog = context.AfterFunc(ctx, s.drop)
			}
			return s.socket, err
		},
	})
	if !stopWatchdog() {
		err = fmt.Errorf("no answer: %w", ctx.Err())
	}
	if err != nil {
		if s.socket != nil {
			s.drop()
		}
		return nil, explainDial(url, err)
	}
	s.Connection = connection
	return s, nil
}

// explainDial names the server and the account, and never the password.
func explainDial(url string, err error) error {
	uri, _ := amqp.ParseURI(url)
	server := "RabbitMQ at " + net.JoinHostPort(uri.Host, strconv.Itoa(uri.Port))
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, noTLS := errors.AsType[tls.RecordHeaderError](err)
	refusal, _ := errors.AsType[*amqp.Error](err)
	switch {
	case errors.Is(err, amqp.ErrCredentials), errors.Is(err, amqp.ErrSASL):
		return fmt.Errorf("%s: %w: the login of user %q was refused", server, ErrDenied, uri.Username)
	case errors.Is(err, amqp.ErrVhost), refusal != nil && refusal.Code == amqp.NotAllowed:
		return fmt.Errorf("%s: %w: the vhost %q is missing, or closed to user %q", server, ErrDenied, uri.Vhost, uri.Username)
	case untrusted, noTLS, IsTLSAlert(err):
		return fmt.Errorf("%s: %w: %w", server, ErrDenied, err)
	}
	return fmt.Errorf("%s: %w", server, err)
}

// IsTLSAlert reports whether the server ended a TLS handshake, as it does over a missing or
// untrusted client certificate. Drivers often keep only the text of that error.
func IsTLSAlert(err error) bool {
	return err != nil && strings.Contains(err.Error(), "remote error: tls:")
}

func (s *session) openChannel(setUp func(*amqp.Channel) error, timeout time.Duration) (*amqp.Channel, error) {
	watchdog := time.AfterFunc(timeout, s.drop)
	defer watchdog.Stop()
	ch, err := s.Channel()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDisconnected, err)
	}
	if err := setUp(ch); err != nil {
		_ = ch.Close()
		return nil, err
	}
	return ch, nil
}

func (s *session) closeChannel(ch *amqp.Channel, timeout time.Duration) {
	watchdog := time.AfterFunc(timeout, s.drop)
	defer watchdog.Stop()
	_ = ch.Close()
}
