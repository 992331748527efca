package appserver_test

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/beds-go/beds/internal/cli/adopt"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver"
)

// adoptedShop returns the settings of an environment that serves a DBA's tables, and Notes on rec.
func adoptedShop(t *testing.T) *config.Config {
	settings := nodetest.Config(t)
	db := openSQL(t, settings.Rel.DSN)
	for _, statement := range []string{
		"CREATE TABLE invoice (id INT AUTO_INCREMENT PRIMARY KEY, version VARCHAR(9), created DATE, twice INT AS (id * 2))",
		"CREATE TABLE line (invoice INT, sku VARCHAR(20), n INT, PRIMARY KEY (invoice, sku), FOREIGN KEY (invoice) REFERENCES invoice (id))",
		"CREATE VIEW counts AS SELECT COUNT(*) AS n FROM line",
		"CREATE PROCEDURE doubled(IN n INT, OUT result INT) SET result = 2 * n",
	} {
		if _, err := db.Exec(statement); err != nil {
			t.Fatal(err)
		}
	}
	settings.Templates.Dir = nodetest.Templates(t, "name = \"Notes\"\nstore = \"rec\"\n[fields]\ntitle = \"string\"\n")
	drafts, err := adopt.Rel(t.Context(), db, nil)
	if err == nil {
		_, err = adopt.Folder{Dir: settings.Templates.Dir, WBID: settings.ID.WBID}.Write(drafts)
	}
	if err != nil {
		t.Fatal(err)
	}
	return settings
}

func TestHTTPOnAdoptedTablesAndTransactionsUnderKeys(t *testing.T) {
	t.Parallel()
	settings := adoptedShop(t)
	const all, clerk = "Authorization: Bearer all-0123456789abcdef", "Authorization: Bearer clerk-0123456789abcdef"
	settings.AppServer.Keys = map[string]config.APIKey{
		"all":   {Key: "all-0123456789abcdef", Templates: config.Scope{"*"}, Operations: config.Scope{"*"}},
		"clerk": {Key: "clerk-0123456789abcdef", Templates: config.Scope{"invoice"}, Operations: config.Scope{"transaction", "write", "call"}},
	}
	api := httpAPI{t, "http://" + nodetest.Start(t, appserver.Run, settings).API}

	api.call("POST /v1/data/invoice?select=twice", `{}`, all).want(201, `{"twice":2}`).wantHeader("Location", "/v1/data/invoice/1").wantHeader("ETag", "")
	const path = "/v1/data/line/1,a%2Cb%2F%25%20%C3%A9"
	api.call("POST /v1/data/line", `{"invoice":1,"sku":"a,b/% é"}`, all).want(201).wantHeader("Location", path)
	api.call("PATCH "+path, `{"n":3}`, all).want(200, `"n":3`)
	api.call("PUT /v1/data/line/1%2Cx", `{}`, all).want(200, `"sku":"x"`)
	api.call("GET /v1/data/line/1", "", all).want(400, "2 parts")
	api.call("GET /v1/data/invoice/one", "", all).want(400, `"field":"key"`)
	api.call("DELETE /v1/data/invoice/1", "", all).want(409, "still refer")
	api.call("POST /v1/data/counts", `{}`, all).want(405, "read-only")
	api.call("GET /openapi.json", "", all).want(200, "/v1/data/line/{key}", "joined by commas")

	transaction := func(second string) string {
		return `{"op":"transaction","args":{"steps":[{"op":"write","template":"invoice","data":{}},` + second + `]}}`
	}
	const line = `{"op":"write","template":"line","data":{"sku":"a"},"refs":{"invoice":"0"}}`
	const call = `{"op":"call","template":"Procedures","args":{"procedure":"doubled","params":{"n":4}}}`
	api.call("POST /v1/events", transaction(line), clerk).want(200, `"forbidden"`, `"field":"template","step":1`)
	api.call("POST /v1/events", transaction(`{"op":"delete","template":"invoice","key":1}`), clerk).want(200, `"forbidden"`, `"field":"op","step":1`)
	api.call("POST /v1/events", call, clerk).want(200, `"forbidden"`)
	api.call("POST /v1/events", transaction(`{"op":"update"}`), all, "Prefer: respond-async").want(207, `"step":1`)
	api.call("POST /v1/events", transaction(line), all).want(200, `"invoice":2`, `"counts":[1,1]`)
	api.call("POST /v1/events", call, all).want(200, `"out":{"result":8}`)
}

func TestTheClientOnAdoptedTables(t *testing.T) {
	t.Parallel()
	settings := adoptedShop(t)
	nodetest.Start(t, appserver.Run, settings)
	c, ctx := nodetest.Client(t, settings), t.Context()

	type invoice struct {
		ID      int    `json:"id,omitzero"`
		Version string `json:"version"`
		Created string `json:"created"`
		Twice   int    `json:"twice"`
	}
	invoices, want := client.For[invoice](c, "invoice"), invoice{1, "v1", "2030-01-31", 2}
	if got, err := invoices.Write(ctx, invoice{Version: "v1", Created: "2030-01-31"}); got != want {
		t.Fatal(got, err)
	}
	if got, err := invoices.Upsert(ctx, 1, want); got != want {
		t.Fatal(got, err)
	}

	steps := []event.Step{
		{Name: "invoice", Op: event.OpWrite, Template: "invoice", Data: json.RawMessage(`{}`)},
		{Op: event.OpWrite, Template: "line", Data: json.RawMessage(`{"sku":"a","n":5}`), Refs: map[string]string{"invoice": "invoice"}},
	}
	if reply, err := c.Transaction(ctx, steps, client.WithID("t")); err != nil || reply.Count != 2 || reply.Replayed {
		t.Fatal(reply, err)
	}
	args, _ := json.Marshal(event.Transaction{Steps: steps})
	for _, key := range []string{event.KeyRecRead, event.KeyRecWrite, event.KeyRelRead, event.KeyRelObj} {
		if reply, err := c.Do(ctx, event.Request{ID: "t", Op: event.OpTransaction, Args: args}, client.OnKey(key)); err != nil || !reply.Replayed {
			t.Errorf("on %s: %+v, %v", key, reply, err)
		}
	}
	if got, err := client.For[struct{ N int }](c, "line").Get(ctx, []any{2, "a"}); got.N != 5 {
		t.Error(got, err)
	}
	onRec := json.RawMessage(`{"steps":[{"op":"write","data":{}}]}`)
	if _, err := c.Do(ctx, event.Request{Op: event.OpTransaction, Template: "Notes", Args: onRec}, client.OnKey(event.KeyRecWrite)); !errors.Is(err, event.CodeInvalid) {
		t.Error(err)
	}
	if reply, err := c.Call(ctx, "Procedures", "doubled", client.Values{"n": 21}); string(reply.Out) != `{"result":42}` {
		t.Error(reply, err)
	}
}
