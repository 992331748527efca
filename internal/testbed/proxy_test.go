package testbed_test

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/testbed"
)

func echoProxy(t *testing.T) *testbed.Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			link, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer link.Close()
				_, _ = io.Copy(link, link)
			}()
		}
	}()
	return testbed.NewProxy(t, listener.Addr().String())
}

// send opens a link and writes one byte, which a cut link may refuse.
func send(t *testing.T, proxy *testbed.Proxy) net.Conn {
	t.Helper()
	link, err := net.Dial("tcp", proxy.Addr())
	check(t, err)
	t.Cleanup(func() { _ = link.Close() })
	_, _ = link.Write([]byte{1})
	return link
}

func receive(link net.Conn, within time.Duration) error {
	if err := link.SetReadDeadline(time.Now().Add(within)); err != nil {
		return err
	}
	_, err := link.Read(make([]byte, 1))
	return err
}

func TestProxy_StallHoldsBytesUntilRestore(t *testing.T) {
	t.Parallel()
	proxy := echoProxy(t)
	old := send(t, proxy)
	check(t, receive(old, time.Minute))

	proxy.Stall()
	_, err := old.Write([]byte{2})
	check(t, err)
	links := []net.Conn{old, send(t, proxy)}
	for _, link := range links {
		if err := receive(link, 50*time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a stalled link gave %v", err)
		}
	}
	proxy.Restore()
	for _, link := range links {
		check(t, receive(link, time.Minute))
	}
}

func TestProxy_CutClosesOldAndNewLinksUntilRestore(t *testing.T) {
	t.Parallel()
	proxy := echoProxy(t)
	old := send(t, proxy)
	check(t, receive(old, time.Minute))

	proxy.Cut()
	for _, link := range []net.Conn{old, send(t, proxy)} {
		if err := receive(link, time.Minute); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("a cut link gave %v", err)
		}
	}
	proxy.Restore()
	check(t, receive(send(t, proxy), time.Minute))
}
