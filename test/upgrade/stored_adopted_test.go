//go:build upgrade

package upgrade

import (
	"path/filepath"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/test/internal/rig"
)

// adoptedCollections start with the same documents. people stays live, and members is warehoused.
var adoptedCollections = []string{"people", "members"}

// adoptDatabases fills the stores as another program would, and has the release write their templates.
func (c *cluster) adoptDatabases(t *testing.T) {
	for statement := range strings.SplitSeq(readFile(t, "testdata/adopted.sql"), ";\n\n") {
		_, err := c.sql.ExecContext(t.Context(), statement)
		rig.Must(t, err)
	}
	for _, name := range adoptedCollections {
		_, err := c.mongo.Collection(name).InsertMany(t.Context(), adoptedDocuments(t))
		rig.Must(t, err)
	}
	for _, store := range stores {
		c.beds(t, c.released, "template", "adopt", "--store", store, "--out", c.templatesDir())
	}
	// An adopted collection takes no writes or moves until its owner accepts this.
	for _, name := range adoptedCollections {
		path := filepath.Join(c.templatesDir(), name+".toml")
		writeFile(t, path, "at_least_once = true\n"+readFile(t, path))
	}
}

func adoptedDocuments(t *testing.T) []bson.Raw {
	var documents []bson.Raw
	for line := range strings.Lines(readFile(t, "testdata/adopted.jsonl")) {
		var document bson.Raw
		rig.Must(t, bson.UnmarshalExtJSON([]byte(line), false, &document))
		documents = append(documents, document)
	}
	return documents
}

func storeAdoptedTables(t *testing.T, c *cluster) stored {
	repeatAll := leaveReceipts(t, c, "rel.write", []receipt{
		{"a create", `{"id":"a1","op":"write","template":"customer","data":{"name":"Di"}}`, `{"records":[{"id":4,"balance":"0.00"}]}`},
		{"an increment", `{"id":"a2","op":"update","template":"line","key":[1,"a,b"],"inc":{"quantity":10}}`, `{"ok":true}`},
	})
	// Where MariaDB makes the keys, a table of marks says which rows have been imported.
	importRow := func(t *testing.T, v *version) string {
		command := c.cli(v, "import", "customer", "--format", "csv")
		command.input = "name,balance\nEve,5\n"
		return command.run(t)
	}
	expect(t, importRow(t, c.released), `{"created":1}`)

	answers := &recording{cluster: c}
	for _, fetch := range []struct{ name, request, want string }{
		{"every type", `{"op":"fetch","template":"customer","key":1}`,
			`[{"name":"Ada","balance":"1234567890123456789012345678.90","big":18446744073709551615,"kind":"person",
			"flags":["new","vip"],"active":true,"seen":"2020-01-02T03:04:05.678901Z","opens":"09:30:00","photo":"AP8="}]`},
		{"pages by key", `{"op":"fetch","template":"customer","limit":2}`, `[{"id":1},{"id":2},{"id":3},{"id":4},{"name":"Eve"}]`},
		{"pages by text", `{"op":"fetch","template":"customer","limit":2,"order":["name"]}`,
			`[{"name":"Ada"},{"name":"Di"},{"name":"Eve"},{"name":"Zoë"},{"name":"bob"}]`},
		{"pages by a composite key", `{"op":"fetch","template":"line","limit":1,"where":{"invoice":{"lte":2}}}`,
			`[{"sku":"a,b","quantity":11},{"sku":"c"},{"sku":"a"}]`},
		{"pages of equal rows with no key", `{"op":"fetch","template":"visit","limit":2}`, `[{"page":"/"},{"page":"/"},{"page":"/"}]`},
		{"pages of a view", `{"op":"fetch","template":"names","limit":3,"order":["-name"]}`,
			`[{"name":"bob"},{"name":"Zoë"},{"name":"Eve"},{"name":"Di"},{"name":"Ada"}]`},
	} {
		answers.record(t, fetch.name, "rel.read", fetch.request, fetch.want)
	}

	read := func(t *testing.T) {
		repeatAll(t)
		t.Run("an imported row is skipped", func(t *testing.T) {
			expect(t, importRow(t, c.front), `{"created":0,"skipped":1}`)
		})
		answers.verify(t)
	}
	change := func(t *testing.T) {
		answer := c.do(t, "rel.write", `{"op":"update","template":"customer","key":1,"inc":{"balance":"0.10"}}`)
		expect(t, answer, `{"records":[{"balance":"1234567890123456789012345679.00","big":18446744073709551615}]}`)
	}
	return stored{read: read, change: change}
}

func storeAdoptedCollections(t *testing.T, c *cluster) stored {
	repeatAll := leaveReceipts(t, c, "rec.write", []receipt{
		{"an increment", `{"id":"a1","op":"update","template":"people","key":"650000000000000000000002","inc":{"age":1}}`, `{"ok":true}`},
	})

	answers := &recording{cluster: c}
	for _, fetch := range []struct{ name, request, want string }{
		{"every type", `{"op":"fetch","template":"people","key":"650000000000000000000001"}`,
			`[{"name":"Ada","age":36,"points":9007199254740993,"height":1.5,"balance":"12.50","joined":"2020-01-01T00:00:00.001Z",
			"active":true,"photo":"AP8=","device":"00112233-4455-4677-8899-aabbccddeef0","tags":["a","b"],
			"address":{"city":"Oslo","zip":100},"misc":{"ref":{"$oid":"65000000000000000000000f"}}}]`},
		{"pages by key", `{"op":"fetch","template":"people","limit":2}`,
			`[{"name":"Ada"},{"name":"Bob","age":26},{"name":"Cy"},{"name":"Di"},{"name":"Zoë"}]`},
		{"pages by a number with a tie and a null", `{"op":"fetch","template":"people","limit":1,"order":["age"]}`,
			`[{"name":"Di"},{"name":"Bob"},{"name":"Ada"},{"name":"Cy"},{"name":"Zoë"}]`},
		{"pages by a sub-field and a date", `{"op":"fetch","template":"people","limit":1,"order":["address.city","-joined"]}`,
			`[{"name":"Cy"},{"name":"Zoë"},{"name":"Ada"},{"name":"Di"},{"name":"Bob"}]`},
		{"pages by a decimal", `{"op":"fetch","template":"people","limit":2,"order":["-balance"]}`,
			`[{"name":"Zoë"},{"name":"Ada"},{"name":"Di"},{"name":"Cy"},{"name":"Bob"}]`},
	} {
		answers.record(t, fetch.name, "rec.read", fetch.request, fetch.want)
	}

	read := func(t *testing.T) {
		repeatAll(t)
		answers.verify(t)
	}
	change := func(t *testing.T) {
		answer := c.do(t, "rec.write", `{"op":"update","template":"people","key":"650000000000000000000001","inc":{"points":2}}`)
		expect(t, answer, `{"records":[{"points":9007199254740995,"balance":"12.50"}]}`)
	}
	return stored{read: read, change: change}
}
