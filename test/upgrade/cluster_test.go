//go:build upgrade

package upgrade

import (
	"context"
	"database/sql"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	_ "github.com/go-sql-driver/mysql" // The driver of cluster.sql.
	amqp "github.com/rabbitmq/amqp091-go"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/test/internal/rig"
)

// These repeat testdata/env_upgrade.toml.
const (
	queueTag   = "up_"
	apiKey     = "upgrade-test-api-key"
	consoleKey = "upgrade-test-console-key"
)

var (
	stores = []string{"rel", "rec"}
	// services is in the order in which docs/upgrading.md replaces them.
	services = []string{"admin", "appserver", "segundo", "tercero"}
)

// cluster is one environment: a vhost, databases and a configuration that nodes of both versions share.
type cluster struct {
	released, today *version

	// dir holds the release's configs/, with this test's overlay and templates added.
	dir       string
	variables []string
	amqpURL   string
	relDSN    string
	recURI    string

	amqp  *amqp.Connection
	sql   *sql.DB
	mongo *mongo.Database

	// nodes holds the nodes by name, like "released-admin".
	nodes map[string]*rig.Node
	// front is the version whose gateway and console take the test's HTTP calls.
	front *version
}

// newCluster prepares an environment in which no node has run yet.
func newCluster(t *testing.T, released, today *version) *cluster {
	c := &cluster{
		released: released,
		today:    today,
		dir:      t.TempDir(),
		amqpURL:  testbed.AMQP(t),
		relDSN:   testbed.MariaDB(t),
		nodes:    map[string]*rig.Node{},
		front:    released,
	}
	recURI, recDatabase := testbed.MongoDB(t)
	c.recURI = recURI
	c.variables = []string{
		"BEDS_ENV=upgrade",
		"BEDS_BROKER__URL=" + c.amqpURL,
		"BEDS_REL__DSN=" + c.relDSN,
		"BEDS_REC__URI=" + recURI,
		"BEDS_REC__DATABASE=" + recDatabase,
		"BEDS_SEGUNDO__WAREHOUSE__REL__DSN=" + testbed.MariaDB(t),
		// The spool and the cold files keep their default places, which an upgrade must not move.
		"XDG_STATE_HOME=" + t.TempDir(),
	}
	for _, table := range []string{"ADMIN__REC", "SEGUNDO__REC", "SEGUNDO__WAREHOUSE__REC", "TERCERO__REC"} {
		uri, database := testbed.MongoDB(t)
		c.variables = append(c.variables, "BEDS_"+table+"__URI="+uri, "BEDS_"+table+"__DATABASE="+database)
	}
	c.connect(t, recDatabase)
	c.writeConfig(t)
	c.adoptDatabases(t)
	return c
}

func (c *cluster) connect(t *testing.T, recDatabase string) {
	var err error
	c.amqp, err = amqp.Dial(c.amqpURL)
	rig.Must(t, err)
	t.Cleanup(func() { _ = c.amqp.Close() })

	c.sql, err = sql.Open("mysql", c.relDSN)
	rig.Must(t, err)
	t.Cleanup(func() { _ = c.sql.Close() })

	client, err := mongo.Connect(options.Client().ApplyURI(c.recURI))
	rig.Must(t, err)
	t.Cleanup(func() { _ = client.Disconnect(context.Background()) })
	c.mongo = client.Database(recDatabase)
}

// writeConfig starts from the files that the release shipped. It adds each template of
// testdata/templates once for each store.
func (c *cluster) writeConfig(t *testing.T) {
	rig.Must(t, os.CopyFS(c.dir, os.DirFS(filepath.Join(c.released.source, "configs"))))
	writeFile(t, filepath.Join(c.dir, "env_upgrade.toml"), readFile(t, "testdata/env_upgrade.toml"))
	templates, err := filepath.Glob("testdata/templates/*.toml")
	rig.Must(t, err)
	for _, path := range templates {
		for _, store := range stores {
			name := store + "_" + filepath.Base(path)
			writeFile(t, filepath.Join(c.templatesDir(), name), in(store, readFile(t, path)))
		}
	}
}

func (c *cluster) configFile() string   { return filepath.Join(c.dir, "beds.toml") }
func (c *cluster) templatesDir() string { return filepath.Join(c.dir, "templates") }

// launch starts a node and does not wait for it. The variables override the cluster's.
func (c *cluster) launch(t *testing.T, v *version, service, name string, variables ...string) *rig.Node {
	t.Helper()
	command := rig.Command{
		Name:       name,
		Binary:     v.binary("beds-" + service),
		ConfigFile: c.configFile(),
		Ops:        testbed.Port(t).Address(),
	}
	section := "BEDS_" + strings.ToUpper(service)
	own := []string{"BEDS_ID__NODE=" + name, section + "__OPS_LISTEN=" + command.Ops}
	if service == "appserver" || service == "admin" {
		command.API = testbed.Port(t).Address()
		own = append(own, section+"__LISTEN="+command.API)
	}
	command.Variables = slices.Concat(c.variables, own, variables)
	c.nodes[name] = rig.LaunchCommand(t, command)
	return c.nodes[name]
}

// start starts a version's node of one service, and waits until it is ready.
func (c *cluster) start(t *testing.T, v *version, service string, variables ...string) {
	t.Helper()
	c.launch(t, v, service, nodeName(v, service), variables...).AwaitReady()
}

func (c *cluster) node(v *version, service string) *rig.Node { return c.nodes[nodeName(v, service)] }

func nodeName(v *version, service string) string { return v.name + "-" + service }

// in puts a store's name in place of each STORE in a text.
func in(store, text string) string { return strings.ReplaceAll(text, "STORE", store) }

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	rig.Must(t, err)
	return string(text)
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	rig.Must(t, os.WriteFile(path, []byte(text), 0o600))
}
