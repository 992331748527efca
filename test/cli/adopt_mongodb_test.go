package cli_test

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/pkg/event"
)

// A command line and a URL have only text, and a collection may have both the number 7 and the text "7".
func TestAdopt_CollectionOfMixedTypes(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	s, err := u.startDev(filepath.Join(u.dir, ".beds"))
	must(t, err)
	t.Cleanup(func() { must(t, s.interrupt()) })
	e := s.endpoints(t)
	owner, err := mongo.Connect(options.Client().ApplyURI(e.MongoDB.URI))
	must(t, err)
	defer func() { must(t, owner.Disconnect(t.Context())) }()
	parts := owner.Database(e.MongoDB.Database).Collection("parts")
	_, err = parts.InsertMany(t.Context(), []bson.D{
		{{Key: "_id", Value: 7}, {Key: "size", Value: int64(12)}, {Key: "name", Value: "number"}},
		{{Key: "_id", Value: "7"}, {Key: "name", Value: "text"}, {Key: "size", Value: "12"}},
		{{Key: "_id", Value: "a"}, {Key: "name", Value: "word"}, {Key: "size", Value: 3.0}},
	})
	must(t, err)
	stored := func() string {
		var documents []bson.Raw
		cursor, err := parts.Find(t.Context(), bson.D{}, options.Find().SetSort(bson.M{"_id": 1}))
		must(t, err)
		must(t, cursor.All(t.Context(), &documents))
		return fmt.Sprint(documents)
	}

	templates := filepath.Join(s.dir, "templates")
	u.ok(t, "template", "adopt", "--store", "rec", "--out", templates, "parts")
	proposed, err := os.ReadFile(filepath.Join(templates, "parts.toml"))
	must(t, err)
	writeFile(t, templates, "parts.toml", "at_least_once = true\n"+string(proposed))
	u.ok(t, "node", "reload", "all")

	t.Run("the command line", func(t *testing.T) {
		for argument, want := range map[string]string{
			`7`: "number", `"7"`: "text", `a`: "word", `size=eq.12`: "number", `size=eq."12"`: "text", `size=lt.20`: "number word",
		} {
			same(t, u.reply(t, "fetch", "parts", argument).column("name"), want)
		}
		same(t, u.reply(t, "update", "parts", "7", `{"name":"number"}`).column("size"), "12")
		same(t, strings.Count(u.ok(t, "export", "parts", "--format", "jsonl", "size=gt.1"), "\n"), 2)
	})

	t.Run("HTTP", func(t *testing.T) {
		holds(t, get(t, e.API+"/v1/data/parts/7"), `"number"`)
		holds(t, get(t, e.API+"/v1/data/parts?size=gt.10"), `"number"`, `"count":1`)
		created, err := http.Post(e.API+"/v1/data/parts", "application/json", strings.NewReader(`{"_id":"8","name":"new"}`))
		must(t, err)
		must(t, created.Body.Close())
		same(t, created.Header.Get("Location"), "/v1/data/parts/%228%22")
		holds(t, get(t, e.API+created.Header.Get("Location")), `"new"`)
	})

	t.Run("the console", func(t *testing.T) {
		page := get(t, e.Console+"/data/parts?where="+url.QueryEscape(`size=eq."12"`))
		holds(t, page, "<option>size</option>", "record?key=%227%22")
		holds(t, get(t, e.Console+"/data/parts/record?key=7"), "number")
	})

	t.Run("cold files", func(t *testing.T) {
		before := stored()
		job := decode[event.Job](t, u.ok(t, "warehouse", "run", "parts", "size=gt.1", "--to", "cold"))
		same(t, job.Written, 2)
		holds(t, u.ok(t, "import", "parts", filepath.Join(job.Archives[0], "00000001.jsonl.gz"), "--dry-run"), `"created":2`)
		same(t, decode[event.Job](t, u.ok(t, "warehouse", "restore", "parts", "size=gt.1")).Written, 2)
		same(t, stored(), before)
	})
}
