package testbed

import (
	"net"
	"sync"
	"testing"
)

type proxyMode int

const (
	passing proxyMode = iota
	stalled
	cut
)

// Proxy is a loopback TCP relay that a test can break. It is safe for concurrent use.
type Proxy struct {
	listener net.Listener
	target   string
	running  sync.WaitGroup

	mu      sync.Mutex
	changed *sync.Cond // of mode or links
	mode    proxyMode
	links   map[net.Conn]bool // both ends of every link
}

// NewProxy relays to target, a host and port, until the test ends.
func NewProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatalf("testbed: %v", err)
	}
	p := &Proxy{listener: listener, target: target, links: map[net.Conn]bool{}}
	p.changed = sync.NewCond(&p.mu)
	p.running.Go(p.accept)
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
		p.running.Wait()
	})
	return p
}

// Addr is the host and port to dial in place of the target.
func (p *Proxy) Addr() string { return p.listener.Addr().String() }

// Cut closes every link, and each new one as it arrives. The port stays
// bound, so that nothing else can take it before Restore.
func (p *Proxy) Cut() { p.set(cut) }

// Stall keeps links open and accepts new ones, but passes nothing either way.
func (p *Proxy) Stall() { p.set(stalled) }

// Restore ends a Cut or a Stall. What a Stall held back is delivered.
func (p *Proxy) Restore() { p.set(passing) }

func (p *Proxy) set(mode proxyMode) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.mode = mode
	if mode == cut {
		for end := range p.links {
			_ = end.Close()
		}
		clear(p.links)
	}
	p.changed.Broadcast()
}

func (p *Proxy) accept() {
	for {
		client, err := p.listener.Accept()
		if err != nil {
			return
		}
		p.running.Go(func() { p.relay(client) })
	}
}

func (p *Proxy) relay(client net.Conn) {
	defer p.drop(client)
	if !p.track(client) || !p.mayPass(client) {
		return
	}
	server, err := net.DialTimeout("tcp", p.target, waitTimeout)
	if err != nil {
		return
	}
	if !p.track(server) {
		p.drop(server)
		return
	}
	p.running.Go(func() { p.forward(client, server) })
	p.forward(server, client)
}

// forward copies one direction of a link, and closes the link when from ends. A stall delays the close as
// well as the data.
func (p *Proxy) forward(to, from net.Conn) {
	defer p.drop(to)
	defer p.drop(from)
	buffer := make([]byte, 32<<10)
	for {
		n, readErr := from.Read(buffer)
		if !p.mayPass(from) {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil || readErr != nil {
			return
		}
	}
}

// mayPass blocks while the proxy is stalled, and then reports whether the link is still up.
func (p *Proxy) mayPass(end net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.mode == stalled && p.links[end] {
		p.changed.Wait()
	}
	return p.links[end]
}

func (p *Proxy) track(end net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.mode == cut {
		return false
	}
	p.links[end] = true
	return true
}

func (p *Proxy) drop(end net.Conn) {
	_ = end.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.links, end)
	p.changed.Broadcast()
}
