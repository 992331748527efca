// Package rbroker is the pool that fetches records. The fetches by key that are waiting become one
// query a template; searches run side by side.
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
	job   *worker.Task
	query *template.Query
}

// source is what fetches must share to be made as one.
type source struct {
	template *template.Template
	replica  bool
}

type pool struct {
	store store.Reader
	// searching bounds the searches that run at once, however they were bundled.
	searching chan struct{}
}

// Handler serves a store's read queue, with as many searches at once as it has workers.
func Handler(in intake.Intake, s store.Store, workers int) worker.Handler {
	p := &pool{store: s, searching: make(chan struct{}, workers)}
	return func(ctx context.Context, jobs []*worker.Task) {
		byKey := map[source][]fetch{}
		var searches []fetch
		var asked statuses
		for _, job := range jobs {
			t := in.Admit(job)
			if t == nil {
				continue
			}
			if job.Request.Op == event.OpRequestStatus {
				asked.add(job, t)
				continue
			}
			switch q, cause := t.NewQuery(&job.Request); {
			case cause != nil:
				job.Refuse(cause)
			case q.Key == "":
				searches = append(searches, fetch{job, q})
			default:
				from := source{t, q.Replica}
				byKey[from] = append(byKey[from], fetch{job, q})
			}
		}
		for from, fetches := range byKey {
			p.get(ctx, from, fetches)
		}
		asked.answer(ctx, s)
		p.search(ctx, searches)
	}
}

// get answers each fetch as its record arrives, so that large ones are not all held at once.
func (p *pool) get(ctx context.Context, from source, fetches []fetch) {
	waiting := make(map[string][]fetch, len(fetches))
	keys := make([]string, 0, len(fetches))
	for _, f := range fetches {
		key := f.query.Key
		if waiting[key] = append(waiting[key], f); len(waiting[key]) == 1 {
			keys = append(keys, key)
		}
	}
	err := p.store.Get(ctx, from.template, keys, from.replica, func(record template.Record) bool {
		key := from.template.KeyOf(record)
		for _, f := range waiting[key] {
			f.job.Reply(store.One(f.query, record))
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
				f.job.Fail(ctx, err, store.ErrUnreachable)
			} else {
				f.job.Reply(store.One(f.query, nil))
			}
		}
	}
}

func (p *pool) search(ctx context.Context, searches []fetch) {
	var running sync.WaitGroup
	defer running.Wait()
	for _, f := range searches {
		p.searching <- struct{}{}
		running.Go(func() {
			defer func() { <-p.searching }()
			worker.Isolate(ctx, []*worker.Task{f.job}, func(ctx context.Context, _ []*worker.Task) {
				if f.job.Expired() || f.job.Paused() {
					return
				}
				if reply, err := store.Fetch(ctx, p.store, f.query); err != nil {
					f.job.Fail(ctx, err, store.ErrUnreachable)
				} else {
					f.job.Reply(reply)
				}
			})
		})
	}
}
