package main

import (
	"context"
	"errors"
	"os"

	"github.com/beds-go/beds/internal/devstack"
	"github.com/beds-go/beds/internal/testbed/control"
)

// servers are those that this process runs, and the variables that lead to them.
type servers struct {
	stack     *devstack.Stack // nil when there are none
	variables map[string]string
}

func unsetKinds() []devstack.Kind {
	var kinds []devstack.Kind
	for kind, variable := range map[devstack.Kind]string{
		devstack.RabbitMQ: control.AMQPURL,
		devstack.MariaDB:  control.MariaDBDSN,
		devstack.MongoDB:  control.MongoDBURI,
	} {
		if os.Getenv(variable) == "" {
			kinds = append(kinds, kind)
		}
	}
	return kinds
}

// withServers runs use beside the servers of options.Only, in a temporary folder. A server that dies
// cancels use, and its log is the error.
func withServers(ctx context.Context, options devstack.Options, use func(context.Context, servers) error) (err error) {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	variables := map[string]string{control.Program: program}
	if len(options.Only) == 0 {
		return use(ctx, servers{variables: variables})
	}

	dir, err := os.MkdirTemp("", "beds-test-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	options.Dir = dir
	options.FreePorts = true
	options.Management = true
	options.MongoDBTestCommands = true
	stack, err := devstack.Start(ctx, options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stack.Stop()) }()

	for name, value := range map[string]string{
		control.AMQPURL:       stack.AMQPURL("/"),
		control.ManagementURL: stack.ManagementURL(),
		control.MariaDBDSN:    stack.MariaDBDSN(""),
		control.MongoDBURI:    stack.MongoDBURI(),
	} {
		if value != "" {
			variables[name] = value
		}
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	used := make(chan error, 1)
	go func() { used <- use(ctx, servers{stack: stack, variables: variables}) }()
	select {
	case err := <-used:
		return err
	case death := <-stack.Died():
		cancel()
		return errors.Join(death, <-used)
	}
}
