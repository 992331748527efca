//go:build mongod

package deploy_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	unauthorized = 13

	// petsTemplate uses what needs the most of MongoDB: a unique index, outboxes and a rollup.
	petsTemplate = `name = "Pets"
store = "rec"
audit = true
changes = true
[fields]
name = { type = "string", required = true }
legs = "integer"
[[indexes]]
fields = ["name"]
unique = true
[[rollups]]
name = "PetCount"
measures = { pets = "count" }
`
)

// mongoDBAccounts are the five users of an environment, each with its own database.
type mongoDBAccounts struct {
	records, admin, segundo, warehouse, tercero config.Rec
}

func TestCreateEnv_MongoDBRoles(t *testing.T) {
	t.Parallel()
	server := startGuardedMongoDB(t)
	accounts := mongoDBAccounts{
		records:   server.account(t, "appserver", func(c *config.Config) config.Rec { return c.Rec }),
		admin:     server.account(t, "admin", func(c *config.Config) config.Rec { return c.Admin.Rec }),
		segundo:   server.account(t, "segundo", func(c *config.Config) config.Rec { return c.Segundo.Rec }),
		warehouse: server.account(t, "segundo", func(c *config.Config) config.Rec { return c.Segundo.Warehouse.Rec }),
		tercero:   server.account(t, "tercero", func(c *config.Config) config.Rec { return c.Tercero.Rec }),
	}
	t.Run("every node does its work", accounts.nodesWork)
	t.Run("no account reaches another's database", accounts.databasesAreApart)
	t.Run("a node on another's database stops with the cause", accounts.misplacedNodeStops)
}

func (a mongoDBAccounts) settings(t *testing.T) *config.Config {
	settings := nodetest.Config(t)
	nodetest.AddWarehouse(t, settings)
	settings.Templates.Dir = nodetest.Templates(t, petsTemplate)
	settings.Admin.CollectDeadLetters = true
	settings.Rec = a.records
	settings.Admin.Rec = a.admin
	settings.Segundo.Rec = a.segundo
	settings.Segundo.Warehouse.Rec = a.warehouse
	settings.Tercero.Rec = a.tercero
	return settings
}

func (a mongoDBAccounts) nodesWork(t *testing.T) {
	settings := a.settings(t)
	var nodes []*rig.Node
	for _, program := range []rig.Program{rig.Admin, rig.AppServer, rig.Segundo, rig.Tercero} {
		nodes = append(nodes, rig.Start(t, program, settings))
	}
	c := caller{t, nodetest.Client(t, settings)}

	// appServer
	c.do(`{"op": "write", "template": "Pets", "key": "rex", "data": {"name": "Rex", "legs": 3}}`)
	c.do(`{"op": "update", "template": "Pets", "where": {"name": "Rex"}, "inc": {"legs": 1}}`)
	holds(t, c.do(`{"op": "fetch", "template": "Pets"}`), `"legs":4`)
	c.do(`{"op": "schema.apply", "template": "Pets"}`)

	// admin
	_, err := c.client.Send(t.Context(), c.request(`{"op": "write", "template": "Pets", "data": {"name": "Rex"}}`))
	must(t, err)
	c.await(`{"op": "dlq.groups"}`, "conflict")
	c.await(`{"op": "audit.list"}`, "Rex")
	c.await(`{"op": "fetch", "template": "Logger", "where": {"service": "tercero"}}`, "ready")

	// segundo
	c.runJob(`{"op": "consolidate.run", "template": "PetCount"}`)
	c.await(`{"op": "fetch", "template": "PetCount"}`, `"pets":1`)
	c.runJob(`{"op": "warehouse.run", "template": "Pets", "where": {"name": "Rex"}}`)
	if live := c.do(`{"op": "fetch", "template": "Pets"}`); live != "" {
		t.Errorf("a warehoused record is still live: %s", live)
	}
	c.runJob(`{"op": "warehouse.restore", "template": "Pets", "where": {"name": "Rex"}}`)
	holds(t, c.do(`{"op": "fetch", "template": "Pets"}`), `"legs":4`)

	// tercero
	c.do(`{"op": "user.register", "args": {"email": "ada@example.com", "password": "long enough"}}`)
	holds(t, c.do(`{"op": "session.login", "args": {"email": "ada@example.com", "password": "long enough"}}`), `"token"`)

	// Work in the background, such as a sweep, has no caller to tell of a refusal.
	for _, node := range nodes {
		if log := node.Log(); strings.Contains(log, "not authorized") {
			t.Errorf("MongoDB refused a node:\n%s", log)
		}
	}
}

func (a mongoDBAccounts) databasesAreApart(t *testing.T) {
	all := []config.Rec{a.records, a.admin, a.segundo, a.warehouse, a.tercero}
	for _, account := range all {
		connection := rig.Mongo(t, account).Client()
		for _, owner := range all {
			probe := connection.Database(owner.Database).Collection("probe")
			_, readErr := probe.CountDocuments(t.Context(), bson.M{})
			_, writeErr := probe.InsertOne(t.Context(), bson.M{})
			for _, err := range []error{readErr, writeErr} {
				if account.Database == owner.Database {
					must(t, err)
				} else if cause, ok := errors.AsType[mongo.ServerError](err); !ok || !cause.HasErrorCode(unauthorized) {
					t.Errorf("the account of %s got %v in %s, want a refusal", account.Database, err, owner.Database)
				}
			}
		}
	}
}

func (a mongoDBAccounts) misplacedNodeStops(t *testing.T) {
	settings := a.settings(t)
	settings.Rec.Database = a.tercero.Database
	settings.Tercero.Rec.Database = a.records.Database
	nodes := []*rig.Node{rig.Launch(t, rig.AppServer, settings), rig.Launch(t, rig.Tercero, settings)}
	for _, node := range nodes {
		if node.Wait() == 0 {
			t.Error("a node that MongoDB refuses exited with 0")
		}
		holds(t, node.Log(), "not authorized on beds_prod")
	}
}

// caller sends requests that are spelled as on the wire, and fails the test on a refusal.
type caller struct {
	t      *testing.T
	client *client.Client
}

func (c caller) request(text string) (request event.Request) {
	c.t.Helper()
	must(c.t, json.Unmarshal([]byte(text), &request))
	return request
}

// do returns the reply's records, one after another.
func (c caller) do(text string) string {
	c.t.Helper()
	reply, err := c.client.Do(c.t.Context(), c.request(text))
	if err != nil {
		c.t.Fatalf("%s: %v", text, err)
	}
	var records strings.Builder
	for _, record := range reply.Records {
		records.Write(record)
	}
	return records.String()
}

func (c caller) await(text, part string) {
	c.t.Helper()
	testbed.Eventually(c.t, part+" in the answer to "+text, func() bool { return strings.Contains(c.do(text), part) })
}

func (c caller) runJob(text string) {
	c.t.Helper()
	var job event.Job
	must(c.t, json.Unmarshal([]byte(c.do(text)), &job))
	testbed.Eventually(c.t, "the end of the job "+text, func() bool {
		must(c.t, json.Unmarshal([]byte(c.do(fmt.Sprintf(`{"op": "job.status", "key": %q}`, job.ID))), &job))
		return job.State.Ended()
	})
	if job.State != event.JobDone {
		c.t.Fatalf("%s ended as %+v", text, job)
	}
}
