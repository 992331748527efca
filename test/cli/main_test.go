// Package cli_test runs the built beds program as a user would, against `beds dev`.
package cli_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/creack/pty"

	"github.com/beds-go/beds/internal/devstack/mongobin"
)

// engineVariable chooses between mongod and FerretDB. The tests' stacks run the one that the caller asked for.
const engineVariable = "BEDS_MONGODB_ENGINE"

var (
	program string
	// shared has a dev stack running in its folder, for all tests.
	shared user
)

func TestMain(m *testing.M) {
	code, err := runWithStack(m)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func runWithStack(m *testing.M) (code int, err error) {
	root, err := os.MkdirTemp("", "beds-cli-")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(root)) }()
	program = filepath.Join(root, "bin", "beds")
	if output, err := exec.Command("go", "build", "-o", program, "github.com/beds-go/beds/cmd/beds").CombinedOutput(); err != nil {
		return 0, fmt.Errorf("build: %w\n%s", err, output)
	}
	shared = user{home: root, dir: root}
	sharedStack, err = shared.startDev(filepath.Join(root, ".beds"))
	if err != nil {
		return 0, err
	}
	return m.Run(), sharedStack.interrupt()
}

// user is someone with a home of their own, so that no other dev stack on the machine is found.
type user struct {
	home, dir string
	variables []string
	stdin     string
}

func newUser(t *testing.T) user { return user{home: t.TempDir(), dir: t.TempDir()} }

func (u user) in(dir string) user       { u.dir = dir; return u }
func (u user) typing(stdin string) user { u.stdin = stdin; return u }

func (u user) with(variables ...string) user {
	u.variables = slices.Concat(u.variables, variables)
	return u
}

func (u user) command(arguments ...string) *exec.Cmd {
	cmd := exec.Command(program, arguments...)
	cmd.Dir, cmd.Stdin = u.dir, strings.NewReader(u.stdin)
	cmd.Env = append([]string{"HOME=" + u.home, "PATH=" + pathWithMongod(), "TZ=UTC", engineVariable + "=" + os.Getenv(engineVariable)}, u.variables...)
	return cmd
}

// pathWithMongod adds mongod's folder to PATH, because a user's own home has no cache to find it in.
func pathWithMongod() string {
	mongod, err := mongobin.Find("mongod")
	if err != nil {
		return os.Getenv("PATH")
	}
	return os.Getenv("PATH") + ":" + filepath.Dir(mongod)
}

func (u user) run(arguments ...string) (stdout, stderr string, err error) {
	var out, complaints bytes.Buffer
	cmd := u.command(arguments...)
	cmd.Stdout, cmd.Stderr = &out, &complaints
	err = cmd.Run()
	return out.String(), complaints.String(), err
}

// ok returns the output of a command that must succeed.
func (u user) ok(t *testing.T, arguments ...string) string {
	t.Helper()
	stdout, stderr, err := u.run(arguments...)
	if err != nil {
		t.Fatalf("beds %q: %v\n%s", arguments, err, stderr)
	}
	return stdout
}

// fails runs a command that must exit with 1 and complain of cause, and returns its output.
func (u user) fails(t *testing.T, cause string, arguments ...string) string {
	t.Helper()
	stdout, stderr, err := u.run(arguments...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || exit.ExitCode() != 1 || !strings.Contains(stderr, cause) {
		t.Errorf("beds %q: %v, saying %q; want a failure with %q", arguments, err, stderr, cause)
	}
	return stdout
}

// onTerminal returns all that a command shows.
func (u user) onTerminal(t *testing.T, arguments ...string) string {
	t.Helper()
	cmd := u.command(arguments...)
	cmd.Stdin = nil
	terminal, err := pty.Start(cmd)
	must(t, err)
	defer terminal.Close()
	shown, _ := io.ReadAll(terminal) // Linux ends a terminal's output with an error.
	_ = cmd.Wait()
	return strings.ReplaceAll(string(shown), "\r\n", "\n")
}

type record = map[string]any

type reply struct {
	ID           string
	OK, Replayed bool
	Count, Total int
	Cursor       string
	Records      []record
	Error        struct{ Code, Field string }
}

func (u user) reply(t *testing.T, arguments ...string) reply {
	t.Helper()
	return decode[reply](t, u.ok(t, arguments...))
}

// column joins one field of every record.
func (r reply) column(field string) string {
	var values []string
	for _, record := range r.Records {
		values = append(values, fmt.Sprint(record[field]))
	}
	return strings.Join(values, " ")
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil || decoder.More() {
		t.Fatalf("%v in %.500s", err, text)
	}
	return value
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}

func holds(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func writeFile(t *testing.T, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// transcript is the output of a process that is still running.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (r *transcript) Write(text []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(text)
}

func (r *transcript) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}
