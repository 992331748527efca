package bench

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"
	"go.mongodb.org/mongo-driver/v2/mongo/writeconcern"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/pkg/bedslog"
	"github.com/beds-go/beds/test/internal/rig"
)

const logEvents = 20_000

// serverName keeps FerretDB's speed from being taken for MongoDB's.
func serverName(b *testing.B, db *mongo.Database) string {
	info, err := db.RunCommand(b.Context(), bson.D{{Key: "buildInfo", Value: 1}}).Raw()
	rig.Must(b, err)
	if strings.Contains(strings.ToLower(info.String()), "ferretdb") {
		return "FerretDB"
	}
	return "MongoDB"
}

// durable is the collection with the write concern that BEDS uses on a standalone server.
func durable(db *mongo.Database, name string) *mongo.Collection {
	return db.Collection(name, options.Collection().SetWriteConcern(&writeconcern.WriteConcern{W: 1, Journal: new(true)}))
}

func clean(b *testing.B, collections ...*mongo.Collection) {
	for _, c := range collections {
		_, err := c.DeleteMany(b.Context(), bson.D{})
		rig.Must(b, err)
	}
}

func checkDocuments(b *testing.B, who string, c *mongo.Collection, filter bson.M, want int64) {
	got, err := c.CountDocuments(b.Context(), filter)
	rig.Must(b, err)
	if got != want {
		b.Fatalf("%s: %s holds %d documents, not %d", who, c.Name(), got, want)
	}
}

func insertDocuments(c *mongo.Collection, batch int64, document func(serial int64) bson.M) error {
	documents := make([]bson.M, rowsPerInsert)
	for at := range documents {
		documents[at] = document(batch*rowsPerInsert + int64(at))
	}
	_, err := c.InsertMany(context.Background(), documents, options.InsertMany().SetOrdered(false))
	return err
}

func documents(b *testing.B, r *report) {
	f := newField(b, strings.Replace(ordersTemplate(b), `store = "rel"`, `store = "rec"`, 1))
	db := rig.Mongo(b, f.settings.Rec)
	c := durable(db, "msOrders")
	writing := func(name string, callers int, each int64, op operation) contender {
		return entrant(name, "a second", func() float64 {
			clean(b, c, db.Collection("beds_receipts"))
			result := drive(b, callers, *duration, op)
			checkDocuments(b, name, c, bson.M{}, result.done*each)
			return result.perSecond * float64(each)
		})
	}
	ours := writing("BEDS", 1024, 1, f.write)
	direct := writing("InsertMany", 2, rowsPerInsert, func(_ int, batch int64) error {
		return insertDocuments(c, batch, func(serial int64) bson.M {
			o, now := orderOf(serial), time.Now()
			return bson.M{
				"_id": ids.New(), "version": int64(1), "customer": o.Customer, "total": serial%500*100 + 50, "status": o.Status,
				"quantity": o.Quantity, "note": o.Note, "created": now, "updated": now,
				// Without this field, a document would stay out of the collection's partial indexes.
				"_tomb": "",
			}
		})
	})
	race(ours, direct)
	r.atLeast("rec writes, 1,024 callers, on "+serverName(b, db), ours.figure, direct.figure, 0.5)
}

func logs(b *testing.B, r *report) {
	f := newField(b)
	f.node.Stop()
	admin, db := rig.Start(b, rig.Admin, f.settings), rig.Mongo(b, f.settings.Admin.Rec)
	idle, _ := admin.Memory()
	c := durable(db, "msLogs")
	shipper, err := bedslog.New(bedslog.Config{URLs: f.settings.Broker.Addresses(), Service: "bench", Node: "bench-1", Env: "dev", BufferEvents: logEvents})
	rig.Must(b, err)
	defer shipper.Close(context.Background())
	storing := func(name string, run func()) contender {
		return entrant(name, "a second", func() float64 {
			clean(b, c)
			began := time.Now()
			run()
			elapsed := time.Since(began)
			checkDocuments(b, name, c, bson.M{"service": "bench"}, logEvents)
			return logEvents / elapsed.Seconds()
		})
	}
	stored := func() float64 { return admin.Metric("beds_requests_total", `pool="adminLogsBroker"`, `outcome="ok"`) }
	ours := storing("BEDS", func() {
		log, before := zerolog.New(shipper), stored()
		for serial := range logEvents {
			log.Info().Int("order", serial).Msg("the order was packed")
		}
		rig.Await(b, "the events to be stored", func() bool { return stored() >= before+logEvents })
	})
	direct := storing("InsertMany", func() {
		for batch := range int64(logEvents / rowsPerInsert) {
			rig.Must(b, insertDocuments(c, batch, func(serial int64) bson.M {
				now := time.Now()
				return bson.M{
					"_id": ids.New(), "created": now, "level": "info", "message": "the order was packed", "service": "bench",
					"node": "bench-1", "env": "dev", "fields": bson.M{"order": serial}, "terms": bson.A{fmt.Sprint("order=", serial)}, "stored": now,
				}
			}))
		}
	})
	race(ours, direct)
	_, peak := admin.Memory()
	r.atLeast("log events stored, on "+serverName(b, db), ours.figure, direct.figure, 0.7)
	r.atMost("admin's memory, idle", megabytes("idle", idle), nil, 40)
	r.atMost("admin's peak memory, at full load", megabytes("loaded", peak), nil, 200)
}
