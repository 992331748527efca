package dev

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/beds-go/beds/internal/cli/devdir"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/devstack"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/template"
)

const (
	slowStart = 15 * time.Second
	// drainAfterDeath limits each node's drain once a server has died. A drain that needs that server
	// would only wait out its full timeout.
	drainAfterDeath = 3 * time.Second
)

// run holds the state of one run of `beds dev`.
type run struct {
	dir             devdir.Dir
	templates       string
	nodes           []Node
	freePorts, demo bool
	stdout, stderr  io.Writer

	stack     *devstack.Stack
	settings  *config.Config
	served    *template.Set
	running   []*runningNode
	nodeEnded chan error
	// shutDown counts the nodes that `beds node shutdown` has ended. The stack stops after the last.
	shutDown atomic.Int32
}

type runningNode struct {
	stop  context.CancelFunc
	ended chan struct{}
	err   error // set before ended closes
}

func (r *run) run(ctx context.Context) (err error) {
	began := time.Now()
	if err := devstack.CheckFolder(string(r.dir)); err != nil {
		return err
	}
	if err := r.checkConfigIsOurs(); err != nil {
		return err
	}
	release, err := r.dir.Claim(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, release()) }()
	if err := r.prepare(); err != nil {
		return err
	}

	fmt.Fprintf(r.stdout, "Starting RabbitMQ, MariaDB and MongoDB in %s\n", r.dir)
	r.stack, err = devstack.Start(ctx, devstack.Options{
		Dir: string(r.dir), Vhosts: []string{vhost}, Databases: []string{database, database + "_warehouse"}, FreePorts: r.freePorts,
		PortMoved: func(name string, taken, free int) {
			fmt.Fprintf(r.stdout, "Port %d is taken, so %s uses %d\n", taken, name, free)
		},
	})
	if ctx.Err() != nil && err != nil {
		fmt.Fprintln(r.stdout, "Stopped.")
		return nil
	}
	if err != nil {
		return err
	}
	defer func() {
		if err = errors.Join(err, r.stack.Stop()); err == nil {
			fmt.Fprintln(r.stdout, "Stopped. The data is kept.")
		}
	}()
	if err := r.configure(); err != nil {
		return err
	}

	log, err := r.openNodeLog()
	if err != nil {
		return err
	}
	defer log.Close()
	failure := r.serve(ctx, log, began)
	if failure == nil {
		fmt.Fprintln(r.stdout, "\nStopping; Ctrl-C again ends it at once")
	}
	return errors.Join(failure, r.dir.Withdraw(), r.stopNodes(failure != nil))
}

func (r *run) openNodeLog() (*os.File, error) {
	path := r.dir.Join(nodeLog)
	if err := os.Rename(path, path+".old"); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	return os.OpenFile(path, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
}

// serve starts the nodes and waits. It returns nil when ctx ends or an operator has shut every node
// down, and an error if a server or a node dies.
func (r *run) serve(ctx context.Context, log io.Writer, began time.Time) error {
	r.nodeEnded = make(chan error, len(r.nodes))
	for _, service := range r.nodes {
		slow := time.AfterFunc(slowStart, func() {
			fmt.Fprintf(r.stdout, "Still waiting for %s; %s says why\n", service.Name, r.dir.Join(nodeLog))
		})
		err := r.await(ctx, r.startNode(service, log))
		slow.Stop()
		if err != nil || ctx.Err() != nil {
			return err
		}
	}
	if err := r.dir.Register(); err != nil {
		fmt.Fprintf(r.stderr, "Commands in other folders will need --config %s: %v\n", r.dir.Config(), err)
	}
	endpoints := r.endpoints()
	if err := r.dir.Announce(endpoints); err != nil {
		return err
	}
	r.printBanner(endpoints, time.Since(began))
	if r.demo {
		stopDemo := r.startDemo(ctx)
		defer stopDemo()
	}
	return r.await(ctx, nil)
}

// await waits until ready is closed, ctx ends, a server dies, or nodeEnded has a result.
func (r *run) await(ctx context.Context, ready <-chan struct{}) error {
	select {
	case <-ready:
	case <-ctx.Done():
	case err := <-r.stack.Died():
		return err
	case err := <-r.nodeEnded:
		return err
	}
	return nil
}

// startNode runs a node in the background. Each has its own context, so they can be stopped one at a time.
func (r *run) startNode(service Node, log io.Writer) (ready <-chan struct{}) {
	ctx, stop := context.WithCancel(context.Background())
	running := &runningNode{stop: stop, ended: make(chan struct{})}
	r.running = append(r.running, running)
	readiness, markReady := context.WithCancel(context.Background())
	settings := *r.settings
	// This is the stack's only appServer, so it serves every tenant.
	settings.AppServer.Tenants = append(settings.DedicatedTenants(), config.CommonTenants)
	go func() {
		defer close(running.ended)
		err := service.Run(ctx, &settings, node.Options{Stderr: log, Ready: func(node.Addresses) { markReady() }})
		switch {
		case ctx.Err() == nil && err == nil:
			fmt.Fprintf(r.stdout, "%s was shut down by an operator\n", service.Name)
			if int(r.shutDown.Add(1)) == len(r.nodes) {
				r.nodeEnded <- nil
			}
		case ctx.Err() == nil:
			r.nodeEnded <- fmt.Errorf("%s ended: %w\nits log is %s", service.Name, err, r.dir.Join(nodeLog))
		case err != nil && !errors.Is(err, context.Canceled):
			running.err = fmt.Errorf("%s did not stop cleanly: %w", service.Name, err)
		}
	}()
	return readiness.Done()
}

// stopNodes stops the nodes in reverse order. After a failure it waits only briefly for each, and
// drops their errors, which would bury the cause.
func (r *run) stopNodes(afterFailure bool) (err error) {
	for _, running := range slices.Backward(r.running) {
		running.stop()
		if !afterFailure {
			<-running.ended
			err = errors.Join(err, running.err)
			continue
		}
		select {
		case <-running.ended:
		case <-time.After(drainAfterDeath):
		}
	}
	return err
}
