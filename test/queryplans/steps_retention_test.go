//go:build mongod

package queryplans

import (
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/test/internal/rig"
)

// expiredCount is more than one batch of a sweep, and leaves documents that the sweep must not examine.
const expiredCount = 2200

// longAgo is before every retention period.
var longAgo = time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC)

// expire backdates a field in expiredCount documents.
func (e *environment) expire(t *testing.T, collection, field string) {
	t.Helper()
	var last struct {
		ID string `bson:"_id"`
	}
	atLimit := options.FindOne().SetSort(bson.M{"_id": 1}).SetSkip(expiredCount - 1)
	rig.Must(t, e.collection(collection).FindOne(t.Context(), bson.M{}, atLimit).Decode(&last))
	upToLast := bson.M{"_id": bson.M{"$lte": last.ID}}
	_, err := e.collection(collection).UpdateMany(t.Context(), upToLast, bson.M{"$set": bson.M{field: longAgo}})
	rig.Must(t, err)
}

func (e *environment) awaitSwept(t *testing.T, collection, field string) {
	t.Helper()
	e.awaitCount(t, collection, bson.M{field: longAgo}, 0)
}

// shortWindow makes a node sweep its receipts soon after it starts.
const shortWindow = config.Duration(time.Second)

var retentionSteps = []step{
	{"retention/logs, series, audit entries and dead letters", func(t *testing.T, e *environment) {
		e.expire(t, "msLogs", "stored")
		e.expire(t, "msAudit", "stored")
		e.settings.Admin.LogMaxEvents = 2500
		e.settings.Admin.Series.Retention = config.Duration(10 * time.Hour)
		// Letters are kept for the dedup window in any case, so only those older than a day go.
		e.settings.Admin.DeadLetterRetention = config.Duration(time.Second)
		e.restart(rig.Admin)

		// A restarted admin reads the series' journal before it counts its first event.
		e.do(t, `{"op":"write","template":"Logger","data":{"service":"restarted","message":"again"}}`)
		e.awaitCount(t, "msLogSeries", bson.M{"counts.info%3Arestarted": 1}, 1)
		e.awaitSwept(t, "msLogs", "stored")
		e.awaitSwept(t, "msAudit", "stored")
		dayAgo := time.Now().UTC().Add(-25 * time.Hour)
		e.awaitCount(t, "msLogSeries", bson.M{"_id": bson.M{"$lt": dayAgo.Format(time.RFC3339)}}, 0)
		e.awaitCount(t, "msDeadLetters", bson.M{"state": "replayed", "touched": bson.M{"$lt": dayAgo}}, 0)
	}},
	{"retention/jobs", func(t *testing.T, e *environment) {
		e.expire(t, "beds_jobs", "finished")
		e.restart(rig.Segundo)
		e.awaitSwept(t, "beds_jobs", "finished")
	}},
	{"retention/sessions, resets, wrong passwords and erased users", func(t *testing.T, e *environment) {
		e.expire(t, "msSessions", "idle_expires")
		e.expire(t, "beds_resets", "expires")
		e.expire(t, "beds_login_failures", "until")
		// tercero sweeps at least once in each session_idle.
		e.settings.Tercero.SessionIdle = config.Duration(500 * time.Millisecond)
		e.settings.Tercero.DedupWindow = shortWindow
		e.restart(rig.Tercero)

		e.awaitSwept(t, "msSessions", "idle_expires")
		e.awaitSwept(t, "beds_resets", "expires")
		e.awaitSwept(t, "beds_login_failures", "until")
		e.awaitCount(t, "msUsers", bson.M{"_buried": bson.M{"$exists": true}}, 0)
	}},
	{"retention/receipts and tombstones", func(t *testing.T, e *environment) {
		e.settings.AppServer.DedupWindow = shortWindow
		e.restart(rig.AppServer)
		e.awaitCount(t, "beds_receipts", bson.M{}, 0)
		e.awaitCount(t, "msOrders", bson.M{"_buried": bson.M{"$exists": true}}, 0)
		e.awaitCount(t, "msSales", bson.M{"_buried": bson.M{"$exists": true}}, 0)
	}},
}
