// Package testbed gives each test a vhost and databases of its own, on real servers.
//
// The servers are those that BEDS_TEST_AMQP_URL (with
// BEDS_TEST_AMQP_MANAGEMENT_URL), BEDS_TEST_MARIADB_DSN and
// BEDS_TEST_MONGODB_URI name. One that has no variable is started when a test
// first asks for it. A server that cannot be had fails the test; nothing skips.
package testbed

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/testbed/control"
)

// waitTimeout bounds every wait. It is long because tests share a busy machine.
const waitTimeout = 60 * time.Second

var (
	inMain atomic.Bool

	sharedRabbitMQ = newShared(rabbitMQKind, control.AMQPURL, control.ManagementURL)
	sharedMariaDB  = newShared(mariaDBKind, control.MariaDBDSN)
	sharedMongoDB  = newShared(mongoDBKind, control.MongoDBURI)
)

// Main is the body of TestMain: it runs the tests, stops the servers they
// started, and exits. If the tests passed it then runs the checks, such as one
// for leaked goroutines; an error from any fails the package.
func Main(m *testing.M, checks ...func() error) {
	inMain.Store(true)
	code := m.Run()

	err := errors.Join(sharedRabbitMQ.stop(), sharedMariaDB.stop(), sharedMongoDB.stop())
	if code == 0 {
		for _, check := range checks {
			err = errors.Join(err, check())
		}
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "testbed:", err)
		code = max(code, 1)
	}
	os.Exit(code)
}

// Eventually polls check until it is true, and fails the test after a minute.
// what completes the words "waiting for".
func Eventually(t testing.TB, what string, check func() bool) {
	t.Helper()
	deadline := time.Now().Add(waitTimeout)
	for pause := time.Millisecond; !check(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %s waiting for %s", waitTimeout, what)
		}
		time.Sleep(pause)
	}
}

// Step runs one stage of a scenario as a subtest. Later steps build on earlier ones, so a failed step
// ends the test, and a step cannot be run alone. Start nodes outside a step if later steps need them.
func Step(t *testing.T, name string, step func(t *testing.T)) {
	t.Helper()
	if !t.Run(name, step) {
		t.FailNow()
	}
}

// shared is a server that all tests of a package use.
type shared struct {
	kind string

	mu        sync.Mutex
	variables map[string]string // nil until there is a server
	helper    *helper
	err       error
}

// newShared reads the variables at start-up, before a test can change them. If the first one is set, the
// server is taken to be running already.
func newShared(kind string, names ...string) *shared {
	s := &shared{kind: kind}
	if os.Getenv(names[0]) != "" {
		s.variables = map[string]string{}
		for _, name := range names {
			s.variables[name] = os.Getenv(name)
		}
	}
	return s
}

func (s *shared) get(t testing.TB) map[string]string {
	t.Helper()
	if !inMain.Load() {
		t.Fatal("testbed: this package needs `func TestMain(m *testing.M) { testbed.Main(m) }`")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.variables == nil && s.err == nil {
		s.helper, s.variables, s.err = startHelper(s.kind)
	}
	if s.err != nil {
		t.Fatalf("testbed: %v", s.err)
	}
	return s.variables
}

func (s *shared) stop() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.helper == nil {
		return nil
	}
	return s.helper.close()
}

// freshName returns a new name that is valid for a vhost, a MariaDB database and a MongoDB database.
func freshName() string { return "beds_test_" + strings.ToLower(rand.Text()[:12]) }
