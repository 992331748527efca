package devstack

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/testbed"
)

// parentVariable turns the test binary into the owner of a stack in that folder.
const parentVariable = "BEDS_DEVSTACK_PARENT"

func TestMain(m *testing.M) {
	if dir := os.Getenv(parentVariable); dir != "" {
		runParent(dir)
	}
	testbed.Main(m)
}

// runParent prints its MariaDB's DSN and process group, then "interrupted" on Ctrl-C.
func runParent(dir string) {
	interrupts := make(chan os.Signal, 1)
	signal.Notify(interrupts, os.Interrupt)
	stack, err := Start(context.Background(), Options{Dir: dir, Only: []Kind{MariaDB}, FreePorts: true})
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println(stack.MariaDBDSN(""), groupOf(stack, MariaDB).watchdog.Process.Pid)
	<-interrupts
	fmt.Println("interrupted")
	_, _ = io.Copy(io.Discard, os.Stdin)
	os.Exit(0)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got error %v, want one with %q", err, part)
		}
	}
}

func start(t *testing.T, options Options) *Stack {
	t.Helper()
	options.FreePorts = true
	stack, err := Start(t.Context(), options)
	check(t, err)
	t.Cleanup(func() { check(t, stack.Stop()) })
	return stack
}

func groupOf(stack *Stack, kind Kind) *group {
	server := stack.Server(kind)
	server.mu.Lock()
	defer server.mu.Unlock()
	return server.running.(*group)
}

// groupIsGone reports whether a process group has ended. It ignores zombies, because a container may never
// reap them.
func groupIsGone(t *testing.T, id int) bool {
	t.Helper()
	table, err := exec.Command("ps", "-A", "-o", "pgid=", "-o", "stat=").Output()
	check(t, err)
	for line := range strings.Lines(string(table)) {
		if fields := strings.Fields(line); fields[0] == strconv.Itoa(id) && fields[1][0] != 'Z' {
			return false
		}
	}
	return true
}
