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

// scheduler starts scheduled jobs. Every node has one. A job's ticket is derived from its scheduled
// time, so only one node creates it. If segundo was down at several scheduled times, it runs the
// job once when it returns.
type scheduler struct {
	*Manager
	next  map[string]time.Time
	swept time.Time
}

// tick starts the jobs that are due. Once per sweepInterval it also deletes jobs past their retention.
func (s *scheduler) tick(ctx context.Context) (faults error) {
	for _, t := range s.templates.Load().All() {
		if t.Warehouse != nil && t.Warehouse.Schedule != nil {
			faults = errors.Join(faults, s.startIfDue(ctx, event.OpWarehouseRun, t, t.Warehouse.Schedule))
		}
		if t.Rollup != nil && t.Rollup.Schedule != nil {
			faults = errors.Join(faults, s.startIfDue(ctx, event.OpConsolidateRun, t, t.Rollup.Schedule))
		}
	}
	if time.Since(s.swept) < sweepInterval {
		return faults
	}
	s.swept = time.Now()
	oldestKept := time.Now().Add(-s.node.Config.Segundo.JobRetention.Std())
	return errors.Join(faults, s.jobs.Sweep(ctx, fields("finished", fields("$lt", oldestKept))))
}

// startIfDue starts a schedule's job if its time has come, and stores the next time.
func (s *scheduler) startIfDue(ctx context.Context, op event.Op, t *template.Template, times *template.Schedule) error {
	name := string(op) + " " + strings.ToLower(t.Name)
	now := time.Now()
	id := name + " " + times.Text
	if now.Before(s.next[id]) {
		return nil
	}
	following := times.Next(now)
	found, err := s.schedules.Find(ctx, fields("_id", id), options.Find())
	switch {
	case err != nil:
		return err
	case len(found) == 0:
		_, err = s.schedules.Insert(ctx, schedule{id, following})
		return err
	case now.Before(found[0].Next):
		s.next[id] = found[0].Next
		return nil
	}
	if err := s.startOne(ctx, name, found[0].Next, &event.Request{Op: op, Template: t.Name}); err != nil {
		return err
	}
	_, err = s.schedules.Write(ctx, mongo.NewUpdateOneModel().SetFilter(fields("_id", id, "next", found[0].Next)).SetUpdate(fields("$set", fields("next", following))))
	return err
}

// startOne enqueues the job that is due, unless the schedule's previous job has not ended. It then
// deletes the schedule's oldest finished jobs.
func (s *scheduler) startOne(ctx context.Context, name string, due time.Time, r *event.Request) error {
	earlier, err := s.jobs.Find(ctx, fields("schedule", name), options.Find().SetProjection(fields("state", 1, "place", 1)).SetSort(fields("place", -1)))
	if err != nil || len(earlier) > 0 && !earlier[0].State.Ended() {
		return err
	}
	ticket := uuid.NewSHA1(uuid.Nil, fmt.Appendf(nil, "%s %d", name, due.UnixMilli())).String()
	_, isNew, err := s.enqueue(ctx, ticket, name, r, 0)
	if refusal, refused := errors.AsType[*event.Error](err); refused {
		// Another node may have what this one lacks, so the start stays due.
		return fmt.Errorf("the schedule of %s: %s", r.Template, refusal.Message)
	}
	if err != nil || !isNew || len(earlier) < keptScheduled {
		return err
	}
	return s.jobs.Delete(ctx, fields("schedule", name, "place", fields("$lte", earlier[keptScheduled-1].Place), "finished", fields("$exists", true)))
}
