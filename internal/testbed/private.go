package testbed

import (
	"testing"

	"github.com/beds-go/beds/internal/testbed/control"
)

// Server belongs to one test, which may take it down. It keeps its port and
// data until the test ends. Starting one takes seconds; a Proxy is the quick way
// to break a link.
type Server struct {
	t      testing.TB
	helper *helper
}

// RabbitMQ is a private broker.
type RabbitMQ struct{ *Server }

// PrivateRabbitMQ starts a broker for this test alone, whatever the variables
// say, and returns the URL of its empty vhost.
func PrivateRabbitMQ(t testing.TB) (string, *RabbitMQ) {
	t.Helper()
	server, variables := startPrivate(t, rabbitMQKind)
	return variables[control.AMQPURL], &RabbitMQ{server}
}

// PrivateMariaDB starts a MariaDB for this test alone, and returns the DSN of an empty database.
func PrivateMariaDB(t testing.TB) (string, *Server) {
	t.Helper()
	server, variables := startPrivate(t, mariaDBKind)
	dsn, _ := createDatabase(t, variables[control.MariaDBDSN])
	return dsn, server
}

// PrivateMongoDB starts a MongoDB for this test alone. flags go to mongod; with any, the test fails
// where only FerretDB is to be had.
func PrivateMongoDB(t testing.TB, flags ...string) (uri, database string, server *Server) {
	t.Helper()
	server, variables := startPrivate(t, mongoDBKind, flags...)
	return variables[control.MongoDBURI], freshName(), server
}

func startPrivate(t testing.TB, kind string, flags ...string) (*Server, map[string]string) {
	t.Helper()
	server, variables, err := tryStartPrivate(t, kind, flags...)
	if err != nil {
		t.Fatalf("testbed: %v", err)
	}
	return server, variables
}

// tryStartPrivate returns its error, so that it can run outside the test's goroutine.
func tryStartPrivate(t testing.TB, kind string, flags ...string) (*Server, map[string]string, error) {
	h, variables, err := startHelper(kind, flags...)
	if err != nil {
		return nil, nil, err
	}
	t.Cleanup(func() {
		if err := h.close(); err != nil {
			t.Errorf("testbed: %v", err)
		}
	})
	return &Server{t: t, helper: h}, variables, nil
}

// Stop shuts the server down cleanly, and returns once it is gone.
func (s *Server) Stop() {
	s.t.Helper()
	s.do(control.Stop)
}

// Kill crashes the server, and returns once it is gone.
func (s *Server) Kill() {
	s.t.Helper()
	s.do(control.Kill)
}

// Start returns once a stopped or killed server answers again.
func (s *Server) Start() {
	s.t.Helper()
	s.do(control.Start)
}

// Freeze suspends the server's process, as a stalled machine would. Its connections stay open.
func (s *Server) Freeze() {
	s.t.Helper()
	s.do(control.Freeze)
}

// Thaw lets a frozen server go on.
func (s *Server) Thaw() {
	s.t.Helper()
	s.do(control.Thaw)
}

func (s *Server) do(action control.Action, arguments ...string) {
	s.t.Helper()
	if err := s.helper.do(control.Request{Action: action, Arguments: arguments}); err != nil {
		s.t.Fatalf("testbed: %s: %v", action, err)
	}
}

// Ctl runs rabbitmqctl against the broker.
func (r *RabbitMQ) Ctl(arguments ...string) {
	r.t.Helper()
	r.do(control.RabbitMQCtl, arguments...)
}

// RaiseMemoryAlarm makes the broker block every connection that publishes.
func (r *RabbitMQ) RaiseMemoryAlarm() {
	r.t.Helper()
	r.Ctl("set_vm_memory_high_watermark", "0")
}

// ClearMemoryAlarm lets publishers go on.
func (r *RabbitMQ) ClearMemoryAlarm() {
	r.t.Helper()
	r.Ctl("set_vm_memory_high_watermark", "0.6")
}
