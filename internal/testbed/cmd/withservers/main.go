// Command withservers starts throwaway servers for tests.
//
//	withservers go test ./...    run a command with the BEDS_TEST_* variables set
//	withservers                  print the variables, and wait for Ctrl-C
//
// A server whose variable is already set is not started.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/beds-go/beds/internal/devstack"
)

const interruptGrace = 10 * time.Second

func main() {
	private := flag.String("private", "", "run one `server` (RabbitMQ, MariaDB, MongoDB or mongos) under the control of standard input; arguments after -- go to mongod or mongos")
	flag.Parse()

	err := run(devstack.Kind(*private), flag.Args())
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "withservers:", err)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		os.Exit(max(exit.ExitCode(), 1))
	}
	os.Exit(1)
}

func run(private devstack.Kind, arguments []string) error {
	// Catching SIGPIPE lets the clean-up run when the reader of the output has gone.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()

	if private != "" {
		options := devstack.Options{Only: []devstack.Kind{private}, MongoDBFlags: arguments}
		return withServers(ctx, options, func(ctx context.Context, s servers) error {
			return serveRequests(ctx, s, private)
		})
	}
	return withServers(ctx, devstack.Options{Only: unsetKinds()}, func(ctx context.Context, s servers) error {
		if len(arguments) == 0 {
			printExports(s.variables)
			<-ctx.Done()
			return nil
		}
		return runCommand(ctx, arguments, s.variables)
	})
}

func printExports(variables map[string]string) {
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		fmt.Printf("export %s='%s'\n", name, strings.ReplaceAll(variables[name], "'", `'\''`))
	}
	fmt.Fprintln(os.Stderr, "Paste these lines into another shell. Ctrl-C stops the servers and deletes their data.")
}

func runCommand(ctx context.Context, command []string, variables map[string]string) error {
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = interruptGrace
	cmd.Env = os.Environ()
	for name, value := range variables {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	return cmd.Run()
}
