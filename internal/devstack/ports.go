package devstack

import (
	"context"
	"fmt"
	"net"
	"strconv"

	"github.com/beds-go/beds/internal/devstack/freeport"
)

// port describes a port that a server needs. usual is its well-known number, or 0 if any will do. The
// chosen number is stored through number.
type port struct {
	name   string
	usual  int
	number *int
}

// Port chooses a loopback port for the listener called name, and saves the choice in the folder. It
// prefers the port that name had last time, or usual if it had none, and picks a free port if that one is
// taken. usual may be 0, and is avoided under Options.FreePorts.
func (s *Stack) Port(name string, usual int) (int, error) {
	s.state.mu.Lock()
	defer s.state.mu.Unlock()

	wanted := s.state.Ports[name]
	if wanted == 0 {
		wanted = usual
	}
	if s.options.FreePorts && wanted == usual {
		wanted = 0
	}

	chosen := wanted
	if s.state.available(name, wanted) {
		// Keep the port even if another process has claimed it, because this folder had it first.
		if claim, ok := freeport.Take(wanted); ok {
			s.state.claims = append(s.state.claims, claim)
		}
	} else {
		claim, err := freeport.Draw()
		if err != nil {
			return 0, fmt.Errorf("%s: %w", name, err)
		}
		s.state.claims = append(s.state.claims, claim)
		chosen = claim.Port
	}
	if wanted != 0 && chosen != wanted && s.options.PortMoved != nil {
		s.options.PortMoved(name, wanted, chosen)
	}
	s.state.Ports[name] = chosen
	s.state.owners[chosen] = name
	return chosen, s.state.save()
}

func (s *state) available(name string, number int) bool {
	owner, owned := s.owners[number]
	return number != 0 && (!owned || owner == name) && freeport.IsFree(number)
}

func (s *state) releasePorts() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, claim := range s.claims {
		claim.Release()
	}
}

func address(number int) string { return net.JoinHostPort(loopback, strconv.Itoa(number)) }

// portOpen is a probe that passes once something listens on the port.
func portOpen(number int) func(context.Context) error {
	return func(ctx context.Context) error {
		link, err := new(net.Dialer).DialContext(ctx, "tcp", address(number))
		if err != nil {
			return err
		}
		return link.Close()
	}
}
