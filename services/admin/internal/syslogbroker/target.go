package syslogbroker

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"syscall"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/config"
)

const (
	dialTimeout  = 5 * time.Second
	writeTimeout = 10 * time.Second
	// refusalWait is how long a new connection is watched for a refusal. A target's refusal of a datagram,
	// or of a client certificate, arrives only after the send has succeeded.
	refusalWait = 100 * time.Millisecond

	// A run is the messages that count as sent together. UDP has no flow control, so its runs are
	// short, and each is followed by a pause that lets the receiver's buffer empty.
	runBytes      = 64 << 10
	datagramRun   = 32
	datagramPause = 5 * time.Millisecond
)

var errClosedByTarget = errors.New("it closed the connection")

// target is the connection to a syslog server. One goroutine may use it at a time.
type target struct {
	name, address string
	datagrams     bool
	tls           *tls.Config // nil for none

	conn net.Conn // nil while there is none
	// broken ends, with the cause, when the server closes a stream.
	broken     context.Context
	markBroken context.CancelCauseFunc
	failed     bool // whether the last connection failed
}

func newTarget(settings config.Syslog) (*target, error) {
	transport, address, err := settings.Endpoint()
	if err != nil {
		return nil, err
	}
	t := &target{name: transport + "://" + address, address: address, datagrams: transport == "udp"}
	t.tls, err = settings.TLS.Client()
	if t.tls == nil && transport == "tls" {
		t.tls = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	return t, err
}

// connect opens a connection, unless the current one still works.
func (t *target) connect(ctx context.Context) error {
	if t.conn != nil && t.broken.Err() == nil {
		return nil
	}
	t.close()
	conn, err := t.dial(ctx)
	if err != nil {
		return t.fail(err)
	}
	broken, markBroken := context.WithCancelCause(context.Background())
	t.conn = conn
	t.broken = broken
	t.markBroken = markBroken
	if !t.datagrams {
		go func() {
			_, err := io.Copy(io.Discard, conn)
			markBroken(cmp.Or(err, errClosedByTarget))
		}()
	} else if t.failed {
		// An empty datagram tests whether the port is open again, without risking an event.
		if _, err := conn.Write(nil); err != nil {
			return t.fail(err)
		}
	}
	if err := t.watch(refusalWait); err != nil {
		return t.fail(err)
	}
	t.failed = false
	return nil
}

func (t *target) dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	switch {
	case t.datagrams:
		return dialer.DialContext(ctx, "udp", t.address)
	case t.tls != nil:
		return (&tls.Dialer{NetDialer: dialer, Config: t.tls}).DialContext(ctx, "tcp", t.address)
	}
	return dialer.DialContext(ctx, "tcp", t.address)
}

// watch waits for up to wait, and returns the error that has broken the connection, if any.
func (t *target) watch(wait time.Duration) error {
	retry.Sleep(t.broken, wait)
	if socket, ok := t.conn.(*net.UDPConn); ok {
		return pendingError(socket)
	}
	return context.Cause(t.broken)
}

// pendingError returns the refusal that an earlier datagram has met, if any.
func pendingError(socket *net.UDPConn) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	var code int
	closed := raw.Control(func(fd uintptr) { code, err = syscall.GetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_ERROR) })
	if code != 0 {
		return syscall.Errno(code)
	}
	return cmp.Or(closed, err)
}

// sendRun sends one run from the start of messages, and returns how many it sent.
func (t *target) sendRun(ctx context.Context, messages [][]byte) (count int, err error) {
	if err := t.connect(ctx); err != nil {
		return 0, err
	}
	conn := t.conn
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	err = conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	var frames []byte
	for size := 0; err == nil && count < len(messages) && size < runBytes && (!t.datagrams || count < datagramRun); count++ {
		message := messages[count]
		size += len(message)
		if t.datagrams {
			_, err = conn.Write(message)
		} else {
			// Octet counting, as in RFC 5425 and RFC 6587.
			frames = append(append(strconv.AppendInt(frames, int64(len(message)), 10), ' '), message...)
		}
	}
	if err == nil && t.datagrams {
		err = t.watch(datagramPause)
	} else if err == nil {
		_, err = conn.Write(frames)
	}
	if err != nil {
		return 0, t.fail(err)
	}
	return count, nil
}

// fail closes the connection and returns err without the local port. A lasting fault then gives the same
// message each time.
func (t *target) fail(err error) error {
	t.close()
	t.failed = true
	if code, ok := errors.AsType[syscall.Errno](err); ok {
		err = code
	} else if cause, ok := errors.AsType[*net.OpError](err); ok {
		err = cause.Err
	}
	return fmt.Errorf("syslog at %s: %w", t.name, err)
}

func (t *target) close() {
	if t.conn != nil {
		_ = t.conn.Close()
		t.markBroken(net.ErrClosed)
		t.conn = nil
	}
}
