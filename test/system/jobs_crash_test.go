package system

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestJobs_LeaveEachRecordInOneTierDespiteCrashesAndWrites(t *testing.T) {
	t.Parallel()
	const counted = plain + "[[rollups]]\nname = \"Count_STORE\"\nmeasures = { records = \"count\" }"
	settings := jobSettings(t, onStore("T", "rel", counted), onStore("T", "rec", counted))
	settings.Segundo.Lease = config.Duration(time.Second)
	segundos := []*rig.Node{rig.Launch(t, rig.Segundo, settings), rig.Launch(t, rig.Segundo, settings)}
	rig.Start(t, rig.AppServer, settings)
	for _, n := range segundos {
		n.AwaitReady()
	}
	r := jobsRig{T: t, Client: nodetest.Client(t, settings), settings: settings}
	sizes, latest := map[string]int{"rel": 1000, "rec": 40}, map[string][]atomic.Int64{}
	writing, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop()
	for store, size := range sizes {
		r.fill("T_"+store, size, func(int) string { return `{"n":0}` })
		latest[store] = make([]atomic.Int64, size)
	}
	for store := range sizes {
		writers.Go(func() { keepAdding(writing, r, "T_"+store, latest[store]) })
	}

	jobs, random := map[string]event.Job{}, rand.New(rand.NewPCG(8, 0))
	for _, op := range []event.Op{event.OpWarehouseRun, event.OpWarehouseRestore} {
		var rollups []event.Job
		for store := range sizes {
			jobs[store] = r.job(op, "T_"+store, `"where":{"n":{"gte":0}},"args":{"rate":%d}`, sizes[store])
			rollups = append(rollups, r.job(event.OpConsolidateRun, "Count_"+store, ""))
		}
		for faults := range 2 {
			store := []string{"rel", "rec"}[random.IntN(2)]
			seen := r.job(event.OpJobStatus, "", `"key":%q`, jobs[store].ID)
			r.await(seen, "progress", func(job event.Job) bool { return job.Total > 0 && (faults == 0 || job.Read > seen.Read) })
			for _, n := range segundos {
				n.Kill()
				n.Relaunch()
			}
		}
		for _, job := range append(rollups, jobs["rel"], jobs["rec"]) {
			if job = r.end(job); job.State != event.JobDone {
				t.Fatalf("%+v", job)
			}
		}
		for store, size := range sizes {
			r.same(r.shown("Count_"+store, `"select":["records"]`), fmt.Sprintf(`{"records":%d}`, size))
		}
	}
	outliveAFrozenOwner(r, segundos[0], segundos[1])
	stop()
	writers.Wait()

	for store := range sizes {
		found := map[string]bool{}
		for _, tier := range []event.Tier{event.TierLive, event.TierCool} {
			for page, err := range r.Pages(t.Context(), event.Request{Template: "T_" + store, Tier: tier, Limit: event.MaxLimit}) {
				rig.Must(t, err)
				for _, text := range page.Records {
					var record struct {
						ID string
						N  int64
					}
					var at int
					rig.Must(t, json.Unmarshal(text, &record))
					_, _ = fmt.Sscanf(record.ID, "%d", &at) // fill has made the ids.
					if want := latest[store][at].Load(); found[record.ID] || record.N != want {
						t.Errorf("%s in %s: %s; it was last %d, and met before: %t", store, tier, text, want, found[record.ID])
					}
					found[record.ID] = true
				}
			}
		}
		r.same(len(found), sizes[store])
	}
}

// outliveAFrozenOwner watches the job in its database, since a frozen node holds the requests that it is dealt.
func outliveAFrozenOwner(r jobsRig, owner, successor *rig.Node) {
	owner.AwaitReady()
	successor.Kill()
	job := r.job(event.OpWarehouseRun, "T_rel", `"args":{"rate":1000,"older_than":"0s"}`)
	r.await(job, "progress", func(job event.Job) bool { return job.Written > 0 })
	owner.Freeze()
	successor.Restart()
	stored := rig.Mongo(r, r.settings.Segundo.Rec).Collection("beds_jobs")
	rig.Await(r, "the successor to finish", func() bool {
		return stored.FindOne(r.Context(), bson.M{"_id": job.ID, "state": event.JobDone}).Err() == nil
	})
	owner.Thaw()
	owner.Stop()
	job = r.end(job)
	r.same(job.Written+job.Left, job.Total)
}

// keepAdding counts each increase that is accepted. A record that has left live storage is not found.
func keepAdding(ctx context.Context, r jobsRig, template string, accepted []atomic.Int64) {
	random := rand.New(rand.NewPCG(uint64(len(accepted)), 0))
	// Each write leaves receipts, and FerretDB scans them all.
	pace := time.NewTicker(100 * time.Millisecond)
	defer pace.Stop()
	for ; ctx.Err() == nil; <-pace.C {
		places, updates := random.Perm(len(accepted))[:len(accepted)/10], []event.Request{}
		for _, at := range places {
			updates = append(updates, event.Request{Op: event.OpUpdate, Template: template, Key: jsonf(`"%04d"`, at), Inc: []byte(`{"n":1}`)})
		}
		for at, reply := range r.DoAll(r.Context(), updates) {
			if reply.OK {
				accepted[places[at]].Add(1)
			} else if !errors.Is(reply.Err(), event.CodeNotFound) && ctx.Err() == nil {
				r.Error(reply.Err())
			}
		}
	}
}
