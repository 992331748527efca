// Package syslogbroker is adminSyslogBroker, which forwards log events to a syslog server.
package syslogbroker

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/beds-go/beds/internal/base/logform"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/logs/logevent"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// rememberedEvents is how many of the latest ids are always recognised as repeats.
const rememberedEvents = 50_000

// Forwarder sends log events over one connection. It is safe for concurrent use.
type Forwarder struct {
	levels             []string
	facility, maxBytes int

	mu               sync.Mutex
	target           *target
	sent, sentBefore map[string]bool // two generations, so that memory is bounded
}

// New returns a forwarder that has not connected yet.
func New(settings config.Syslog) (*Forwarder, error) {
	t, err := newTarget(settings)
	if err != nil {
		return nil, err
	}
	return &Forwarder{
		levels: logform.AtLeast(settings.Level), facility: settings.FacilityCode(), maxBytes: int(settings.MaxBytes),
		target: t, sent: map[string]bool{},
	}, nil
}

// Probe returns nil if the target can be reached.
func (f *Forwarder) Probe(ctx context.Context) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.target.connect(ctx)
}

// Close ends the connection.
func (f *Forwarder) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.target.close()
}

type outgoing struct {
	task    *worker.Task
	id      string
	message []byte
}

// Handle forwards a batch. If the target fails, the pool pauses and the rest stays in the queue.
func (f *Forwarder) Handle(ctx context.Context, tasks []*worker.Task) {
	now := time.Now()
	batch := make([]outgoing, 0, len(tasks))
	for _, task := range tasks {
		if record, _, cause := logevent.Receive(task, now); cause != nil || !slices.Contains(f.levels, record[levelAt].Text) {
			task.Drop()
		} else {
			batch = append(batch, outgoing{task, template.Logger.KeyOf(record), format(record, f.facility, f.maxBytes)})
		}
	}

	f.mu.Lock()
	defer f.mu.Unlock()
	batch = f.withoutRepeats(batch)
	messages := make([][]byte, len(batch))
	for at, o := range batch {
		messages[at] = o.message
	}
	for len(batch) > 0 {
		count, err := f.target.sendRun(ctx, messages)
		if err != nil {
			for _, o := range batch {
				o.task.Interrupt(err)
			}
			return
		}
		for _, o := range batch[:count] {
			f.remember(o.id)
			o.task.Reply(event.Reply{OK: true})
		}
		batch = batch[count:]
		messages = messages[count:]
	}
}

// withoutRepeats acks and removes the tasks whose event has been sent already, or comes earlier in the
// batch.
func (f *Forwarder) withoutRepeats(batch []outgoing) []outgoing {
	inBatch := make(map[string]bool, len(batch))
	return slices.DeleteFunc(batch, func(o outgoing) bool {
		repeated := inBatch[o.id] || f.sent[o.id] || f.sentBefore[o.id]
		inBatch[o.id] = true
		if repeated {
			o.task.Reply(event.Reply{OK: true, Replayed: true})
		}
		return repeated
	})
}

func (f *Forwarder) remember(id string) {
	if len(f.sent) == rememberedEvents {
		f.sent, f.sentBefore = map[string]bool{}, f.sent
	}
	f.sent[id] = true
}
