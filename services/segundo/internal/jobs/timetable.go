package jobs

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const (
	sweepInterval = time.Hour
	// keptScheduled is how many of a schedule's jobs are kept, so that a frequent one does not bury the others.
	keptScheduled = 20
)

// schedule is the next start of a declared schedule. Its ID holds the schedule's text, so one that
// is edited starts afresh.
type schedule struct {
	ID   string    `bson:"_id"`
	Next time.Time `bson:"next"`
}

// timetable starts scheduled jobs. Every node keeps one; a start's ticket is made from its time, so
// only one of them enters the job. Starts that were missed become one.
type timetable struct {
	*Manager
	next  map[string]time.Time
	swept time.Time
}

func (tt *timetable) tick(ctx context.Context) (faults error) {
	for _, t := range tt.templates.Load().All() {
		if t.Warehouse != nil && t.Warehouse.Schedule != nil {
			faults = errors.Join(faults, tt.follow(ctx, event.OpWarehouseRun, t, t.Warehouse.Schedule))
		}
		if t.Rollup != nil && t.Rollup.Schedule != nil {
			faults = errors.Join(faults, tt.follow(ctx, event.OpConsolidateRun, t, t.Rollup.Schedule))
		}
	}
	if time.Since(tt.swept) < sweepInterval {
		return faults
	}
	tt.swept = time.Now()
	oldestKept := time.Now().Add(-tt.node.Config.Segundo.JobRetention.Std())
	return errors.Join(faults, tt.jobs.Sweep(ctx, fields("finished", fields("$lt", oldestKept))))
}

func (tt *timetable) follow(ctx context.Context, op event.Op, t *template.Template, times *template.Schedule) error {
	name, now := string(op)+" "+strings.ToLower(t.Name), time.Now()
	id := name + " " + times.Text
	if now.Before(tt.next[id]) {
		return nil
	}
	following := times.Next(now)
	found, err := tt.schedules.Find(ctx, fields("_id", id), options.Find())
	switch {
	case err != nil:
		return err
	case len(found) == 0:
		_, err = tt.schedules.Insert(ctx, schedule{id, following})
		return err
	case now.Before(found[0].Next):
		tt.next[id] = found[0].Next
		return nil
	}
	if err := tt.startOne(ctx, name, found[0].Next, &event.Request{Op: op, Template: t.Name}); err != nil {
		return err
	}
	_, err = tt.schedules.Write(ctx, mongo.NewUpdateOneModel().SetFilter(fields("_id", id, "next", found[0].Next)).SetUpdate(fields("$set", fields("next", following))))
	return err
}

// startOne passes over a start while the schedule's last job has not ended.
func (tt *timetable) startOne(ctx context.Context, name string, due time.Time, r *event.Request) error {
	earlier, err := tt.jobs.Find(ctx, fields("schedule", name), options.Find().SetProjection(fields("state", 1, "place", 1)).SetSort(fields("place", -1)))
	if err != nil || len(earlier) > 0 && !earlier[0].State.Ended() {
		return err
	}
	ticket := uuid.NewSHA1(uuid.Nil, fmt.Appendf(nil, "%s %d", name, due.UnixMilli())).String()
	_, isNew, err := tt.enter(ctx, ticket, name, r, 0)
	if refusal, refused := errors.AsType[*event.Error](err); refused {
		// Another node may have what this one lacks, so the start stays due.
		return fmt.Errorf("the schedule of %s: %s", r.Template, refusal.Message)
	}
	if err != nil || !isNew || len(earlier) < keptScheduled {
		return err
	}
	return tt.jobs.Delete(ctx, fields("schedule", name, "place", fields("$lte", earlier[keptScheduled-1].Place), "finished", fields("$exists", true)))
}
