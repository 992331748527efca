package chaos

import (
	"encoding/json"
	"fmt"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// row is a record as its database holds it.
type row struct {
	key, origin string
	version     int64
	tally       [tallyColumns]int64
}

func (r row) digit(at int) int {
	return int(r.tally[at/digitsPerColumn] >> (at % digitsPerColumn * digitBits) & (1<<digitBits - 1))
}

// name tells a request, or a record, from those of the other stores.
type name struct{ store, id string }

// letter is a dead letter's account of itself.
type letter struct{ code, reason string }

// evidence is what the databases and the dead-letter queues hold, read with no help from BEDS.
type evidence struct {
	rows    map[name]row
	origins map[name]int // how many records, or log events, each request made
	letters map[name][]letter
	trail   []audited
	feed    []event.Change
}

func gather(t *testing.T, settings *config.Config) evidence {
	t.Helper()
	e := evidence{rows: map[name]row{}, origins: map[name]int{}, letters: deadLetters(t, settings), trail: auditTrail(t, settings)}
	e.feed = publishedChanges(t, settings)
	e.addRows(rel, relRows(t, settings))
	e.addRows(rec, recRows(t, settings))
	for _, log := range rig.Documents[struct{ Service, Message string }](t, rig.Mongo(t, settings.Admin.Rec).Collection("msLogs")) {
		if log.Service == "workload" {
			e.origins[name{logger, log.Message}]++
		}
	}
	return e
}

func (e evidence) addRows(store string, rows []row) {
	for _, r := range rows {
		e.rows[name{store, r.key}] = r
		e.origins[name{store, r.origin}]++
	}
}

func relRows(t *testing.T, settings *config.Config) (rows []row) {
	query := "SELECT id, origin, version"
	for column := range tallyColumns {
		query += fmt.Sprint(", t", column)
	}
	found, err := rig.SQL(t, settings.Rel).Query(query + " FROM items")
	rig.Must(t, err)
	defer found.Close()
	for found.Next() {
		var r row
		into := []any{&r.key, &r.origin, &r.version}
		for column := range r.tally {
			into = append(into, &r.tally[column])
		}
		rig.Must(t, found.Scan(into...))
		rows = append(rows, r)
	}
	rig.Must(t, found.Err())
	return rows
}

func recRows(t *testing.T, settings *config.Config) []row {
	return documentRows(t, rig.Mongo(t, settings.Rec))
}

func documentRows(t *testing.T, database *mongo.Database) (rows []row) {
	for _, document := range rig.Documents[bson.Raw](t, database.Collection("items")) {
		// A deleted record leaves a document without its fields.
		origin, live := document.Lookup("origin").StringValueOK()
		if !live {
			continue
		}
		r := row{key: document.Lookup("_id").StringValue(), origin: origin, version: document.Lookup("version").Int64()}
		for column := range r.tally {
			r.tally[column] = document.Lookup(fmt.Sprint("t", column)).Int64()
		}
		rows = append(rows, r)
	}
	return rows
}

// deadLetters leaves them in their queues. One that holds no request has the empty name.
func deadLetters(t *testing.T, settings *config.Config) map[name][]letter {
	letters, plain := map[name][]letter{}, nodetest.Plain(t, settings)
	defer plain.Close()
	for _, key := range []string{event.KeyRelWrite, event.KeyRecWrite, event.KeyRelRead, event.KeyRecRead, event.KeyLog} {
		for {
			message, found, err := plain.Get(settings.Broker.QueueTag+key+".dlq", false)
			rig.Must(t, err)
			if !found {
				break
			}
			var request struct{ ID, Template, Op string }
			if json.Unmarshal(message.Body, &request) == nil && request.Op == string(event.OpFetch) {
				continue
			}
			code, _ := message.Headers["beds-code"].(string)
			reason, _ := message.Headers["beds-reason"].(string)
			n := name{request.Template, request.ID}
			letters[n] = append(letters[n], letter{code, reason})
		}
	}
	return letters
}
