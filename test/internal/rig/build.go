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

// workshop is what all nodes of a test binary share.
type workshop struct {
	folder string
	// group is the watchdog's process group, which every node joins.
	group int
	// lifeline is kept so that it is not collected, which would close it.
	lifeline *os.File
}

// Taken at start-up, because tests change them.
var (
	startEnvironment = os.Environ()
	startFolder, _   = os.Getwd()
)

// openWorkshop makes the shared folder and starts the watchdog.
var openWorkshop = sync.OnceValues(func() (*workshop, error) {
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
	watchdog.Stdin, watchdog.SysProcAttr = input, &syscall.SysProcAttr{Setpgid: true}
	if err := watchdog.Start(); err != nil {
		return nil, err
	}
	return &workshop{folder: folder, group: watchdog.Process.Pid, lifeline: lifeline}, nil
})

// buildNodes compiles the nodes of this checkout, and returns their folder.
var buildNodes = sync.OnceValues(func() (string, error) {
	shop, err := openWorkshop()
	if err != nil {
		return "", err
	}
	compile := exec.Command("go", "build", "-race=false", "-buildvcs=false", "-o", shop.folder, commands+"beds-...")
	compile.Dir, compile.Env = startFolder, startEnvironment
	if output, err := compile.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the nodes: %w\n%s", err, output)
	}
	return shop.folder, nil
})

// SharedDir makes a folder that outlasts a test, for what several tests use. It is removed when the
// test binary ends, however that happens.
func SharedDir() (string, error) {
	shop, err := openWorkshop()
	if err != nil {
		return "", err
	}
	return os.MkdirTemp(shop.folder, "shared-")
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
