package cli_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/devstack/mongobin"
	"github.com/beds-go/beds/internal/testbed"
)

var sharedStack *stack

// stack is a running `beds dev`.
type stack struct {
	dir    string
	cmd    *exec.Cmd
	output transcript
	ended  chan struct{}
	err    error
}

type endpoints struct {
	AMQP     string
	QueueTag string `json:"queue_tag"`
	MariaDB  struct {
		Host, User, Password, Database string
		Port                           int
	}
	MongoDB      struct{ URI, Database string }
	API, Console string
}

// startDev returns once the stack in dir is ready.
func (u user) startDev(dir string, arguments ...string) (*stack, error) {
	s := &stack{dir: dir, cmd: u.command(append([]string{"dev", "--free-ports"}, arguments...)...), ended: make(chan struct{})}
	s.cmd.Stdout, s.cmd.Stderr = &s.output, &s.output
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		defer close(s.ended)
		s.err = s.cmd.Wait()
	}()
	for deadline := time.After(3 * time.Minute); !strings.Contains(s.output.String(), "Ctrl-C stops it"); {
		select {
		case <-time.After(20 * time.Millisecond):
		case <-s.ended:
			return nil, fmt.Errorf("beds dev ended: %w\n%s", s.err, &s.output)
		case <-deadline:
			return nil, errors.Join(fmt.Errorf("beds dev is not ready:\n%s", &s.output), s.interrupt())
		}
	}
	return s, nil
}

func (s *stack) interrupt() error {
	_ = s.cmd.Process.Signal(os.Interrupt)
	<-s.ended
	if s.err != nil {
		return fmt.Errorf("beds dev: %w\n%s", s.err, &s.output)
	}
	return nil
}

func (s *stack) endpoints(t *testing.T) endpoints {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(s.dir, "endpoints.json"))
	must(t, err)
	return decode[endpoints](t, string(text))
}

// processes maps each live process's id to its parent's and its group's.
func processes(t *testing.T) map[int][2]int {
	t.Helper()
	table, err := exec.Command("ps", "-A", "-o", "pid=", "-o", "ppid=", "-o", "pgid=", "-o", "stat=").Output()
	must(t, err)
	all := map[int][2]int{}
	for line := range strings.Lines(string(table)) {
		var id, parent, group int
		var state string
		if _, err := fmt.Sscan(line, &id, &parent, &group, &state); err == nil && state[0] != 'Z' {
			all[id] = [2]int{parent, group}
		}
	}
	return all
}

// leavesNothing checks that end takes the stack's endpoints and every server's processes with it.
func (s *stack) leavesNothing(t *testing.T, end func()) {
	t.Helper()
	groups := map[int]bool{}
	for _, process := range processes(t) {
		if process[0] == s.cmd.Process.Pid {
			groups[process[1]] = true
		}
	}
	if len(groups) < 2 {
		t.Fatalf("found the process groups %v", groups)
	}
	end()
	testbed.Eventually(t, "the servers' processes to go", func() bool {
		for _, process := range processes(t) {
			if groups[process[1]] {
				return false
			}
		}
		return true
	})
	if _, err := os.Stat(filepath.Join(s.dir, "endpoints.json")); err == nil {
		t.Error("endpoints.json is still there")
	}
}

func get(t *testing.T, url string) string {
	t.Helper()
	response, err := http.Get(url)
	must(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(t, err)
	same(t, response.StatusCode, http.StatusOK)
	return string(body)
}

func TestDev_SaysWhereEverythingIs(t *testing.T) {
	t.Parallel()
	e, banner := sharedStack.endpoints(t), sharedStack.output.String()
	same(t, e.QueueTag+" "+e.MariaDB.Database+" "+e.MongoDB.Database, "dev_ beds_dev beds_dev")
	holds(t, banner, e.API, e.Console, e.MongoDB.URI, strconv.Itoa(e.MariaDB.Port))
	if strings.Contains(banner, e.MariaDB.Password) || strings.Contains(banner, e.AMQP) {
		t.Error("the banner shows a password")
	}
	_, err := mongobin.Find("mongod")
	if err != nil || os.Getenv(engineVariable) == "ferretdb" {
		holds(t, banner, "(FerretDB 1.", "FerretDB stands in", "Why: ")
	} else if !regexp.MustCompile(`\(mongod \d+\.\d+`).MatchString(banner) || strings.Contains(banner, "FerretDB") {
		t.Errorf("the banner does not name mongod and its version:\n%s", banner)
	}
	holds(t, get(t, e.Console), "<title>Overview")
	for _, header := range []string{"Host: elsewhere.example", "Origin: https://elsewhere.example"} {
		refusal, err := exec.Command("curl", "-s", "-H", header, e.Console+"/v1/routes").Output()
		must(t, err)
		holds(t, string(refusal), `"code":"forbidden"`)
	}

	created, err := exec.Command("sh", "-c", regexp.MustCompile(`curl .*`).FindString(banner)).Output()
	must(t, err)
	key := fmt.Sprint(decode[record](t, string(created))["id"])
	same(t, shared.reply(t, "fetch", "Orders", key).column("total"), "12.50")

	settings := shared.ok(t, "config", "check")
	holds(t, settings, "log_max_events = 20000", filepath.Join(".beds", "templates"))
	if strings.Contains(settings, e.MariaDB.Password) {
		t.Error("config check shows a password")
	}
}

func TestDev_IsFoundByOtherCommands(t *testing.T) {
	t.Parallel()
	below := filepath.Join(shared.dir, "a", "b")
	must(t, os.MkdirAll(below, 0o700))
	file := filepath.Join(sharedStack.dir, "beds.toml")
	newUser(t).in(below).ok(t, "ping")
	shared.in(t.TempDir()).ok(t, "ping")
	newUser(t).ok(t, "ping", "--config", file)
	newUser(t).with("BEDS_CONFIG="+file).ok(t, "ping")

	// A user's own choice wins over a running stack.
	refused := testbed.NewProxy(t, "")
	refused.Cut()
	url := "amqp://u:p@" + refused.Addr() + "/v"
	writeFile(t, below, "beds.toml", "[broker]\nurl = '"+url+"'\n")
	shared.in(below).fails(t, refused.Addr(), "ping", "--timeout", "2s")
	shared.with("BEDS_BROKER__URL="+url).fails(t, refused.Addr(), "ping", "--timeout", "2s")
	holds(t, shared.ok(t, "config", "check", "--env", "qa"), "beds_qa")
}

func TestDev_RefusesBeforeStartingAnything(t *testing.T) {
	t.Parallel()
	shared.fails(t, "already running", "dev", "--free-ports")
	sharedStack.endpoints(t)

	u := newUser(t)
	u.fails(t, `did you mean "admin"`, "dev", "--free-ports", "--nodes", "admn")
	u.fails(t, "choose another folder", "dev", "--free-ports", "--dir", "Ada's")
	u.fails(t, "env_dev.toml", "dev", "--free-ports", "--env", "prod")
	u.fails(t, "cannot read the templates folder", "dev", "--free-ports", "--templates", "absent")
	writeFile(t, u.dir, "beds.toml", "name = 'Bad'\nstore = 'nowhere'\n")
	u.fails(t, "beds.toml:2", "dev", "--free-ports", "--templates", ".")
	u.fails(t, "was not written by beds dev", "dev", "--free-ports", "--dir", ".")
	if _, err := os.Stat(filepath.Join(u.dir, ".beds", "rabbitmq")); err == nil {
		t.Error("a server was started")
	}
}

func TestDev_KeepsDataOnRestartAndEndsWhenAServerDies(t *testing.T) {
	t.Parallel()
	u, dir := newUser(t), filepath.Join(t.TempDir(), "my stack")
	first, err := u.startDev(dir, "--dir", dir)
	must(t, err)
	t.Cleanup(func() { _ = first.interrupt() })
	before := first.endpoints(t)
	u.ok(t, "write", "Orders", "--key", "kept", `{"customer":"Ada"}`)
	u.ok(t, "write", "Notes", "--key", "kept", `{"title":"Ada"}`)

	var followed transcript
	follower := u.command("logs", "--follow", "--service", "restart")
	follower.Stdout, follower.Stderr = &followed, &followed
	must(t, follower.Start())
	t.Cleanup(func() { _ = follower.Process.Kill(); _ = follower.Wait() })
	logAndAwait := func(t *testing.T, message string) {
		u.ok(t, "write", "Logger", `{"service":"restart","message":"`+message+`"}`)
		testbed.Eventually(t, message, func() bool { return strings.Contains(followed.String(), message) })
	}
	logAndAwait(t, "before the restart")

	testbed.Step(t, "an interrupt stops every node", func(t *testing.T) {
		first.leavesNothing(t, func() { must(t, first.interrupt()) })
		log, err := os.ReadFile(filepath.Join(dir, "nodes.log"))
		must(t, err)
		same(t, strings.Count(string(log), `"message":"stopped"`), 4)
	})

	taken, err := net.Listen("tcp", strings.TrimPrefix(before.API, "http://"))
	must(t, err)
	defer taken.Close()
	writeFile(t, filepath.Join(dir, "templates"), "Pets.toml", "name = 'Pets'\nstore = 'rec'\n[fields]\nname = 'string'\n")
	second, err := u.startDev(dir, "--dir", dir)
	must(t, err)
	t.Cleanup(func() { _ = second.interrupt() })

	testbed.Step(t, "a restart keeps the data and replaces a taken port", func(t *testing.T) {
		holds(t, second.output.String(), "is taken, so the HTTP API uses")
		holds(t, get(t, second.endpoints(t).API+"/v1/data/Orders/kept"), "Ada")
		same(t, u.reply(t, "fetch", "Notes", "kept").column("title"), "Ada")
		u.ok(t, "write", "Pets", `{"name":"Rex"}`)
		logAndAwait(t, "after the restart")
		same(t, strings.Count(followed.String(), "before the restart"), 1)
	})

	testbed.Step(t, "a server that dies ends the stack", func(t *testing.T) {
		text, err := os.ReadFile(filepath.Join(dir, "mariadb", "mariadb.pid"))
		must(t, err)
		pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
		must(t, err)
		second.leavesNothing(t, func() {
			must(t, syscall.Kill(pid, syscall.SIGKILL))
			<-second.ended
		})
		same(t, second.cmd.ProcessState.ExitCode(), 1)
		holds(t, second.output.String(), "MariaDB died")
	})

	testbed.Step(t, "a command says that the stack is not running", func(t *testing.T) {
		project := t.TempDir()
		must(t, os.Rename(dir, filepath.Join(project, ".beds")))
		u.in(project).fails(t, "is not running; start it with `beds dev`", "ping")
	})
}
