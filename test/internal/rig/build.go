package rig

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
)

const commands = "github.com/beds-go/beds/cmd/"

// watchdogScript removes the binaries and kills its process group when its input ends. Only the
// test binary holds the other end of that pipe, so a timeout, a panic or SIGKILL closes it too.
const watchdogScript = `trap '' HUP INT TERM; read -r _; rm -rf "$1"; kill -s KILL 0`

// workspace is what all nodes of a test binary share.
type workspace struct {
	folder string
	// group is the watchdog's process group, which every node joins.
	group int
	// lifeline is the write end of the watchdog's input. It is kept here because the garbage collector
	// would close it.
	lifeline *os.File
}

// These are captured at start-up, because tests change the environment and the working folder.
var (
	startEnvironment = os.Environ()
	startFolder, _   = os.Getwd()
)

// openWorkspace makes the shared folder and starts the watchdog.
var openWorkspace = sync.OnceValues(func() (*workspace, error) {
	folder, err := os.MkdirTemp("", "beds-rig-")
	if err != nil {
		return nil, err
	}
	input, lifeline, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer input.Close()
	watchdog := exec.Command("/bin/sh", "-c", watchdogScript, "beds-watchdog", folder)
	watchdog.Stdin = input
	watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if err := watchdog.Start(); err != nil {
		return nil, err
	}
	return &workspace{folder: folder, group: watchdog.Process.Pid, lifeline: lifeline}, nil
})

// buildNodes compiles the nodes of this checkout, and returns their folder.
var buildNodes = sync.OnceValues(func() (string, error) {
	shared, err := openWorkspace()
	if err != nil {
		return "", err
	}
	compile := exec.Command("go", "build", "-race=false", "-buildvcs=false", "-o", shared.folder, commands+"beds-...")
	compile.Dir = startFolder
	compile.Env = startEnvironment
	if output, err := compile.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the nodes: %w\n%s", err, output)
	}
	return shared.folder, nil
})

// SharedDir makes a folder that outlasts a test, for what several tests use. It is removed when the
// test binary ends, however that happens.
func SharedDir() (string, error) {
	shared, err := openWorkspace()
	if err != nil {
		return "", err
	}
	return os.MkdirTemp(shared.folder, "shared-")
}

// Environment returns the test's variables without the BEDS_ ones, which would override a
// program's configuration file.
func Environment() (variables []string) {
	for _, variable := range startEnvironment {
		if !strings.HasPrefix(variable, "BEDS_") {
			variables = append(variables, variable)
		}
	}
	return variables
}
