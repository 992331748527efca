// Package devstack runs private RabbitMQ, MariaDB and MongoDB servers under one
// folder, on loopback only and without root. No server outlives the process
// that started it, however that process ends.
package devstack

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/gofrs/flock"
	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/devstack/freeport"
)

// User is the one account on RabbitMQ and on MariaDB.
const User = "beds"

const (
	loopback = "127.0.0.1"

	// unsafeCharacters may not appear in the folder's path. Each has a special meaning in SQLite's file
	// URIs, FerretDB's file search, MariaDB's lists of folders, or the shell commands that RabbitMQ builds
	// from its path. A quote, for example, makes RabbitMQ hang at start.
	unsafeCharacters = `?#%*[\:'"$` + "`"

	startAttempts = 3
)

// errLocked means that another stack is running on the folder.
var errLocked = errors.New("another dev stack is running on this folder")

// Options say what Start runs.
type Options struct {
	// Dir holds the data, logs, ports and passwords. It is made if missing.
	Dir string
	// Only limits the stack to these servers; empty means all three.
	Only []Kind
	// Vhosts and Databases (MariaDB's) exist once Start returns.
	Vhosts    []string
	Databases []string
	// FreePorts leaves the usual ports (5672, 3306, 27017) alone.
	FreePorts bool
	// Management turns on RabbitMQ's HTTP API.
	Management bool
	// MariaDBFlags are added to the server's command line. RabbitMQ's counterpart is a file
	// in rabbitmq/conf.d under Dir.
	MariaDBFlags []string
	// MongoDBFlags are added to the command line of mongod or mongos. With any, FerretDB cannot stand in.
	MongoDBFlags []string
	// MongoDBTestCommands turns on mongod's fail points. They let any client break the server, so
	// they are for tests only.
	MongoDBTestCommands bool
	// PortMoved, if set, is called when a port is taken and another is used in its place.
	PortMoved func(name string, taken, free int)
}

// Stack is a set of running servers. It is safe for concurrent use.
type Stack struct {
	options Options
	lock    *flock.Flock
	state   *state
	servers map[Kind]*Server
	died    chan error

	rabbitMQ *rabbitMQ
	mariaDB  *mariaDB
	mongoDB  *mongoDB
}

// Start starts the servers in parallel and returns once all of them answer.
// ctx bounds the start only: the servers run until Stop.
func Start(ctx context.Context, options Options) (*Stack, error) {
	dir, err := makeFolder(options.Dir)
	if err != nil {
		return nil, err
	}
	options.Dir = dir
	if len(options.Only) == 0 {
		options.Only = []Kind{RabbitMQ, MariaDB, MongoDB}
	}

	s := &Stack{
		options: options,
		lock:    flock.New(filepath.Join(dir, "servers.lock")),
		servers: map[Kind]*Server{},
		died:    make(chan error, len(options.Only)),
	}
	locked, err := s.lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("lock %s: %w", dir, err)
	}
	if !locked {
		return nil, fmt.Errorf("%s: %w; stop it or choose another folder", dir, errLocked)
	}
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Stop())
	}
	return s, nil
}

func makeFolder(dir string) (string, error) {
	if dir == "" {
		return "", errors.New("the dev stack needs a folder")
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	if err := CheckFolder(dir); err != nil {
		return "", err
	}
	return dir, os.MkdirAll(dir, 0o700)
}

// CheckFolder refuses an absolute path that the servers cannot work under.
func CheckFolder(dir string) error {
	if i := strings.IndexAny(dir, unsafeCharacters); i >= 0 {
		return fmt.Errorf("the servers cannot keep data under %q, because of the %q in it; choose another folder", dir, dir[i])
	}
	return nil
}

func (s *Stack) start(ctx context.Context) error {
	var err error
	if s.state, err = loadState(filepath.Join(s.options.Dir, "servers.json")); err != nil {
		return err
	}
	for _, kind := range s.options.Only {
		if err := s.add(kind); err != nil {
			return err
		}
	}

	starts, ctx := errgroup.WithContext(ctx)
	for _, server := range s.servers {
		starts.Go(func() error { return s.startOnFreePorts(ctx, server) })
	}
	return starts.Wait()
}

// add prepares a server and finds its programs, so that a missing program is reported before anything
// starts.
func (s *Stack) add(kind Kind) error {
	var (
		dir    = filepath.Join(s.options.Dir, strings.ToLower(string(kind)))
		server = &Server{kind: kind, dir: dir, died: s.died}
		err    error
	)
	switch kind {
	case RabbitMQ:
		s.rabbitMQ, err = newRabbitMQ(dir, s.state.RabbitMQPassword, s.options)
		server.launcher = s.rabbitMQ
	case MariaDB:
		s.mariaDB, err = newMariaDB(dir, s.state.MariaDBPassword, s.options)
		server.launcher = s.mariaDB
	case MongoDB:
		s.mongoDB, err = newMongoDB(dir, s.options)
		server.launcher = s.mongoDB
	case Mongos:
		s.mongoDB, err = newMongos(dir, s.options)
		server.launcher = s.mongoDB
	default:
		err = fmt.Errorf("unknown server %q: choose from %s, %s and %s", kind, RabbitMQ, MariaDB, MongoDB)
	}
	if err != nil {
		return err
	}
	s.servers[kind] = server
	return os.MkdirAll(dir, 0o700)
}

// startOnFreePorts chooses a server's ports and starts it. It tries again if another process took a port
// before the server could bind it.
func (s *Stack) startOnFreePorts(ctx context.Context, server *Server) error {
	ports := server.launcher.ports()
	for attempt := 1; ; attempt++ {
		for _, p := range ports {
			var err error
			if *p.number, err = s.Port(p.name, p.usual); err != nil {
				return err
			}
		}
		err := server.Start(ctx)
		if err == nil || ctx.Err() != nil || attempt == startAttempts {
			return err
		}
		if !slices.ContainsFunc(ports, func(p port) bool { return !freeport.IsFree(*p.number) }) {
			return err
		}
	}
}

// Server returns one server, to stop and start alone; nil if Options.Only left it out.
func (s *Stack) Server(kind Kind) *Server { return s.servers[kind] }

// Died receives an error, with the end of the log, for each server that ends unexpectedly. The other
// servers keep running. The channel is never closed.
func (s *Stack) Died() <-chan error { return s.died }

// Stop shuts every server down, waits for it and frees the folder. It may be called again.
func (s *Stack) Stop() error {
	var stops sync.WaitGroup
	for _, server := range s.servers {
		stops.Go(server.close)
	}
	stops.Wait()
	if s.state != nil {
		s.state.releasePorts()
	}
	return s.lock.Unlock()
}
