//go:build mongod

package whbroker

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/cli/adopt"
	"github.com/beds-go/beds/internal/datafile"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

var untidySeeds = flag.Int("seeds", 8, "how many random collections to adopt")

// untidy is a collection of random BSON, which BEDS has adopted.
type untidy struct {
	*scene
	random     *rand.Rand
	collection *mongo.Collection
}

// Whatever another program has stored, BEDS returns it all, or names the document that it cannot.
func TestUntidyCollections(t *testing.T) {
	t.Parallel()
	// Seed 13 ends a page at a symbol in an indexed field.
	seeds := []int{13}
	for seed := range *untidySeeds {
		seeds = append(seeds, seed)
	}
	for _, seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			u := newUntidy(t, uint64(seed))
			original := u.stored()
			records := u.checkOrders()
			u.checkFilters()
			u.checkExport(records)

			u.putBack(records)
			u.expectStored("after each record was put back", original)

			u.move(event.OpWarehouseRun, `{"from":"live","to":"cool"}`, len(original))
			u.move(event.OpWarehouseRun, `{"from":"cool","to":"cold"}`, len(original))
			u.expectStored("while the records are cold", nil)
			u.move(event.OpWarehouseRestore, `{"from":"cold"}`, len(original))
			u.expectStored("after the move to cold and back", original)

			// The owner now stores documents that the template does not describe.
			u.fill(documentMaker(u.random), 2)
			u.checkOrders()
		})
	}
}

func newUntidy(t *testing.T, seed uint64) *untidy {
	u := &untidy{scene: &scene{T: t}, random: rand.New(rand.NewPCG(seed, 0))}
	settings, db := openDatabase(t)

	creation := options.CreateCollection()
	if seed%3 == 2 {
		creation.SetCollation(&options.Collation{Locale: "en", Strength: 2})
	}
	u.must(db.CreateCollection(t.Context(), "T", creation))
	u.collection = db.Collection("T")
	if seed%2 == 1 {
		for _, keys := range []bson.D{{{Key: "many", Value: 1}}, {{Key: "odd", Value: 1}}, {{Key: "one", Value: -1}, {Key: "two", Value: -1}}} {
			_, err := u.collection.Indexes().CreateOne(t.Context(), mongo.IndexModel{Keys: keys})
			u.must(err)
		}
	}
	u.fill(documentMaker(u.random), 30)

	drafts, err := adopt.Rec(t.Context(), db, nil, 100)
	u.must(err)
	outcomes, err := adopt.Folder{Dir: t.TempDir(), WBID: "ms"}.Write(drafts)
	u.must(err)
	text, err := os.ReadFile(outcomes[0].File)
	if err != nil {
		t.Fatalf("adopt gave %+v", outcomes)
	}
	t.Logf("the template is\n%s", text)
	u.scene = newSceneIn(t, "at_least_once = true\n"+string(text), settings)
	u.where = []byte(`{"_id":{"neq":null}}`)
	return u
}

// fill tries some inserts. It passes over those whose _id is taken, and over symbols that an index with a
// collation cannot hold.
func (u *untidy) fill(next func() bson.D, count int) {
	for range count {
		_, err := u.collection.InsertOne(u.Context(), next())
		if err != nil && !mongo.IsDuplicateKeyError(err) && !strings.Contains(err.Error(), "Cannot index type Symbol") {
			u.must(err)
		}
	}
}

func (u *untidy) find(how *options.FindOptionsBuilder) (documents []bson.Raw) {
	cursor, err := u.collection.Find(u.Context(), bson.D{}, how)
	u.must(err)
	u.must(cursor.All(u.Context(), &documents))
	return documents
}

func (u *untidy) stored() []bson.Raw { return u.find(options.Find().SetSort(bson.M{"_id": 1})) }

func (u *untidy) expectStored(when string, want []bson.Raw) {
	u.Helper()
	got := u.stored()
	if len(got) != len(want) {
		u.Fatalf("%s, there are %d documents, want %d", when, len(got), len(want))
	}
	for at := range got {
		if !bytes.Equal(got[at], want[at]) {
			u.Fatalf("%s, a document is\n%s, want\n%s", when, got[at], want[at])
		}
	}
}

// pages follows a fetch to its end or to its first error.
func (u *untidy) pages(r event.Request) (records []json.RawMessage, _ *event.Error) {
	for len(records) < 1000 {
		reply, err := store.Answer(u.Context(), u.live, u.template, r)
		if refusal, refused := errors.AsType[*event.Error](err); refused {
			return records, refusal
		}
		u.must(err)
		records = append(records, reply.Records...)
		r.Cursor = reply.Cursor
		if r.Cursor == "" {
			break
		}
	}
	return records, nil
}

// checkOrders pages by each field both ways, and by random pairs. It returns the records, if all can be read.
func (u *untidy) checkOrders() []json.RawMessage {
	var terms []string
	for _, f := range u.template.Fields {
		if f.Type != template.Object && f.Type != template.List && f.Type != template.Binary {
			terms = append(terms, f.Path, "-"+f.Path)
		}
	}
	for _, term := range terms {
		u.checkOrder(term)
		if second := terms[u.random.IntN(len(terms))]; strings.TrimPrefix(second, "-") != strings.TrimPrefix(term, "-") {
			u.checkOrder(term, second)
		}
	}
	return u.checkOrder()
}

// checkOrder wants the order of one search that MongoDB sorts whole, or an error about a document
// whose values really are at fault.
func (u *untidy) checkOrder(order ...string) []json.RawMessage {
	request := event.Request{Op: event.OpFetch, Order: order, Limit: 1 + u.random.IntN(6)}
	records, refusal := u.pages(request)
	q, cause := u.template.NewQuery(&request)
	if cause != nil {
		u.Fatalf("order %v: %v", order, cause)
	}
	var sort bson.D
	for _, s := range q.Order {
		sort = append(sort, bson.E{Key: s.Field.StoredPath("."), Value: map[bool]int{false: 1, true: -1}[s.Descending]})
	}
	// Reading one page tells which collation the store chooses for the keys.
	_ = u.live.Find(u.Context(), q, func(template.Record) bool { return false })
	how := options.Find().SetSort(sort)
	if q.KeyOrder != template.CollatedKeys {
		how.SetCollation(&options.Collation{Locale: "simple"})
	}
	want := u.find(how)

	if refusal != nil {
		isCause := func(document bson.Raw) bool {
			id, _ := bsonvalue.JSON(bsoncore.Document(document).Lookup("_id"))
			return strings.Contains(refusal.Message, " record "+id+" ") && u.isAtFault(document, refusal.Field, q.Order)
		}
		if !slices.ContainsFunc(want, isCause) {
			u.Fatalf("order %v by %d: no document is at fault for: %v", order, request.Limit, refusal)
		}
		return nil
	}
	if len(records) != len(want) {
		u.Fatalf("order %v by %d gave %d of %d records:\n%s", order, request.Limit, len(records), len(want), records)
	}
	for at, record := range records {
		byID := u.recordOf(want[at])
		if !bytes.Equal(record, byID) {
			u.Fatalf("order %v by %d: record %d is\n%s, want\n%s", order, request.Limit, at, record, byID)
		}
	}
	return records
}

// isAtFault reports whether a field of a document cannot be read, or is sorted and has no place in an order.
func (u *untidy) isAtFault(document bson.Raw, path string, order []template.Sort) bool {
	f := u.template.Field(path)
	if f == nil {
		return false
	}
	value := bsoncore.Document(document).Lookup(strings.Split(f.StoredPath("."), ".")...)
	if f.Mixed {
		sorted := slices.ContainsFunc(order, func(s template.Sort) bool { return s.Field == f })
		return sorted && bsonvalue.ClassOf(value) == bsonvalue.Unordered
	}
	return f.Type == template.Object || !rec.Fits(f, value)
}

// recordOf fetches a document's record by its key.
func (u *untidy) recordOf(document bson.Raw) json.RawMessage {
	id := bsoncore.Document(document).Lookup("_id")
	key, err := bsonvalue.JSON(id)
	u.must(err)
	if f := u.template.Keys[0]; !f.Mixed {
		key = plainKey(f, id, key)
	}
	records, refusal := u.pages(event.Request{Key: []byte(key)})
	if refusal != nil || len(records) != 1 {
		u.Fatalf("the key %s gave %s, %v", key, records, refusal)
	}
	return records[0]
}

// plainKey spells a key whose field has a type of its own, given its Extended JSON.
func plainKey(f *template.Field, id bsoncore.Value, extended string) string {
	switch id.Type {
	case bsoncore.TypeObjectID:
		return string(rawjson.Member([]byte(extended), "$oid"))
	case bsoncore.TypeDecimal128:
		return string(rawjson.Member([]byte(extended), "$numberDecimal"))
	case bsoncore.TypeDateTime:
		return `"` + id.Time().UTC().Format(time.RFC3339) + `"`
	case bsoncore.TypeBinary:
		_, data := id.Binary()
		if f.Format == template.UUID {
			return `"` + uuid.UUID(data).String() + `"`
		}
		return `"` + base64.StdEncoding.EncodeToString(data) + `"`
	}
	return extended
}

// checkFilters wants the server to match what [template.Filter.Matches] does, with stored values as operands.
func (u *untidy) checkFilters() {
	all, _, err := u.live.PageAfter(u.Context(), "", "", event.MaxLimit)
	u.must(err)
	checked := 0
	for range 60 {
		f := u.template.Fields[u.random.IntN(len(u.template.Fields))]
		if f.Type == template.Object {
			continue
		}
		operator := []string{"eq", "neq", "lt", "lte", "gt", "gte"}[u.random.IntN(6)]
		operand := f.AppendJSON(nil, all[u.random.IntN(len(all))][f.Index])
		request := event.Request{Op: event.OpFetch, Limit: 7, Where: fmt.Appendf(nil, `{%q:{%q:%s}}`, f.Path, operator, operand)}
		q, cause := u.template.NewQuery(&request)
		if cause != nil {
			// The operator does not take a value of that type.
			continue
		}
		want := 0
		for _, record := range all {
			if q.Where.Matches(record) {
				want++
			}
		}
		if got, refusal := u.pages(request); len(got) != want || refusal != nil {
			u.Fatalf("where %s gave %d records (%v), want %d:\n%s", request.Where, len(got), refusal, want, got)
		}
		checked++
	}
	if checked < 10 {
		u.Fatalf("only %d filters were valid", checked)
	}
}

func (u *untidy) checkExport(records []json.RawMessage) {
	var file bytes.Buffer
	w := datafile.NewWriter(&file, u.template.Describe(), datafile.WriteOptions{Format: datafile.JSONLines})
	for _, record := range records {
		u.must(w.Write(record))
	}
	u.must(w.Close())
	lines := slices.Collect(bytes.Lines(file.Bytes()))
	if len(lines) != len(u.stored()) {
		u.Fatalf("the export has %d lines for %d documents", len(lines), len(u.stored()))
	}
	for at, line := range lines {
		if !bytes.Equal(bytes.TrimSpace(line), records[at]) {
			u.Fatalf("the export has\n%s for\n%s", line, records[at])
		}
	}
}

// putBack upserts each record as a client would that keeps neither the order of members nor a number's ".0".
func (u *untidy) putBack(records []json.RawMessage) {
	for _, record := range records {
		key := rawjson.Member(record, "_id")
		var fields map[string]any
		decoder := json.NewDecoder(bytes.NewReader(bytes.ReplaceAll(record, []byte(".0,"), []byte(","))))
		decoder.UseNumber()
		u.must(decoder.Decode(&fields))
		delete(fields, "_id")
		data, err := json.Marshal(fields)
		u.must(err)
		w, cause := store.NewWrite(u.template, &event.Request{ID: ids.New(), Op: event.OpUpsert, Key: key, Data: data})
		if cause != nil {
			u.Fatalf("%s: %v", record, cause)
		}
		u.live.Write(u.Context(), []*store.Write{w})
		if w.Err != nil || !w.Reply.OK {
			u.Fatalf("%s: %v, %v", record, w.Err, w.Reply.Error)
		}
	}
}

func (u *untidy) move(op event.Op, args string, want int) {
	u.Helper()
	if job := u.run(op, args, fault{}, nil); job.Written != int64(want) {
		u.Fatalf("%s moved %d of %d: %+v", args, job.Written, want, job)
	}
}

func TestDocumentsThatMongoDBWouldNotCopyStay(t *testing.T) {
	t.Parallel()
	settings, db := openDatabase(t)
	u := &untidy{scene: &scene{T: t}, collection: db.Collection("T")}
	_, err := u.collection.InsertMany(t.Context(), []bson.M{{"_id": "dollar", "$price": 1}, {"_id": "plain"}, {"_id": "stamp"}})
	u.must(err)
	// An insert would fill the timestamp in, but an update leaves it empty.
	_, err = u.collection.UpdateByID(t.Context(), "stamp", bson.M{"$set": bson.M{"seen": bson.Timestamp{}}})
	u.must(err)
	before := u.stored()
	u.scene = newSceneIn(t, "name = \"T\"\n"+adoptedRec, settings)
	u.where = []byte(`{"id":{"neq":null}}`)

	job := u.try(event.OpWarehouseRun, `{"from":"live","to":"cool"}`, fault{}, nil)
	u.says(job, "done", `its field "$price"`, `empty timestamp in its field "seen"`)
	u.expectStored("after the move", []bson.Raw{before[0], before[2]})
}
