package devstack

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

// Kind names a server.
type Kind string

// The servers of a stack.
const (
	RabbitMQ Kind = "RabbitMQ"
	MariaDB  Kind = "MariaDB"
	MongoDB  Kind = "MongoDB"
	// Mongos is the router of a sharded cluster. It takes MongoDB's place in a test's stack.
	Mongos Kind = "mongos"
)

// startTimeout allows for crash recovery on a busy machine.
const startTimeout = 3 * time.Minute

// launcher knows how to run one kind of server.
type launcher interface {
	ports() []port
	// launch returns once the server answers. On an error it leaves nothing running.
	launch(ctx context.Context, log *os.File) (instance, error)
}

// instance is one run of a server. Stop and Kill return once it is gone.
type instance interface {
	// Wait blocks until the run ends, and says how it did.
	Wait() error
	Stop()
	Kill()
}

// Server is one server of a stack. It keeps its ports and data across Stop, Kill and Start.
type Server struct {
	kind     Kind
	dir      string
	launcher launcher
	died     chan<- error

	mu      sync.Mutex // held through every change of running
	running instance
	log     *os.File
	closed  bool
}

// logFile returns the path of the latest run's log. The previous run's log has ".old" added to it.
func (s *Server) logFile() string { return filepath.Join(s.dir, "server.log") }

// Start starts the server, unless it is running, and returns once it answers.
func (s *Server) Start(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return fmt.Errorf("start %s: the stack is stopped", s.kind)
	}
	if s.running != nil {
		return nil
	}

	if err := os.Rename(s.logFile(), s.logFile()+".old"); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	log, err := os.OpenFile(s.logFile(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	bounded, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	running, err := s.launcher.launch(bounded, log)
	if err != nil {
		_ = log.Close()
		if ctx.Err() != nil {
			return fmt.Errorf("start %s: %w", s.kind, ctx.Err())
		}
		return fmt.Errorf("%s did not start: %w%s", s.kind, err, logTail(s.logFile()))
	}
	s.running = running
	s.log = log
	go s.watch(running)
	return nil
}

// Stop shuts the server down cleanly and waits for it.
func (s *Server) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end(instance.Stop)
}

// Kill ends the server as a crash would, and waits for it. FerretDB, which
// lives in this process, drops its connections and closes its files.
func (s *Server) Kill() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end(instance.Kill)
}

// Freeze suspends the server's process. Its connections stay open, and nothing on them is answered.
func (s *Server) Freeze() error { return s.signal(syscall.SIGSTOP) }

// Thaw lets a frozen server go on.
func (s *Server) Thaw() error { return s.signal(syscall.SIGCONT) }

func (s *Server) signal(signal syscall.Signal) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	processes, ok := s.running.(*group)
	if !ok {
		return fmt.Errorf("%s is not running as a process", s.kind)
	}
	return processes.server.Signal(signal)
}

func (s *Server) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.end(instance.Stop)
}

func (s *Server) end(how func(instance)) {
	if s.running == nil {
		return
	}
	how(s.running)
	_ = s.log.Close()
	s.running = nil
	s.log = nil
}

// watch waits for a run to end, and reports it on died unless Stop or Kill ended it.
func (s *Server) watch(running instance) {
	cause := running.Wait()

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.running != running {
		return
	}
	s.end(instance.Kill)
	select {
	case s.died <- fmt.Errorf("%s died: %w%s", s.kind, cause, logTail(s.logFile())):
	default:
	}
}
