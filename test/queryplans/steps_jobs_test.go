//go:build mongod

package queryplans

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// rollupSchedule is what segundo calls the schedule of the rollup Regions.
const rollupSchedule = "consolidate.run regions"

func awaitJob(t *testing.T, e *environment, ticket string, want event.JobState) {
	t.Helper()
	var job event.Job
	rig.Await(t, "the job to end", func() bool {
		job = first[event.Job](t, e, `{"op":"job.status","key":%q}`, ticket)
		return job.State.Ended()
	})
	if job.State != want {
		t.Fatalf("the job is %s: %s", job.State, job.Error)
	}
}

func runJob(t *testing.T, e *environment, format string, arguments ...any) {
	t.Helper()
	awaitJob(t, e, first[event.Job](t, e, format, arguments...).ID, event.JobDone)
}

// fillJobs also fills what jobs work on: Sales, its rollup, its cool tier and its copy.
func fillJobs(t *testing.T, e *environment) {
	var sales []string
	for n := range fillCount {
		sold := pastMinute(n).Format(time.RFC3339)
		sales = append(sales, fmt.Sprintf(`{"id":"sale-%04d","region":"region-%d","sold":%q}`, n, n%1000, sold))
	}
	for chunk := range slices.Chunk(sales, event.MaxLimit) {
		e.do(t, `{"op":"bulk.import","template":"Sales","data":[%s]}`, strings.Join(chunk, ","))
	}
	runJob(t, e, `{"op":"consolidate.run","template":"Regions"}`)
	runJob(t, e, `{"op":"migrate.run","template":"Sales","args":{"to":"Copies"}}`)
	moveSales(t, e, 1000)
	multiply(t, e.collection("beds_jobs"), func(n int) bson.M {
		id := fmt.Sprintf("job-%04d", n)
		return bson.M{
			"_id": id, "slot": id, "place": fmt.Sprintf("%015d-%s", pastMinute(n).UnixMilli(), id), "finished": pastMinute(n),
			"state": rarely(n, 0, "failed", "done"), "template": rarely(n, 1, "Refunds", "Invoices"), "tenant": rarely(n, 2, "rare", ""),
			"schedule": rarely(n, 3, rollupSchedule, ""), "lane": rarely(n, 4, "template:sales", "template:invoices"),
		}
	})
}

// moveSales moves the oldest sales to the cool tier.
func moveSales(t *testing.T, e *environment, count int) {
	t.Helper()
	before := pastMinute(count).Format(time.RFC3339)
	runJob(t, e, `{"op":"warehouse.run","template":"Sales","args":{"age_field":"sold","before":%q}}`, before)
}

var jobSteps = []step{
	pagesStep("jobs/list", `{"op":"job.list","limit":100}`),
	pagesStep("jobs/list by state", `{"op":"job.list","args":{"state":"failed"},"limit":20}`),
	pagesStep("jobs/list by template", `{"op":"job.list","template":"Refunds","limit":20}`),
	pagesStep("jobs/list a tenant's", `{"op":"job.list","tenant":"rare","limit":20}`),
	{"jobs/move to the cool tier", func(t *testing.T, e *environment) { moveSales(t, e, 1100) }},
	pagesStep("jobs/fetch from the cool tier", `{"op":"fetch","template":"Sales","tier":"cool","limit":250}`),
	{"jobs/restore", func(t *testing.T, e *environment) {
		runJob(t, e, `{"op":"warehouse.restore","template":"Sales","where":{"id":{"lt":"sale-0040"}},"args":{"from":"cool"}}`)
	}},
	{"jobs/migrate", func(t *testing.T, e *environment) {
		runJob(t, e, `{"op":"migrate.run","template":"Sales","args":{"to":"Copies"}}`)
	}},
	{"jobs/renew a lease, and cancel", func(t *testing.T, e *environment) {
		slow := first[event.Job](t, e, `{"op":"migrate.run","template":"Sales","args":{"to":"Copies","rate":1}}`)
		e.awaitCount(t, "beds_jobs", bson.M{"_id": slow.ID, "state": event.JobRunning}, 1)
		e.do(t, `{"op":"job.cancel","key":%q}`, slow.ID)
		awaitJob(t, e, slow.ID, event.JobCancelled)
	}},
	{"jobs/a scheduled rollup", func(t *testing.T, e *environment) {
		const keptScheduled = 20
		_, err := e.collection("beds_schedules").UpdateMany(t.Context(), bson.M{}, bson.M{"$set": bson.M{"next": pastMinute(0)}})
		rig.Must(t, err)
		e.restart(rig.Segundo)
		e.awaitCount(t, "beds_jobs", bson.M{"schedule": rollupSchedule}, keptScheduled)
		e.awaitCount(t, "beds_jobs", bson.M{"schedule": rollupSchedule, "state": event.JobDone}, keptScheduled)
	}},
	pagesStep("jobs/fetch the rollup", `{"op":"fetch","template":"Regions","limit":100}`),
}
