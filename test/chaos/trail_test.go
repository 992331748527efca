package chaos

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// The ways in which the audit trail can contradict the ledger and the records.
const (
	misaudited  = "audited another number of times than applied"
	brokenTrail = "a record's history has a gap"
)

// audited is an entry as admin's database holds it.
type audited struct {
	ID                            string `bson:"_id"`
	Template, Key, Record, Before string
	RequestID                     string `bson:"request_id"`
	Version, Sequence             int64
}

func auditTrail(t *testing.T, settings *config.Config) []audited {
	return rig.Documents[audited](t, rig.Mongo(t, settings.Admin.Rec).Collection("msAudit"))
}

// relayTheRest has one of the stopped appServers publish what they left, and stops it again.
func relayTheRest(w *world) {
	relayed := outboxesEmpty(w)
	if !relayed() {
		w.appServers[0].Restart()
		rig.Await(w.t, "the outboxes to empty", relayed)
		w.appServers[0].Stop()
	}
}

// outboxesEmpty returns a check that neither store holds an event that is still to be published.
func outboxesEmpty(w *world) func() bool {
	db, documents := rig.SQL(w.t, w.direct.Rel), rig.Mongo(w.t, w.direct.Rec)
	has := func(collection string, filter bson.M) bool {
		count, err := documents.Collection(collection).CountDocuments(w.t.Context(), filter)
		rig.Must(w.t, err)
		return count > 0
	}
	return func() bool {
		if has("items", bson.M{"_pending": true}) || has("beds_outbox_audit", bson.M{}) || has("beds_outbox_feed", bson.M{}) {
			return false
		}
		return rig.Column[int](w.t, db, "SELECT COUNT(*) FROM beds_outbox")[0] == 0
	}
}

// awaitAdm returns once the only admin has taken up all that was sent to it. Its drain finishes that.
func awaitAdm(w *world) {
	plain, queue := nodetest.Plain(w.t, w.direct), w.direct.Broker.QueueTag+event.KeyAdmin
	rig.Await(w.t, "adm's retries", func() bool {
		return plain.Depth(queue+".retry")+plain.Depth(queue+".retry."+w.direct.Broker.RetryDelays[1].String()) == 0
	})
	plain.Ask(event.KeyAdmin, `{"op":"ping"}`)
}

// checkTrail wants an entry for each time that a request was applied, and each record's entries to
// lead from nothing to what its database holds.
func checkTrail(l *ledger, e evidence) (violations []string) {
	report := func(what string, subject ...any) { violations = append(violations, what+": "+fmt.Sprint(subject...)) }
	byRequest, byRecord := map[name]int{}, map[name][]audited{}
	for _, a := range e.trail {
		record := name{a.Template, a.Key}
		byRequest[name{a.Template, a.RequestID}]++
		byRecord[record] = append(byRecord[record], a)
	}
	deleted := map[name]bool{}
	for _, entry := range l.entries {
		if entry.kind == remove {
			deleted[name{entry.request.Template, entry.key}] = true
		}
	}
	for _, entry := range l.entries {
		times := e.timesApplied(entry)
		if deleted[entry.name()] {
			times = 1
		}
		if got := byRequest[entry.name()]; got != times && entry.kind != logEvent {
			report(misaudited, entry, ", applied ", times, " times, audited ", got)
		}
		delete(byRequest, entry.name())
	}
	for request := range byRequest {
		report(stray, "the audit entry of ", request)
	}
	for record, history := range byRecord {
		slices.SortFunc(history, func(a, b audited) int { return cmp.Compare(a.Sequence, b.Sequence) })
		var last audited
		for _, a := range history {
			if a.Before != last.Record {
				report(brokenTrail, record, " before version ", a.Version)
			}
			last = a
		}
		if r, exists := e.rows[record]; exists != (last.Record != "") || exists && r.version != last.Version {
			report(brokenTrail, record, " after version ", last.Version)
		}
	}
	return violations
}
