// Package logsbroker is adminLogsBroker, the only writer of the logs collection.
package logsbroker

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/logs/logevent"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// liveBytes is where a message of stored events stops growing.
const liveBytes = 1 << 20

// Keeper stores log events, each once by its event_id.
type Keeper struct {
	Store *rec.Store
	Logs  *template.Template
	Bus   *bus.Bus
}

// arrival is an event that is fit to be stored.
type arrival struct {
	job       *worker.Task
	entry     rec.Entry
	selection template.Selection
}

// Handle stores a batch with one insert.
func (k Keeper) Handle(ctx context.Context, jobs []*worker.Task) {
	now := time.Now()
	arrivals := make([]*arrival, 0, len(jobs))
	for _, job := range jobs {
		if a, cause := k.read(job, now); cause != nil {
			job.Refuse(cause)
		} else {
			arrivals = append(arrivals, a)
		}
	}
	k.store(ctx, arrivals)
}

func (k Keeper) read(job *worker.Task, now time.Time) (*arrival, *event.Error) {
	record, origin, cause := logevent.Receive(job, now)
	if cause != nil {
		return nil, cause
	}
	logevent.Index(record)
	a := &arrival{job: job, entry: rec.Entry{Record: record}}
	if origin != nil {
		q, cause := k.Logs.NewQuery(&event.Request{Op: event.OpFetch, Select: origin.Select})
		if cause != nil {
			return nil, cause
		}
		a.entry.Mark, a.selection = origin.Fingerprint, q.Select
	}
	return a, nil
}

func (k Keeper) store(ctx context.Context, arrivals []*arrival) {
	entries := make([]*rec.Entry, len(arrivals))
	for at, a := range arrivals {
		entries[at] = &a.entry
	}
	k.Store.Append(ctx, k.Logs, entries)
	k.announce(arrivals)
	for _, a := range arrivals {
		if a.entry.Err != nil {
			a.job.Fail(ctx, a.entry.Err, store.ErrUnreachable)
		} else {
			a.job.Reply(k.reply(a))
		}
	}
}

func (k Keeper) reply(a *arrival) event.Reply {
	reply := event.Reply{OK: true, Count: 1, Replayed: a.entry.Repeated}
	switch {
	case a.entry.Differs:
		return event.Reply{Error: store.ReusedID(cmp.Or(k.Logs.KeyOf(a.entry.Record), a.job.ID))}
	case !a.job.WantsReply():
	case a.entry.Repeated:
		// What was stored first may have another time.
		record := rawjson.AppendString([]byte(`{"event_id":`), k.Logs.KeyOf(a.entry.Record))
		reply.Records = []json.RawMessage{append(record, '}')}
	default:
		reply.Records = []json.RawMessage{k.Logs.Render(a.entry.Record, a.selection)}
	}
	return reply
}

// announce tells those who follow the logs of the new events, so that nobody polls the database.
func (k Keeper) announce(arrivals []*arrival) {
	var records [][]byte
	size := 0
	for at, a := range arrivals {
		if a.entry.Err == nil && !a.entry.Repeated {
			records = append(records, k.Logs.Render(a.entry.Record, nil))
			size += len(records[len(records)-1])
		}
		if size > liveBytes || size > 0 && at == len(arrivals)-1 {
			k.Bus.Announce(event.KeyLogLive, rawjson.Join(records))
			records, size = nil, 0
		}
	}
}
