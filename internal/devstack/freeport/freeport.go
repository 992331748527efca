// Package freeport reserves loopback ports. A port stays reserved even while nothing listens on it: before
// a server starts, and while it restarts.
//
// A claim on port N is a UDP socket on N+1. So every process on the machine sees it, it ends with
// its owner, and N itself stays free for TCP and UDP.
package freeport

import (
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
)

// Ports are even, because the next odd port holds the claim. They are below the kernel's range for
// outgoing connections, because the kernel knows nothing of claims.
const (
	first = 10000
	last  = 32766
	draws = 200
)

// Claim keeps Draw, in any process, from giving out its port.
type Claim struct {
	Port int
	lock net.PacketConn
}

// Draw claims a port that is free.
func Draw() (*Claim, error) { return draw(first, last) }

func draw(first, last int) (*Claim, error) {
	for range draws {
		if claim, ok := Take(first + 2*rand.IntN((last-first)/2+1)); ok {
			if IsFree(claim.Port) {
				return claim, nil
			}
			claim.Release()
		}
	}
	return nil, errors.New("found no free port on 127.0.0.1")
}

// Take claims one port, whether or not something listens on it. It fails if the port is claimed.
func Take(port int) (claim *Claim, ok bool) {
	lock, err := net.ListenPacket("udp", address(port+1))
	if err != nil {
		return nil, false
	}
	return &Claim{Port: port, lock: lock}, true
}

// Address returns the host and port.
func (c *Claim) Address() string { return address(c.Port) }

// Release gives up the claim. Calling it twice is safe.
func (c *Claim) Release() { _ = c.lock.Close() }

// IsFree reports whether a TCP listener could have the port now.
func IsFree(port int) bool {
	listener, err := net.Listen("tcp", address(port))
	return err == nil && listener.Close() == nil
}

func address(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }
