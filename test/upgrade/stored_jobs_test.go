//go:build upgrade

package upgrade

import (
	"fmt"
	"strings"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// job is the part of a job's record that the tests act on.
type job struct {
	ID      string `json:"id"`
	State   string `json:"state"`
	Written int    `json:"written"`
}

// startJob returns a new job's ticket.
func startJob(t *testing.T, c *cluster, request string) string {
	t.Helper()
	return decode[job](t, c.first(t, "mig", request)).ID
}

func jobStatus(t *testing.T, c *cluster, ticket string) string {
	t.Helper()
	return c.first(t, "mig", fmt.Sprintf(`{"op":"job.status","key":%q}`, ticket))
}

// awaitJob returns the record of a job once it has ended, which it must do as "done".
func awaitJob(t *testing.T, c *cluster, ticket string) string {
	t.Helper()
	var record string
	rig.Await(t, "the job "+ticket+" to end", func() bool {
		record = jobStatus(t, c, ticket)
		state := decode[job](t, record).State
		return state != "queued" && state != "running"
	})
	expect(t, record, `{"state":"done"}`)
	return record
}

func runJob(t *testing.T, c *cluster, request string) string {
	t.Helper()
	return awaitJob(t, c, startJob(t, c, request))
}

// fill imports records whose n runs from 1 to count, and returns them as a JSON array in key order.
func fill(t *testing.T, c *cluster, store, template string, count int) string {
	t.Helper()
	var rows []string
	for n := 1; n <= count; n++ {
		rows = append(rows, fmt.Sprintf(`{"id":"%03d","n":%d}`, n, n))
	}
	records := "[" + strings.Join(rows, ",") + "]"
	report := c.first(t, store+".obj", fmt.Sprintf(`{"op":"bulk.import","template":%q,"data":%s}`, template, records))
	expect(t, report, fmt.Sprintf(`{"created":%d}`, count))
	return records
}

func storeJobs(t *testing.T, c *cluster) stored {
	records := fill(t, c, "rel", "Events_rel", 3)
	migrate := `{"op":"migrate.run","template":"Events_rel","args":{"to":"Copies_rec"}}`
	migrateOnce := withMember(migrate, "id", "migration")
	migrated := runJob(t, c, migrateOnce)
	runJob(t, c, `{"op":"warehouse.run","template":"Events_rel","args":{"before":"2999-01-01","dry_run":true}}`)

	answers := &recording{cluster: c}
	answers.record(t, "the list of jobs", "mig", `{"op":"job.list","template":"Events_rel","limit":1}`,
		`[{"op":"warehouse.run","dry_run":true,"written":3},{"op":"migrate.run","written":3,"comparison":{"match":true}}]`)
	answers.record(t, "the migrated records", "rec.read", `{"op":"fetch","template":"Copies_rec"}`, records)

	read := func(t *testing.T) {
		t.Run("a repeated start gets the first job", func(t *testing.T) {
			expect(t, c.first(t, "mig", migrateOnce), migrated)
		})
		answers.verify(t)
	}
	change := func(t *testing.T) {
		expect(t, runJob(t, c, migrate), `{"written":0,"unchanged":3,"comparison":{"match":true}}`)
	}
	return stored{read: read, change: change}
}
