package adopt_test

import (
	"slices"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/cli/adopt"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

// recShop is a shop in MongoDB. Its methods that take documents act as the database's owner.
type recShop struct {
	*shop
	mongo *mongo.Database
}

func newRecShop(t *testing.T) *recShop {
	uri, database := testbed.MongoDB(t)
	settings := config.Rec{URI: config.Secret(uri), Database: database}
	server := must(mongodb.Open(settings))
	t.Cleanup(server.Close)
	open := func(set *template.Set) (store.Store, error) { return rec.Open(settings, set.In(template.Rec)) }
	return &recShop{shop: &shop{t: t, dir: t.TempDir(), open: open}, mongo: must(server.Driver())}
}

func (s *recShop) document(extendedJSON string) bson.Raw {
	s.t.Helper()
	var document bson.Raw
	if err := bson.UnmarshalExtJSON([]byte(extendedJSON), false, &document); err != nil {
		s.t.Fatalf("%s: %v", extendedJSON, err)
	}
	return document
}

func (s *recShop) insert(collection string, documents ...string) {
	s.t.Helper()
	raws := make([]bson.Raw, len(documents))
	for at, text := range documents {
		raws[at] = s.document(text)
	}
	must(s.mongo.Collection(collection).InsertMany(s.t.Context(), raws))
}

func (s *recShop) command(extendedJSON string) {
	s.t.Helper()
	must(s.mongo.RunCommand(s.t.Context(), s.document(extendedJSON)).Raw())
}

// adoptAll writes a template for each collection, and serves them. Those that are named take writes.
func (s *recShop) adoptAll(writable ...string) {
	s.t.Helper()
	s.outcomes = must(adopt.Folder{Dir: s.dir, WBID: "ms"}.Write(must(adopt.Rec(s.t.Context(), s.mongo, nil, 1000))))
	for _, name := range writable {
		s.declare(name, "at_least_once = true")
	}
	s.serve()
}

// expectStored wants the document with that _id to have exactly these bytes.
func (s *recShop) expectStored(collection, extendedJSON string) {
	s.t.Helper()
	want := s.document(extendedJSON)
	got := must(s.mongo.Collection(collection).FindOne(s.t.Context(), bson.M{"_id": want.Lookup("_id")}).Raw())
	if string(got) != string(want) {
		s.t.Errorf("the document is\n%s, want\n%s", got, want)
	}
}

// walk follows a fetch's cursor, and returns the summaries of all its pages, or of the one that failed.
func (s *recShop) walk(line string) string {
	var all event.Reply
	for r := parse(line); len(all.Records) < 10_000; {
		page := s.fetch(r)
		if page.Error != nil {
			return summary(page)
		}
		all.Records = append(all.Records, page.Records...)
		r.Cursor = page.Cursor
		if r.Cursor == "" {
			break
		}
	}
	return summary(all)
}

// expectWalks runs pairs of a fetch and the summary of all its pages.
func (s *recShop) expectWalks(pairs ...string) {
	s.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		s.checkSummary(pair[0], s.walk(pair[0]), pair[1])
	}
}
