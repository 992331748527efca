package mongodb

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/bsonvalue"
)

const (
	minuteLayout = "2006-01-02T15:04Z"
	floorID      = "floor"
)

// Counters keeps counts by minute and label. Several processes add to them without transactions.
//
// Additions form a journal of numbered batches, and the unique _id gives each number to one writer.
// A writer applies batch n before it adds n+1. Each minute remembers the last batch applied to it,
// so anyone may apply a batch again.
type Counters struct {
	database *Database
	minutes  RawCollection
	batches  Collection[storedBatch]
	floor    Collection[storedFloor]
}

// Batch is one entry of the journal.
type Batch struct {
	Number int64 `bson:"number"`
	// Members says what was counted, in the writers' own form.
	Members []byte  `bson:"members"`
	Counts  []Count `bson:"counts"`
}

// Count is a label's number in one minute.
type Count struct {
	Minute time.Time `bson:"minute"`
	Label  string    `bson:"label"`
	N      int64     `bson:"n"`
}

type storedBatch struct {
	ID    string `bson:"_id"`
	Batch `bson:",inline"`
}

// storedFloor holds the number of the last batch that was forgotten.
type storedFloor struct {
	Number int64 `bson:"number"`
}

// NewCounters returns the counters whose minutes are in the named collection.
func NewCounters(d *Database, name string) *Counters {
	return &Counters{
		database: d,
		minutes:  NewCollection[bson.Raw](d, name).raw,
		batches:  NewCollection[storedBatch](d, "beds_"+name+"_batches"),
		floor:    NewCollection[storedFloor](d, "beds_"+name+"_floor"),
	}
}

func batchID(number int64) string { return fmt.Sprintf("%019d", number) }

func minuteID(at time.Time) string { return at.UTC().Format(minuteLayout) }

// labelKey escapes the characters that a field's name cannot hold.
func labelKey(label string) string { return strings.ReplaceAll(url.QueryEscape(label), ".", "%2E") }

// Add writes a batch into the journal. It reports false if the batch's number was taken.
func (c *Counters) Add(ctx context.Context, b Batch) (bool, error) {
	duplicates, err := c.batches.Insert(ctx, storedBatch{ID: batchID(b.Number), Batch: b})
	if err != nil || len(duplicates) > 0 {
		return false, err
	}
	// The insert also succeeds for a number that was used and then forgotten.
	floor, err := c.readFloor(ctx)
	return err == nil && b.Number > floor, err
}

func (c *Counters) readFloor(ctx context.Context) (int64, error) {
	var floor int64
	err := c.floor.Each(ctx, Doc(IDField, floorID), options.Find(), func(stored storedFloor) { floor = stored.Number })
	return floor, err
}

// After returns the batches that follow a number, in order, and the last number that was forgotten.
func (c *Counters) After(ctx context.Context, number int64) (batches []Batch, floor int64, err error) {
	later := Doc(IDField, Doc("$gt", batchID(number)))
	err = c.batches.Each(ctx, later, options.Find().SetSort(Doc(IDField, 1)), func(stored storedBatch) {
		batches = append(batches, stored.Batch)
	})
	if err != nil {
		return nil, 0, err
	}
	// The floor is read last, so that it covers any batch that Add inserted and then turned down.
	floor, err = c.readFloor(ctx)
	if err != nil {
		return nil, 0, err
	}
	forgotten := func(b Batch) bool { return b.Number <= floor }
	return slices.DeleteFunc(batches, forgotten), floor, nil
}

// Apply adds a batch's counts to each minute that does not have them yet. A label may appear once a minute.
func (c *Counters) Apply(ctx context.Context, b Batch) error {
	increments := map[string]bson.D{}
	for _, count := range b.Counts {
		id := minuteID(count.Minute)
		increments[id] = append(increments[id], bson.E{Key: "counts." + labelKey(count.Label), Value: count.N})
	}
	var updates []mongo.WriteModel
	for id, increment := range increments {
		lacksBatch := bson.D{{Key: IDField, Value: id}, {Key: "batch", Value: Doc("$lt", b.Number)}}
		add := bson.D{{Key: "$inc", Value: increment}, {Key: "$set", Value: Doc("batch", b.Number)}}
		updates = append(updates, mongo.NewUpdateOneModel().SetUpsert(true).SetFilter(lacksBatch).SetUpdate(add))
	}
	// Duplicates are expected: a minute that has the batch fails the filter, and the upsert then collides with it.
	_, _, err := c.minutes.Write(ctx, updates...)
	return c.database.Classify(ctx, err)
}

// Forget removes the batches up to a number, which must not be the last.
func (c *Counters) Forget(ctx context.Context, number int64) error {
	raise := mongo.NewUpdateOneModel().SetUpsert(true).SetFilter(Doc(IDField, floorID)).SetUpdate(Doc("$max", Doc("number", number)))
	if _, err := c.floor.Write(ctx, raise); err != nil {
		return err
	}
	return c.batches.Sweep(ctx, Doc(IDField, Doc("$lte", batchID(number))))
}

// Trim removes the minutes that ended before a time.
func (c *Counters) Trim(ctx context.Context, before time.Time) error {
	_, err := c.minutes.Sweep(ctx, Doc(IDField, Doc("$lt", minuteID(before))))
	return c.database.Classify(ctx, err)
}

// Read yields the counts of the minutes from first to last, oldest first, until yield returns false.
func (c *Counters) Read(ctx context.Context, first, last time.Time, yield func(Count) bool) error {
	between := Doc(IDField, bson.D{{Key: "$gte", Value: minuteID(first)}, {Key: "$lte", Value: minuteID(last)}})
	err := c.minutes.Each(ctx, between, options.Find().SetSort(Doc(IDField, 1)), func(document bson.Raw) error {
		return yieldCounts(document, yield)
	})
	return c.database.Classify(ctx, err)
}

func yieldCounts(document bson.Raw, yield func(Count) bool) error {
	id, _ := document.Lookup(IDField).StringValueOK()
	minute, err := time.Parse(minuteLayout, id)
	if err != nil {
		return err
	}
	counts, _ := document.Lookup("counts").DocumentOK()
	for element := range bsonvalue.Elements(counts) {
		label, err := url.QueryUnescape(element.Key())
		if err != nil {
			return err
		}
		n, _ := element.Value().AsInt64OK()
		if !yield(Count{Minute: minute, Label: label, N: n}) {
			return ErrStop
		}
	}
	return nil
}
