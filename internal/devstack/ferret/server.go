// Package ferret runs FerretDB on SQLite in this process, behind a proxy that
// makes it answer as MongoDB does where the product depends on that: writes to
// a database take turns, so that none is lost, a broken unique index is
// error 11000 on the statement that broke it, indexes can be created again, and a
// delete may match any number of documents.
package ferret

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/url"
	"os"
	"sync"

	"github.com/FerretDB/FerretDB/ferretdb"
)

// Server is FerretDB and its proxy.
type Server struct {
	stop  context.CancelFunc
	done  chan struct{}
	cause error // set before done closes
}

// Start serves the databases in dir, an absolute path, on address, and writes errors to log.
func Start(dir, address string, log io.Writer) (*Server, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	// Like MongoDB by default, it does not wait for the disk on each write.
	files := url.URL{Scheme: "file", Path: dir + "/", RawQuery: "_pragma=synchronous(normal)"}
	engine, err := ferretdb.New(&ferretdb.Config{
		Listener:  ferretdb.ListenerConfig{TCP: "127.0.0.1:0"},
		Logger:    slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelError})),
		Handler:   "sqlite",
		SQLiteURL: files.String(),
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open FerretDB: %w", err), listener.Close())
	}

	ctx, stop := context.WithCancel(context.Background())
	s := &Server{stop: stop, done: make(chan struct{})}
	go func() {
		defer close(s.done)
		s.cause = run(ctx, engine, listener)
	}()
	return s, nil
}

// run serves until the server is stopped. It stops the proxy before the engine, so that no write is cut
// short.
func run(ctx context.Context, engine *ferretdb.FerretDB, listener net.Listener) error {
	defer listener.Close()

	var running sync.WaitGroup
	defer running.Wait()
	engineCtx, stopEngine := context.WithCancel(context.WithoutCancel(ctx))
	defer stopEngine()
	// Run has no error of its own to give.
	running.Go(func() { _ = engine.Run(engineCtx) })

	upstream, err := url.Parse(engine.MongoDBURI())
	if err != nil {
		return err
	}
	return (&proxy{upstream: upstream.Host}).serve(ctx, listener)
}

// Wait blocks until the server has ended, and says why it did.
func (s *Server) Wait() error {
	<-s.done
	return s.cause
}

// Stop drops every client, lets running statements finish, and closes the files.
func (s *Server) Stop() {
	s.stop()
	<-s.done
}

// Kill does the same as Stop, because a server inside this process cannot crash on its own.
func (s *Server) Kill() { s.Stop() }
