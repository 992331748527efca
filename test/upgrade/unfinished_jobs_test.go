//go:build upgrade

package upgrade

import (
	"fmt"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// leaveRunningJobs starts slow jobs, and returns once each has made a checkpoint.
func leaveRunningJobs(t *testing.T, c *cluster) func(*testing.T) {
	const count = 100
	var records string
	for _, store := range stores {
		fill(t, c, store, "Readings_"+store, count)
		records = fill(t, c, store, "Events_"+store, count)
	}
	jobs := []struct {
		name, request string
		// restore, if set, is run after the job. fetch must then give every record.
		restore, key, fetch string
	}{
		{name: "to cool on rel", request: `{"op":"warehouse.run","template":"Readings_rel","args":{"before":"2999-01-01","rate":5}}`,
			key: "mig", fetch: `{"op":"fetch","template":"Readings_rel","tier":"cool"}`},
		{name: "to cool on rec", request: `{"op":"warehouse.run","template":"Readings_rec","args":{"before":"2999-01-01","rate":5}}`,
			key: "mig", fetch: `{"op":"fetch","template":"Readings_rec","tier":"cool"}`},
		{name: "to cold", request: `{"op":"warehouse.run","template":"Events_rec","args":{"before":"2999-01-01","to":"cold","rate":5}}`,
			restore: `{"op":"warehouse.restore","template":"Events_rec"}`,
			key:     "rec.read", fetch: `{"op":"fetch","template":"Events_rec"}`},
		{name: "a migration", request: `{"op":"migrate.run","template":"Events_rel","args":{"to":"Copies_rec","rate":5}}`,
			key: "rec.read", fetch: `{"op":"fetch","template":"Copies_rec"}`},
	}
	var tickets []string
	for _, j := range jobs {
		tickets = append(tickets, startJob(t, c, j.request))
	}
	// Jobs that write to one template run in turn, so this one has not started.
	queued := startJob(t, c, `{"op":"migrate.run","template":"Events_rel","args":{"to":"Copies_rec"}}`)
	for _, ticket := range tickets {
		rig.Await(t, "a checkpoint", func() bool { return decode[job](t, jobStatus(t, c, ticket)).Written > 0 })
	}

	return func(t *testing.T) {
		for i, j := range jobs {
			t.Run(j.name, func(t *testing.T) {
				expect(t, awaitJob(t, c, tickets[i]), `{"node":"today-segundo","left":0}`)
				if j.restore != "" {
					expect(t, runJob(t, c, j.restore), fmt.Sprintf(`{"written":%d,"left":0}`, count))
				}
				expect(t, c.do(t, j.key, j.fetch), `{"records":`+records+`}`)
			})
		}
		// A job that started over would read its first records twice.
		t.Run("the migration read each record once", func(t *testing.T) {
			migration := tickets[len(tickets)-1]
			expect(t, jobStatus(t, c, migration), fmt.Sprintf(`{"op":"migrate.run","read":%d}`, count))
		})
		t.Run("moved records have left the live tier", func(t *testing.T) {
			for _, store := range stores {
				expect(t, c.do(t, store+".read", in(store, `{"op":"fetch","template":"Readings_STORE"}`)), `{"count":0}`)
			}
		})
		t.Run("a queued job runs", func(t *testing.T) {
			expect(t, awaitJob(t, c, queued), fmt.Sprintf(`{"unchanged":%d,"comparison":{"match":true}}`, count))
		})
	}
}
