package devstack

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/devstack/ferret"
	"github.com/beds-go/beds/internal/devstack/mongobin"
)

const cacheSizeFlag = "--wiredTigerCacheSizeGB"

var mongodVersionLine = regexp.MustCompile(`version v(\S+)`)

// mongoDB launches mongod, mongos or FerretDB.
type mongoDB struct {
	engine
	dir    string
	router bool     // the program is mongos, which stores nothing
	flags  []string // added to the program's command line
	port   int
}

func newMongoDB(dir string, options Options) (*mongoDB, error) {
	wanted := os.Getenv(engineVariable)
	if len(options.MongoDBFlags) > 0 {
		wanted = mongodEngine
	}
	chosen, err := chooseEngine(dir, wanted)
	if err != nil {
		return nil, err
	}
	return &mongoDB{engine: chosen, dir: dir, flags: mongoDBFlags(options)}, nil
}

func newMongos(dir string, options Options) (*mongoDB, error) {
	program, err := mongobin.Find("mongos")
	if err != nil {
		return nil, fmt.Errorf("a real MongoDB is needed: %w", err)
	}
	return &mongoDB{engine: engine{program: program}, dir: dir, router: true, flags: mongoDBFlags(options)}, nil
}

func mongoDBFlags(options Options) []string {
	flags := slices.Clone(options.MongoDBFlags)
	if options.MongoDBTestCommands {
		flags = append(flags, "--setParameter", "enableTestCommands=1")
	}
	return flags
}

func (m *mongoDB) ports() []port { return []port{{name: "MongoDB", usual: 27017, number: &m.port}} }

func (m *mongoDB) uri() string { return "mongodb://" + address(m.port) + "/" }

func (m *mongoDB) launch(ctx context.Context, log *os.File) (instance, error) {
	if m.program == "" {
		server, err := ferret.Start(filepath.Join(m.dir, ferretDBEngine), address(m.port), log)
		if err != nil {
			return nil, err
		}
		return server, nil
	}
	if m.router {
		return m.launchProgram(ctx, log)
	}

	data := filepath.Join(m.dir, mongodEngine)
	if err := os.MkdirAll(data, 0o700); err != nil {
		return nil, err
	}
	storage := []string{"--dbpath", data}
	if !slices.Contains(m.flags, cacheSizeFlag) {
		storage = append(storage, cacheSizeFlag, "0.5")
	}
	running, err := m.launchProgram(ctx, log, storage...)
	if err != nil {
		// Remove the data folder if mongod wrote nothing, or later starts would insist on mongod.
		// os.Remove leaves a folder that has files.
		_ = os.Remove(data)
	}
	return running, err
}

func (m *mongoDB) launchProgram(ctx context.Context, log *os.File, storage ...string) (instance, error) {
	network := []string{"--bind_ip", loopback, "--port", strconv.Itoa(m.port), "--nounixsocket", "--quiet"}
	return launchGroup(m.dir, environment(m.dir), log, func(g *group) error {
		if err := g.start(m.program, slices.Concat(network, storage, m.flags)...); err != nil {
			return err
		}
		// The driver waits half a second between tries, so it is asked only once the port is open.
		if err := g.await(ctx, portOpen(m.port)); err != nil {
			return err
		}
		// Skip the ping, because the stack has no client certificate. An open port is enough: mongod opens
		// it last.
		if slices.Contains(m.flags, "requireTLS") {
			return nil
		}
		return g.await(ctx, m.ping)
	})
}

func (m *mongoDB) ping(ctx context.Context) error {
	client, err := mongo.Connect(options.Client().ApplyURI(m.uri()).SetDirect(true))
	if err != nil {
		return err
	}
	defer func() { _ = client.Disconnect(ctx) }()
	return client.Ping(ctx, nil)
}

// describe returns the engine's name and version, such as "mongod 8.0.23". It leaves out a version
// that it cannot learn.
func (m *mongoDB) describe() string {
	if m.program == "" {
		return ferret.Name()
	}
	name := filepath.Base(m.program)
	output, err := exec.Command(m.program, "--version").Output()
	match := mongodVersionLine.FindSubmatch(output)
	if err != nil || match == nil {
		return name
	}
	return name + " " + string(match[1])
}
