// Package rbroker is the pool that fetches records. The fetches by key in a batch become one query
// for each template. Searches run concurrently.
package rbroker

import (
	"context"
	"errors"
	"sync"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/appserver/internal/intake"
)

type fetch struct {
	task  *worker.Task
	query *template.Query
}

// source is what fetches by key must have in common to share one query.
type source struct {
	template *template.Template
	replica  bool
}

// Pool serves a store's read queue.
type Pool struct {
	intake intake.Intake
	store  store.Store
	// searching is a semaphore. It limits concurrent searches across all batches.
	searching chan struct{}
}

// New returns a pool that runs as many searches at once as it has workers.
func New(in intake.Intake, s store.Store, workers int) *Pool {
	return &Pool{intake: in, store: s, searching: make(chan struct{}, workers)}
}

// Handle answers a batch: first the fetches by key, then request.status, then the searches.
func (p *Pool) Handle(ctx context.Context, tasks []*worker.Task) {
	byKey := map[source][]fetch{}
	var searches []fetch
	var asked statuses
	for _, task := range tasks {
		decision := p.intake.Admit(&task.Request)
		if !decision.Serve {
			decision.Settle(task)
			continue
		}
		t := decision.Template
		if task.Request.Op == event.OpRequestStatus {
			asked.add(task, t)
			continue
		}
		query, cause := t.NewQuery(&task.Request)
		if cause != nil {
			task.Refuse(cause)
			continue
		}
		if query.Key == "" {
			searches = append(searches, fetch{task, query})
		} else {
			from := source{t, query.Replica}
			byKey[from] = append(byKey[from], fetch{task, query})
		}
	}
	for from, fetches := range byKey {
		p.get(ctx, from, fetches)
	}
	asked.answer(ctx, p.store)
	p.search(ctx, searches)
}

// get answers each fetch as its record arrives, so that large records are not all in memory at once.
func (p *Pool) get(ctx context.Context, from source, fetches []fetch) {
	waiting := make(map[string][]fetch, len(fetches))
	keys := make([]string, 0, len(fetches))
	for _, f := range fetches {
		key := f.query.Key
		waiting[key] = append(waiting[key], f)
		if len(waiting[key]) == 1 {
			keys = append(keys, key)
		}
	}
	err := p.store.Get(ctx, from.template, keys, from.replica, func(record template.Record) bool {
		key := from.template.KeyOf(record)
		for _, f := range waiting[key] {
			f.task.Reply(store.One(f.query, record))
		}
		delete(waiting, key)
		return true
	})
	// One unreadable record must not fail the fetches of the others, so each is then served alone.
	unreadable := errors.Is(err, store.ErrUnreadable)
	for _, unanswered := range waiting {
		if unreadable {
			p.search(ctx, unanswered)
			continue
		}
		for _, f := range unanswered {
			if err != nil {
				f.task.Fail(ctx, err, store.ErrUnreachable)
			} else {
				f.task.Reply(store.One(f.query, nil))
			}
		}
	}
}

func (p *Pool) search(ctx context.Context, searches []fetch) {
	var running sync.WaitGroup
	defer running.Wait()
	for _, f := range searches {
		p.searching <- struct{}{}
		running.Go(func() {
			defer func() { <-p.searching }()
			worker.Isolate(ctx, []*worker.Task{f.task}, func(ctx context.Context, _ []*worker.Task) {
				if f.task.Expired() || f.task.Paused() {
					return
				}
				if reply, err := store.Fetch(ctx, p.store, f.query); err != nil {
					f.task.Fail(ctx, err, store.ErrUnreachable)
				} else {
					f.task.Reply(reply)
				}
			})
		})
	}
}
