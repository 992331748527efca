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

// liveBytes is the size at which a message of the live feed is sent and a new one begun.
const liveBytes = 1 << 20

// Keeper stores log events, each once by its event_id.
type Keeper struct {
	Store *rec.Store
	Logs  *template.Template
	Bus   *bus.Bus
}

// arrival is an event that has passed its checks.
type arrival struct {
	task      *worker.Task
	entry     rec.Entry
	selection template.Selection
}

// Handle stores a batch with one insert.
func (k Keeper) Handle(ctx context.Context, tasks []*worker.Task) {
	now := time.Now()
	arrivals := make([]*arrival, 0, len(tasks))
	for _, task := range tasks {
		if a, cause := k.read(task, now); cause != nil {
			task.Refuse(cause)
		} else {
			arrivals = append(arrivals, a)
		}
	}
	k.store(ctx, arrivals)
}

func (k Keeper) read(task *worker.Task, now time.Time) (*arrival, *event.Error) {
	record, origin, cause := logevent.Receive(task, now)
	if cause != nil {
		return nil, cause
	}
	logevent.Index(record)
	a := &arrival{task: task, entry: rec.Entry{Record: record}}
	if origin != nil {
		q, cause := k.Logs.NewQuery(&event.Request{Op: event.OpFetch, Select: origin.Select})
		if cause != nil {
			return nil, cause
		}
		a.entry.Mark = origin.Fingerprint
		a.selection = q.Select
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
			a.task.Fail(ctx, a.entry.Err, store.ErrUnreachable)
		} else {
			a.task.Reply(k.reply(a))
		}
	}
}

func (k Keeper) reply(a *arrival) event.Reply {
	reply := event.Reply{OK: true, Count: 1, Replayed: a.entry.Repeated}
	switch {
	case a.entry.Differs:
		return event.Reply{Error: store.ReusedID(cmp.Or(k.Logs.KeyOf(a.entry.Record), a.task.ID))}
	case !a.task.WantsReply():
	case a.entry.Repeated:
		// A repeat is answered with its id alone, since the stored copy may have a different time.
		record := rawjson.AppendString([]byte(`{"event_id":`), k.Logs.KeyOf(a.entry.Record))
		reply.Records = []json.RawMessage{append(record, '}')}
	default:
		reply.Records = []json.RawMessage{k.Logs.Render(a.entry.Record, a.selection)}
	}
	return reply
}

// announce publishes the newly stored events to the live feed, so that followers need not poll the
// database.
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
			records = nil
			size = 0
		}
	}
}
