package devstack

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

const (
	// watchdogScript kills its process group when its input ends. Only this
	// process holds the other end of that pipe, so even SIGKILL closes it.
	watchdogScript = `trap '' HUP INT TERM; read -r _; kill -s KILL 0`

	// launchScript tries to raise the limit on open files, which can be as low as 256, and then runs the
	// program.
	launchScript = `ulimit -S -n 10240 2>/dev/null; exec "$@"`

	stopTimeout  = 30 * time.Second
	pollInterval = 50 * time.Millisecond
	probeTimeout = 10 * time.Second
)

// group holds the processes of one server. They form their own process group, led by a watchdog, so that
// Ctrl-C on the terminal is not sent to them.
type group struct {
	dir         string
	environment []string
	log         *os.File

	watchdog *exec.Cmd
	lifeline *os.File // the write end of the watchdog's input
	children sync.WaitGroup
	server   *os.Process // the last process started, which Stop signals

	// alive is cancelled when any started process ends. Its cause says which one did.
	alive context.Context
	fail  context.CancelCauseFunc
}

// launchGroup runs steps in a new group, and kills the group if they fail.
func launchGroup(dir string, environment []string, log *os.File, steps func(*group) error) (instance, error) {
	input, lifeline, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer input.Close()

	watchdog := exec.Command("/bin/sh", "-c", watchdogScript, "beds-watchdog")
	watchdog.Dir = dir
	watchdog.Env = environment
	watchdog.Stdin = input
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := watchdog.Start(); err != nil {
		return nil, errors.Join(err, lifeline.Close())
	}

	g := &group{dir: dir, environment: environment, log: log, watchdog: watchdog, lifeline: lifeline}
	g.alive, g.fail = context.WithCancelCause(context.Background())
	if err := steps(g); err != nil {
		g.Kill()
		return nil, err
	}
	return g, nil
}

func (g *group) command(program string, arguments []string) *exec.Cmd {
	cmd := exec.Command("/bin/sh", append([]string{"-c", launchScript, "sh", program}, arguments...)...)
	cmd.Dir = g.dir
	cmd.Env = g.environment
	cmd.Stdout, cmd.Stderr = g.log, g.log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.watchdog.Process.Pid}
	return cmd
}

// run runs a program to its end.
func (g *group) run(ctx context.Context, program string, arguments ...string) error {
	cmd := g.command(program, arguments)
	if err := cmd.Start(); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	if err := cmd.Wait(); err != nil {
		return fmt.Errorf("%s: %w", filepath.Base(program), errors.Join(err, ctx.Err()))
	}
	return nil
}

// start starts a program that should keep running.
func (g *group) start(program string, arguments ...string) error {
	cmd := g.command(program, arguments)
	if err := cmd.Start(); err != nil {
		return err
	}
	g.server = cmd.Process
	g.children.Go(func() {
		_ = cmd.Wait()
		g.fail(fmt.Errorf("%s ended (%s)", filepath.Base(program), cmd.ProcessState))
	})
	return nil
}

// await polls until probe passes, a process ends, or ctx does.
func (g *group) await(ctx context.Context, probe func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(g.alive, cancel)()

	for {
		attempt, done := context.WithTimeout(ctx, probeTimeout)
		err := probe(attempt)
		done()
		if err == nil {
			return nil
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			if g.alive.Err() != nil {
				return context.Cause(g.alive)
			}
			return fmt.Errorf("no answer in time: %w", err)
		}
	}
}

func (g *group) Wait() error {
	<-g.alive.Done()
	return context.Cause(g.alive)
}

func (g *group) Stop() {
	_ = g.server.Signal(syscall.SIGTERM)
	// A frozen server acts on SIGTERM only once it runs again.
	_ = g.server.Signal(syscall.SIGCONT)
	select {
	case <-g.alive.Done():
	case <-time.After(stopTimeout):
	}
	g.Kill()
}

// Kill kills every process of the group, and waits for them. It cannot hit an unrelated process: the
// group's id is the watchdog's process id, which is not reused until the watchdog has been waited for.
func (g *group) Kill() {
	_ = syscall.Kill(-g.watchdog.Process.Pid, syscall.SIGKILL)
	_ = g.lifeline.Close()
	_ = g.watchdog.Wait()
	g.children.Wait()
}
