// Package rig runs nodes as users do: the real binaries, each a process of its own.
//
// The binaries are built once for each test binary, without the race detector. No process outlives
// its test.
package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
)

// waitTimeout bounds every wait. It is long because tests share a busy machine.
const waitTimeout = 2 * time.Minute

// Program is a node's binary.
type Program string

// The programs that can be started.
const (
	AppServer Program = "beds-appserver"
	Admin     Program = "beds-admin"
	Segundo   Program = "beds-segundo"
	Tercero   Program = "beds-tercero"
)

// Node is a node's process. It keeps its addresses, file and log across restarts. Only the test's
// own goroutine may start, stop or signal it.
type Node struct {
	// API and Ops are a host and port. API is empty where the settings turn that listener off.
	API, Ops string
	// ConfigFile is what the process is given as --config.
	ConfigFile string

	t       testing.TB
	command Command
	logFile string
	process *exec.Cmd
	ended   chan struct{}
}

// Start returns a node once it is ready. It listens on free loopback ports, whichever the settings name.
func Start(t testing.TB, program Program, settings *config.Config) *Node {
	t.Helper()
	n := Launch(t, program, settings)
	n.AwaitReady()
	return n
}

// Launch returns a node that is starting. The end of its log is shown if the test fails.
func Launch(t testing.TB, program Program, settings *config.Config) *Node {
	t.Helper()
	own := *settings
	api, ops := &own.AppServer.Listen, &own.AppServer.OpsListen
	switch program {
	case Admin:
		api, ops = &own.Admin.Listen, &own.Admin.OpsListen
	case Segundo:
		api, ops = new(""), &own.Segundo.OpsListen
	case Tercero:
		api, ops = new(""), &own.Tercero.OpsListen
	case AppServer:
		// Its addresses are the ones chosen above.
	}
	*ops = testbed.Port(t).Address()
	if *api != "" {
		*api = testbed.Port(t).Address()
	}
	folder, err := buildNodes()
	if err != nil {
		t.Fatalf("rig: %s: %v", program, err)
	}
	return LaunchCommand(t, Command{
		Name:       string(program),
		Binary:     filepath.Join(folder, string(program)),
		ConfigFile: WriteConfig(t, &own),
		API:        *api,
		Ops:        *ops,
	})
}

// Command describes a node whose binary and configuration the test supplies, such as one of an
// earlier release.
type Command struct {
	// Name stands for the node in failures.
	Name       string
	Binary     string
	ConfigFile string
	// Variables, each written as NAME=value, are added to [Environment].
	Variables []string
	// API and Ops are where the configuration makes the node listen.
	API, Ops string
}

// LaunchCommand is [Launch] for a [Command].
func LaunchCommand(t testing.TB, command Command) *Node {
	t.Helper()
	n := &Node{
		API:        command.API,
		Ops:        command.Ops,
		ConfigFile: command.ConfigFile,
		t:          t,
		command:    command,
		logFile:    filepath.Join(t.TempDir(), "node.log"),
	}
	n.Relaunch()
	t.Cleanup(func() {
		_ = n.process.Process.Kill()
		<-n.ended
		if t.Failed() {
			log := n.Log()
			t.Logf("the end of the log of %s:\n%s", n.command.Name, log[max(len(log)-6000, 0):])
		}
	})
	return n
}

// Restart starts a node that has ended, and waits until it is ready.
func (n *Node) Restart() {
	n.t.Helper()
	n.Relaunch()
	n.AwaitReady()
}

// Relaunch starts a node that has ended, and does not wait.
func (n *Node) Relaunch() {
	n.t.Helper()
	if n.Running() {
		n.t.Fatalf("rig: %s is still running", n.command.Name)
	}
	shared, err := openWorkspace()
	n.must(err)
	log, err := os.OpenFile(n.logFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	n.must(err)
	defer log.Close()

	process := exec.Command(n.command.Binary, "--config", n.ConfigFile)
	process.Dir = filepath.Dir(n.ConfigFile)
	process.Env = append(Environment(), n.command.Variables...)
	process.Stdout, process.Stderr = log, log
	process.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: shared.group}
	n.must(process.Start())
	ended := make(chan struct{})
	n.process = process
	n.ended = ended
	go func() {
		defer close(ended)
		_ = process.Wait() // Wait reports the exit status.
	}()
}

// AwaitReady waits for /readyz, and fails the test if the node ends first.
func (n *Node) AwaitReady() {
	n.t.Helper()
	for deadline := time.Now().Add(waitTimeout); ; time.Sleep(10 * time.Millisecond) {
		ready, answer := n.Ready()
		switch {
		case ready:
			return
		case !n.Running():
			n.t.Fatalf("rig: %s ended before it was ready: %s", n.command.Name, n.process.ProcessState)
		case time.Now().After(deadline):
			n.t.Fatalf("rig: %s did not become ready: %s", n.command.Name, answer)
		}
	}
}

// PID returns the id of the latest process.
func (n *Node) PID() int { return n.process.Process.Pid }

// Running reports whether there is a process, frozen or not.
func (n *Node) Running() bool {
	select {
	case <-n.ended:
		return false
	default:
		return n.process != nil
	}
}

// Stop sends SIGTERM, and fails the test unless the node exits with 0.
func (n *Node) Stop() {
	n.t.Helper()
	n.Signal(syscall.SIGTERM)
	if n.Wait() != 0 {
		n.t.Fatalf("rig: after SIGTERM, %s ended with %s", n.command.Name, n.process.ProcessState)
	}
}

// Kill sends SIGKILL, and returns once the node is gone.
func (n *Node) Kill() {
	n.t.Helper()
	n.Signal(syscall.SIGKILL)
	n.Wait()
}

// Freeze sends SIGSTOP.
func (n *Node) Freeze() {
	n.t.Helper()
	n.Signal(syscall.SIGSTOP)
}

// Thaw sends SIGCONT.
func (n *Node) Thaw() {
	n.t.Helper()
	n.Signal(syscall.SIGCONT)
}

// Signal sends a signal to the node. It fails the test if the node has already ended.
func (n *Node) Signal(signal syscall.Signal) {
	n.t.Helper()
	n.must(n.process.Process.Signal(signal))
}

// Wait returns the exit code once the node has ended; it is -1 if a signal ended it.
func (n *Node) Wait() int {
	n.t.Helper()
	select {
	case <-n.ended:
	case <-time.After(waitTimeout):
		n.t.Fatalf("rig: %s did not end", n.command.Name)
	}
	return n.process.ProcessState.ExitCode()
}

func (n *Node) must(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatalf("rig: %s: %v", n.command.Name, err)
	}
}
