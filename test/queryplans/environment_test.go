//go:build mongod

package queryplans

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const ordersTemplate = `
name = "Orders"
store = "rec"
changes = true
audit = true

[fields]
number = { type = "string", required = true }
customer = "string"
status = "string"
total = "integer"

[[indexes]]
fields = ["number"]
unique = true

[[indexes]]
fields = ["customer"]

[[indexes]]
fields = ["status", "total"]
`

const salesTemplate = `
name = "Sales"
store = "rec"

[fields]
region = "string"
sold = "datetime"

[[rollups]]
name = "Regions"
group_by = ["region"]
measures = { sales = "count" }
schedule = "@every 24h"
`

const copiesTemplate = `
name = "Copies"
store = "rec"

[fields]
region = "string"
sold = "datetime"
`

// environment is the four nodes, their databases and a client.
type environment struct {
	// owner is the test whose end stops the nodes.
	owner     *testing.T
	settings  *config.Config
	nodes     map[rig.Program]*rig.Node
	databases map[database]*mongo.Database
	client    *client.Client
}

func newEnvironment(t *testing.T) *environment {
	settings := nodetest.Config(t)
	nodetest.AddWarehouse(t, settings)
	settings.Templates.Dir = nodetest.Templates(t, ordersTemplate, salesTemplate, copiesTemplate)
	settings.AppServer.Stores = []string{"rec"}
	settings.Admin.CollectDeadLetters = true
	settings.Admin.AuditRetention = config.Duration(24 * time.Hour)
	settings.Segundo.RollupGrace = 0
	// The nodes' own events would make the logs differ from run to run.
	settings.Log.Ship = false
	return &environment{
		owner:    t,
		settings: settings,
		nodes:    map[rig.Program]*rig.Node{},
		databases: map[database]*mongo.Database{
			recordsDatabase: rig.Mongo(t, settings.Rec),
			coolDatabase:    rig.Mongo(t, settings.Segundo.Warehouse.Rec),
			adminDatabase:   rig.Mongo(t, settings.Admin.Rec),
			segundoDatabase: rig.Mongo(t, settings.Segundo.Rec),
			terceroDatabase: rig.Mongo(t, settings.Tercero.Rec),
		},
		client: nodetest.Client(t, settings),
	}
}

// start starts nodes with the present settings, and waits until they are ready.
func (e *environment) start(programs ...rig.Program) {
	for _, program := range programs {
		e.nodes[program] = rig.Launch(e.owner, program, e.settings)
	}
	for _, program := range programs {
		e.nodes[program].AwaitReady()
	}
}

// restart makes a node take up the present settings, and do what it does at start.
func (e *environment) restart(program rig.Program) {
	e.nodes[program].Stop()
	e.start(program)
}

// collection returns the first of the expected collections that has the name.
func (e *environment) collection(name string) *mongo.Collection {
	at := slices.IndexFunc(expectedCollections, func(c expectedCollection) bool { return c.name == name })
	return e.databases[expectedCollections[at].database].Collection(name)
}

func (e *environment) count(t *testing.T, collection string, filter bson.M) int {
	t.Helper()
	count, err := e.collection(collection).CountDocuments(t.Context(), filter)
	rig.Must(t, err)
	return int(count)
}

func (e *environment) awaitCount(t *testing.T, collection string, filter bson.M, want int) {
	t.Helper()
	what := fmt.Sprintf("%d documents of %s to match %v", want, collection, filter)
	rig.Await(t, what, func() bool { return e.count(t, collection, filter) == want })
}

// parseRequest reads a request from JSON that is formatted as by fmt.Sprintf.
func parseRequest(t *testing.T, format string, arguments ...any) event.Request {
	t.Helper()
	return decode[event.Request](t, fmt.Appendf(nil, format, arguments...))
}

func decode[T any](t *testing.T, text []byte) (value T) {
	t.Helper()
	rig.Must(t, json.Unmarshal(text, &value))
	return value
}

// do sends a request that must succeed.
func (e *environment) do(t *testing.T, format string, arguments ...any) event.Reply {
	t.Helper()
	reply, err := e.client.Do(t.Context(), parseRequest(t, format, arguments...))
	rig.Must(t, err)
	return reply
}

// first returns the first record that a request is answered with.
func first[T any](t *testing.T, e *environment, format string, arguments ...any) T {
	t.Helper()
	reply := e.do(t, format, arguments...)
	if len(reply.Records) == 0 {
		t.Fatalf("no record answers %s", fmt.Sprintf(format, arguments...))
	}
	return decode[T](t, reply.Records[0])
}

// doAll sends requests that must all succeed.
func (e *environment) doAll(t *testing.T, requests []event.Request) {
	t.Helper()
	for _, reply := range e.client.DoAll(t.Context(), requests) {
		rig.Must(t, reply.Err())
	}
}

// sendAll queues requests, and waits for no reply.
func (e *environment) sendAll(t *testing.T, requests []event.Request) {
	t.Helper()
	for _, confirm := range e.client.SendAll(t.Context(), requests) {
		rig.Must(t, confirm.Err())
	}
}

// readPages follows a request's cursor to the end. It fails if there is no record, since any plan
// for a search that finds nothing may look good.
func (e *environment) readPages(t *testing.T, request event.Request, options ...client.Option) {
	t.Helper()
	records := 0
	for {
		reply, err := e.client.Do(t.Context(), request, options...)
		rig.Must(t, err)
		records += reply.Count
		if reply.Cursor == "" {
			break
		}
		request.Cursor = reply.Cursor
	}
	if records == 0 {
		t.Fatalf("no record answers %s of %s%s", request.Op, request.Where, request.Args)
	}
}

// pagesStep is a step that reads all pages of one request.
func pagesStep(name, request string) step {
	return step{name, func(t *testing.T, e *environment) {
		e.readPages(t, parseRequest(t, "%s", request))
	}}
}
