package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/cli/devdir"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

// connectTimeout is short so that a missing broker is reported quickly. --timeout overrides it.
const connectTimeout = 3 * time.Second

// choseConfig reports whether the user has chosen a configuration, by a flag, a variable or a
// beds.toml in this folder. If so, commands must not fall back to a dev stack.
func (a *app) choseConfig() bool {
	_, err := os.Lstat("beds.toml")
	return a.configFile != "" || os.Getenv("BEDS_CONFIG") != "" || !errors.Is(err, fs.ErrNotExist) ||
		cmp.Or(a.env, os.Getenv("BEDS_ENV"), "dev") != "dev" ||
		slices.ContainsFunc(os.Environ(), func(entry string) bool {
			return strings.HasPrefix(strings.ToUpper(entry), "BEDS_BROKER__URL")
		})
}

// findStack returns the dev stack to use, or "" for none. It prefers the nearest stack if that is
// running, then the only one that runs elsewhere, then the nearest stopped one.
func (a *app) findStack() (devdir.Dir, error) {
	if a.choseConfig() {
		return "", nil
	}
	here, err := os.Getwd()
	if err != nil {
		return "", err
	}
	nearest := devdir.Nearest(here)
	if nearest != "" && nearest.Running() {
		return nearest, nil
	}
	running := devdir.Registered()
	switch len(running) {
	case 0:
		return nearest, nil
	case 1:
		if isTerminal(a.stderr) {
			a.note("Using the dev stack in %s.", running[0])
		}
		return running[0], nil
	}
	var choices strings.Builder
	for _, dir := range running {
		fmt.Fprintf(&choices, "\n  --config %s", dir.Config())
	}
	return "", fmt.Errorf("%d dev stacks are running; choose one:%s", len(running), &choices)
}

// settings loads the configuration, for a command that needs no server.
func (a *app) settings() (*config.Config, error) {
	stack, err := a.findStack()
	if err != nil {
		return nil, err
	}
	return a.load(stack)
}

// load reads a dev stack's configuration or, for "", the one that the flags and environment choose.
func (a *app) load(stack devdir.Dir) (*config.Config, error) {
	if a.given("config") && a.configFile == "" {
		return nil, errors.New("--config is empty")
	}
	options := config.Options{File: a.configFile, Env: a.env}
	if stack != "" {
		options.File = stack.Config()
	}
	return config.Load(options)
}

// session is a connected client and the settings it was made from.
type session struct {
	*client.Client
	settings *config.Config
}

// connect returns a session, which the caller must close.
func (a *app) connect(ctx context.Context) (*session, error) {
	if a.timeout <= 0 {
		return nil, errors.New("--timeout must be above zero")
	}
	if cause := protocol.CheckTenant(a.tenant); cause != nil && (a.tenant != "" || a.given("tenant")) {
		return nil, cause
	}
	stack, err := a.findStack()
	switch {
	case err != nil:
		return nil, err
	case stack == "" || stack.Ready():
	case stack.Running():
		return nil, fmt.Errorf("the dev stack in %s is starting or stopping; try again in a moment", stack)
	default:
		return nil, fmt.Errorf("the dev stack in %s is not running; start it with `beds dev`, or give --config", stack)
	}
	settings, err := a.load(stack)
	if err != nil {
		return nil, err
	}
	if err := settings.CheckClient(); err != nil {
		return nil, err
	}
	options, err := settings.Broker.Client("beds CLI")
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithTimeout(ctx, a.timeoutOr(connectTimeout))
	defer cancel()
	options.Timeout = a.timeout
	options.Tenant = a.tenant
	connected, err := client.Dial(ctx, options)
	switch {
	case err == nil:
		return &session{connected, settings}, nil
	case stack == "" && !a.choseConfig():
		return nil, fmt.Errorf("no dev stack is running: start one with `beds dev`, or give --config (the built-in settings gave %w)", err)
	}
	return nil, err
}

// afterRead rewords the timeout error of a read. The client's own message advises repeating the
// request with the same id, which only makes sense for a write.
func afterRead(err error) error {
	if errors.Is(err, event.CodeTimeout) {
		return event.Errorf(event.CodeTimeout, "", "no answer in time; `beds ping` shows which nodes answer, and --timeout waits longer")
	}
	return err
}

// timeoutOr returns --timeout if it was given, and otherwise the command's usual timeout.
func (a *app) timeoutOr(usual time.Duration) time.Duration {
	if a.given("timeout") {
		return a.timeout
	}
	return usual
}
